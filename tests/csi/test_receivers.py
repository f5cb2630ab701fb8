"""Noise and gains are planted in the receivers, and recovered from captures."""

import numpy as np
import pytest
from csi_planted import bench_of, gaussian

import dmactl
from dmactl.csi import describe_receivers
from dmactl.csi.noise import hear_noise
from dmactl.measuring import pilot_energy_w
from dmactl.model import Captures, Combiner
from dmactl.settings import change_bench
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware

ENERGY_W = 6.0
COUPLED = bench_of(3, 6, **{"twin.model": "coupled", "twin.radiation_share": 0.6})


def stated(noise_w, receiver_noise_w, gains=(1, 1, 1, 1), bright=False):
    """Each variance is estimated from 60 samples, as a radio's is."""
    rng = np.random.default_rng(0)
    probes = np.exp(2j * np.pi * rng.random((200, 4, 4)))
    probes = probes if bright else (1j + probes) / 2
    watts = np.square(gains) * (noise_w * (abs(probes) ** 2).sum(-1) + receiver_noise_w)
    return Captures(np.zeros((200, 2, 4, 2), complex), probes, watts * rng.gamma(60, 1 / 60, watts.shape) / ENERGY_W)


@pytest.mark.parametrize(("noise_w", "receiver_noise_w"), [(0, 4e-13), (1e-13, 3e-13), (2e-13, 0)])
def test_the_noise_is_split_between_elements_and_unequal_receivers(noise_w, receiver_noise_w):
    captures = stated(noise_w, receiver_noise_w, gains=(1, 2, 1, 0.5))
    captures.noise_variance[7] *= 30  # a burst
    heard = hear_noise(captures, bench_of().link, ENERGY_W)
    assert (heard.noise_w, heard.receiver_noise_w) == pytest.approx((noise_w, receiver_noise_w), abs=3e-14)
    assert heard.levels == pytest.approx([1, 2, 1, 0.5], rel=0.02)
    assert heard.caveats == []


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"link.noise": "-96 dBm"}, ["link.noise"]),
        ({"link.noise_figure": "2 dB"}, ["link.noise_figure"]),
        ({"link.noise_figure": "9 dB"}, []),
        ({"link.receiver_noise": "-94 dBm"}, []),
    ],
)
def test_only_a_key_that_was_set_is_contradicted(keys, named):
    heard = hear_noise(stated(0, 4e-13), change_bench(bench_of(**keys), {"twin.seed": 1}).link, ENERGY_W)
    assert [caveat.text.split()[0] for caveat in heard.caveats] == named


@pytest.mark.parametrize(("truth_w", "keys_hold"), [((2.51e-13, 2.51e-13), True), ((1.5e-13, 4.53e-13), False)])
def test_a_loaded_guide_does_not_overrule_keys_that_fit(truth_w, keys_hold):
    exact = stated(*truth_w)
    watts = truth_w[0] * 2 * (exact.noise_gains / 2) ** 0.85 + truth_w[1]
    heard = hear_noise(Captures(exact.captures, exact.probes, watts / ENERGY_W), bench_of().link, ENERGY_W)
    assert (heard.noise_w == pytest.approx(heard.receiver_noise_w, rel=0.01, abs=0)) == keys_hold


def test_equally_bright_patterns_leave_the_split_to_the_keys():
    heard = hear_noise(stated(0, 5e-13, bright=True), bench_of().link, ENERGY_W)
    assert (heard.noise_w, heard.receiver_noise_w) == pytest.approx((1e-13, 1e-13), rel=0.02, abs=0)


def behind(gains, seed, noise_levels=1.0):
    """Captures of a coupled board, with its exact network as the model."""
    rng, board = np.random.default_rng(seed), twin_hardware(COUPLED)
    model = board.table()
    assert model.coupled
    codes = dmactl.probe_codes(model, 200, rng)
    snapshots = draw_drop(COUPLED, np.random.default_rng(3)).snapshots(200, rng)
    outputs = Combiner.of_matrix(model.combiner(codes)).apply(snapshots) * np.array(gains)[:, None]
    variance = np.full((200, 3), 2.5e-13 / ENERGY_W) * np.square(noise_levels)
    outputs += np.sqrt(variance)[:, None, :, None] * gaussian(rng, *outputs.shape)
    return Captures(outputs, model.weights(codes), variance, codes, model=model)


@pytest.mark.slow
def test_gains_are_found_kept_and_followed_through_a_retune():
    memory, first, second = None, np.array([1, 1.4j, -0.8]), np.array([1, -1.4, 0.8 * np.exp(1j)])
    for seed, (gains, jumped) in enumerate([(first, False), (first, False), (second, True)]):
        estimate = dmactl.fit_captures(behind(gains, seed, abs(gains)), COUPLED, memory, pilot_energy_w=ENERGY_W)
        found, memory = estimate.receivers.gains, estimate.memory
        assert found / found[0] == pytest.approx(gains, abs=0.15)
        assert (estimate.receivers.jumped, estimate.reset, estimate.warnings) == (jumped, False, ())
    assert describe_receivers(estimate.receivers.figures)[0].endswith("elements, and -96.0 dBm at the receivers.")


@pytest.mark.parametrize("step", [0.25, 0.5])
def test_a_steady_phase_step_is_not_taken_for_another_direction(step):
    gains = np.exp(2j * np.pi * step * np.arange(3))
    assert dmactl.fit_captures(behind(gains, 0), COUPLED).receivers.gains == pytest.approx(gains, abs=0.15)


def test_a_lossy_cable_ahead_of_a_receiver_counts_in_the_design():
    captures = behind([1, 0.5, 1], 0)
    receivers = dmactl.fit_captures(captures, COUPLED, pilot_energy_w=ENERGY_W).receivers
    ratios = receivers.model(captures.model).realise(captures.codes[0]).gains / captures.combiner.gains[0]
    assert ratios / ratios[0] == pytest.approx([1, 0.25, 1], rel=0.15)


def test_equal_receivers_stay_equal_and_unheard_noise_leaves_the_keys():
    captures = behind([1, 1, 1], 0)
    receivers = dmactl.fit_captures(captures, COUPLED).receivers
    assert receivers.gains == pytest.approx([1, 1, 1], abs=0.1)
    assert receivers.link(COUPLED.system) == COUPLED.system


@pytest.mark.slow
def test_the_loop_designs_for_the_noise_that_it_hears_and_says_so(cli, tmp_path, monkeypatch):
    """The twin's noise is all in its receivers, and the bench that the loop sees has the default keys."""
    from dmactl.sims.twin import sounder

    def only_receivers(bench, combiner):
        return 2.5e-13 * np.eye(2)[None] / pilot_energy_w(bench)

    monkeypatch.setattr(sounder, "pilot_noise", only_receivers)
    bench = bench_of(2, 8, **{"twin.receiver_gain": "3 dB", "schedule.every": 0})
    last = dmactl.run(bench, cycles=3, out=tmp_path / "run").cycles[-1]
    assert last.predicted_ee == pytest.approx(last.measured_ee, rel=0.15)
    assert last.warnings == ()
    assert (last.figures["noise_w"], last.figures["receiver_noise_w"]) == (0, pytest.approx(2.5e-13, rel=0.1, abs=0))
    shown = cli("status", tmp_path / "run").stdout
    assert "Noise heard: none at the elements" in shown
    assert "Receivers: gains" in shown
    assert "Noise heard" in (tmp_path / "run" / "report.html").read_text("utf-8")
