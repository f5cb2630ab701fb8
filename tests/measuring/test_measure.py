import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from loop_sounders import alter_readings, snapshots_of, true_ee
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.api.measuring import measure
from dmactl.measuring.metering import mean_of
from dmactl.model.link import uniform_covariances
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.array import SimArray
from dmactl.sims.twin.sounder import SimSounder
from dmactl.store.stored import write_calibration

STEADY = {"twin.drift": 0}
BRIGHT, DIM = np.array([[40, 60, 30, 50], [55, 35, 45, 65]]), np.full((2, 4), 200)


def design(bench, codes):
    return dmactl.Design(np.ones(codes.shape), uniform_covariances(bench.system), codes)


@pytest.fixture
def still(tmp_path):
    """Bench keys for a channel that holds still, and that channel."""
    snapshot = snapshots_of(small_bench(), 1)
    np.save(tmp_path / "still.npy", snapshot)
    return {"sounder.channels": tmp_path / "still.npy"}, snapshot


@pytest.mark.slow
def test_correlated_noise_and_weak_pilots_leave_no_bias(still):
    keys = {"twin.model": "coupled", "link.receiver_noise": "-120 dBm", "sounder.pilot_power": "14 dBm"}
    bench = small_bench(still[0] | keys)
    tried = design(bench, BRIGHT)
    (found,) = measure(bench, tried, captures=2000, seed=3).designs
    truth = true_ee(bench, still[1], BRIGHT, tried.covariances)
    assert abs(found.measured_ee - truth) < 3 * found.standard_error < 0.05 * truth


@pytest.mark.parametrize("coherence", [1, 5])
@pytest.mark.slow
def test_the_interval_covers_the_truth_also_when_captures_share_a_fade(coherence, tmp_path, monkeypatch):
    snapshots = snapshots_of(small_bench(), 500)
    np.save(tmp_path / "h.npy", snapshots)
    bench, covered = small_bench({"sounder.channels": tmp_path / "h.npy"}), 0
    tried = design(bench, BRIGHT)
    truth = true_ee(bench, snapshots, BRIGHT, tried.covariances)
    for seed in range(30):
        drawn = np.random.default_rng(seed).integers(500, size=100).repeat(coherence)
        monkeypatch.setattr("dmactl.sims.twin.scene.ReplayedScene.snapshot", lambda _, at, d=drawn: snapshots[d[at]])
        low, high = measure(bench, tried, captures=100, seed=seed).designs[0].interval
        covered += low < truth < high
        assert high - low < truth
    assert covered >= 25


def test_bursts_are_left_out(monkeypatch):
    bench, rng = small_bench(STEADY), np.random.default_rng(0)
    (clean,) = measure(bench, design(bench, BRIGHT), captures=200).designs

    def burst(reading, index):
        interference = 10 * abs(reading.outputs).mean() * rng.standard_normal(reading.outputs.shape)
        return {7: reading.outputs * 100, 90: reading.outputs + interference}.get(index, reading)

    alter_readings(monkeypatch, burst)
    (found,) = measure(bench, design(bench, BRIGHT), captures=200).designs
    assert (clean.left_out, found.left_out) == (0, 2)
    assert found.measured_ee == pytest.approx(clean.measured_ee, rel=0.015)


def test_a_drift_of_gain_is_no_difference_but_a_better_design_is(monkeypatch, still):
    bench = small_bench(still[0] | {"twin.dead": [[0, 0]]})
    alike = BRIGHT.copy()
    alike[0, 0] += 9
    alter_readings(monkeypatch, lambda reading, index: reading.outputs * (1 + index / 300))
    found = measure(bench, [design(bench, codes) for codes in (BRIGHT, alike, DIM)], captures=100)
    assert [(pair.first, pair.second, pair.significant) for pair in found.comparisons] == [
        (0, 1, False),
        (0, 2, True),
        (1, 2, True),
    ]
    assert found.comparisons[1].difference < 0


def test_bare_codes_get_the_best_covariances_and_gain_nothing_from_luck(tmp_path, monkeypatch):
    bench = small_bench(STEADY | {"link.antennas": 4})
    np.savez(tmp_path / "codes.npz", codes=BRIGHT)
    bare, even = measure(bench, [tmp_path / "codes.npz", design(bench, BRIGHT)], captures=200).designs
    truth = true_ee(bench, snapshots_of(bench), BRIGHT, bare.covariances)
    assert (bare.covariances_fitted, even.covariances_fitted) == (True, False)
    assert bare.measured_ee > 1.15 * even.measured_ee
    assert abs(bare.measured_ee - truth) < 3 * bare.standard_error
    # No beam is better than another on this channel, so a fit judged on its own few captures would flatter itself.
    white = 1e-6 * np.random.default_rng(0).standard_normal((400, 2, 8, 4, 2)) @ [1, 1j]
    np.save(tmp_path / "white.npy", white)
    bench, gains = small_bench({"link.antennas": 4, "sounder.channels": tmp_path / "white.npy"}), []
    for first in range(0, 160, 8):
        monkeypatch.setattr("dmactl.sims.twin.scene.ReplayedScene.snapshot", lambda _, at, f=first: white[f + at])
        gains.append(measure(bench, [design(bench, BRIGHT), tmp_path / "codes.npz"], captures=8).comparisons[0])
    assert np.mean([pair.difference for pair in gains]) < 0


def test_the_array_gets_its_codes_back_even_after_a_fault(monkeypatch):
    bench = small_bench()
    array = SimArray(bench)
    array.apply(BRIGHT)
    monkeypatch.setattr("dmactl.api.measuring.open_array", lambda *_: array)
    assert np.array_equal(measure(bench).designs[0].codes, BRIGHT)
    measure(bench, design(bench, DIM))
    assert np.array_equal(array.read(), BRIGHT)
    alter_readings(monkeypatch, lambda reading, index: reading.outputs * (np.nan if index >= 9 else 1))
    with pytest.raises(dmactl.EquipmentError, match="NaN"):
        measure(bench, design(bench, DIM))
    assert np.array_equal(array.read(), BRIGHT)


def test_a_vna_takes_four_captures_of_a_still_channel_and_all_of_a_fading_one(still, tmp_path):
    write_calibration(tmp_path / "cal.npz", twin_hardware(small_bench()).table(around=BRIGHT))
    counts = []
    for keys in (still[0], {}):
        bench = small_bench(keys | {"calibration": tmp_path / "cal.npz", "sounder.captures": 8})
        with dmactl.emulate(bench, vna=True) as virtual:
            reached = dmactl.settings.bench.change_bench(virtual.bench, {"sounder.backend": "vna"})
            counts.append(measure(reached, design(bench, BRIGHT)).designs[0])
    assert [each.captures for each in counts] == [4, 8]
    truth = true_ee(bench, still[1], BRIGHT, uniform_covariances(bench.system))
    assert counts[0].measured_ee == pytest.approx(truth, rel=0.02)


def test_a_sounder_whose_noise_is_not_the_links_is_named(monkeypatch, still):
    bench = small_bench(still[0])
    alter_readings(monkeypatch, lambda reading, _: replace(reading, noise_variance=reading.noise_variance * 0))
    with pytest.warns(dmactl.DmactlWarning):
        found = measure(bench, design(bench, BRIGHT))
    assert found.warning_codes == ("noise_mismatch", "nominal_noise")
    truth = true_ee(bench, still[1], BRIGHT, uniform_covariances(bench.system))
    assert found.designs[0].measured_ee == pytest.approx(truth, rel=0.2)


def test_pilots_too_weak_to_measure_with_are_named():
    with pytest.warns(dmactl.DmactlWarning, match="pilots are too weak"):
        assert measure(small_bench({"sounder.pilot_power": "-10 dBm"})).warning_codes == ("weak_pilots",)


@pytest.mark.parametrize(
    ("covariances", "message"),
    [
        (np.ones((3, 2, 2)), "link.users"),
        (np.tile([[1e-3, 5e-3], [5e-3, 1e-3]], (2, 1, 1)), "no negative power"),
        (np.tile([[1e-3, 1e-4], [0, 1e-3]], (2, 1, 1)), "not precoders"),
    ],
)
def test_bad_covariances_are_refused_before_any_capture(covariances, message, tmp_path, monkeypatch):
    monkeypatch.delattr(SimSounder, "capture")
    np.savez(tmp_path / "d.npz", codes=BRIGHT, covariances=covariances)
    with pytest.raises(dmactl.InputError, match=rf"d\.npz.*{message}"):
        measure(small_bench(), tmp_path / "d.npz")


def test_the_command_prints_each_design_and_the_verdict(cli, tmp_path):
    even = uniform_covariances(small_bench().system)
    for name, codes in (("a", BRIGHT), ("b", DIM)):
        np.savez(tmp_path / f"{name}.npz", codes=codes, covariances=even)
    done = cli("measure", "a.npz", "b.npz", "--captures=50", "--json", *SMALL_FLAGS)
    first, second = json.loads(done.stdout)["designs"]
    assert first["measured_ee"] > second["measured_ee"] + 3 * first["standard_error"]
    assert (first["captures"], "a.npz beats b.npz" in done.stderr) == (50, True)


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=60))
def test_the_standard_error_is_never_below_that_of_independent_captures(values):
    mean = mean_of(np.array([*values, np.nan]))
    assert (mean.value, mean.count) == (pytest.approx(np.mean(values), abs=1e-9), len(values))
    assert mean.standard_error >= np.std(values, ddof=1) / len(values) ** 0.5 - 1e-9
