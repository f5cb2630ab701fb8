"""Learning how long a fade lasts, and `measure` where it lasts for many captures."""

import numpy as np
import pytest
from loop_sounders import snapshots_of, true_ee
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.measuring import WhiteCaptures, has_left
from dmactl.measuring.fading import STILL, coherence_of
from dmactl.model.link import uniform_covariances

CAPTURE_S, SHAPE = 5e-3, (2, 2, 2)
BRIGHT = np.array([[40, 60, 30, 50], [55, 35, 45, 65]])


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def learnt(channels, rng, noise=0.02):
    """In captures. Each user's phase is new in each, as with oscillators that are not locked."""
    phases = np.exp(2j * np.pi * rng.random((*channels.shape[:2], 1, 1)))
    outputs = channels * phases + noise**0.5 * gaussian(rng, *channels.shape)
    readings = [dmactl.Reading(each, np.full(channels.shape[2], noise)) for each in outputs]
    return coherence_of(readings, CAPTURE_S * np.arange(len(readings)), CAPTURE_S) / CAPTURE_S


@pytest.mark.parametrize("steady", [0, 3])
@pytest.mark.parametrize("length", [4, 30])
def test_the_length_of_a_fade_is_found_also_beside_a_steady_path(length, steady):
    rng = np.random.default_rng(0)
    channels = steady * gaussian(rng, *SHAPE) + gaussian(rng, 30, *SHAPE).repeat(length, 0)
    assert learnt(channels, rng) == pytest.approx(length, rel=0.3)


def test_smooth_fades_count_for_what_a_mean_of_their_power_is_worth():
    rng = np.random.default_rng(0)
    doppler = 0.08 * np.cos(2 * np.pi * rng.random((*SHAPE, 32)))  # radians in a capture
    channels = (gaussian(rng, *SHAPE, 32) * np.exp(1j * doppler * np.arange(1000).reshape(-1, 1, 1, 1, 1))).sum(-1)
    assert learnt(channels, rng) == pytest.approx(2.3 / 0.08, rel=0.3)  # the main lobe of J0² has an area of 2.3


def test_neither_noise_nor_a_burst_nor_a_jump_passes_for_slow_fading():
    rng = np.random.default_rng(0)
    still, fast = gaussian(rng, 1, *SHAPE).repeat(100, 0), gaussian(rng, 100, *SHAPE)
    assert [learnt(still, rng, noise) for noise in (1e-6, 0.02, 1)] == [STILL] * 3
    still[40] *= 100
    fast[50:] *= 5
    assert (learnt(still, rng), learnt(fast, rng)) == (STILL, 0)


@pytest.mark.slow
def test_a_measurement_spans_many_fades_and_its_interval_covers_the_truth():
    bench, errors = small_bench({"twin.drift": 0, "twin.coherence": 100}), []
    design = dmactl.Design(np.ones(BRIGHT.shape), uniform_covariances(bench.system), BRIGHT)
    for seed in range(12):
        (found,) = dmactl.measure(bench, design, captures=100, seed=seed).designs
        truth = true_ee(bench, snapshots_of(bench, 1000, seed), BRIGHT, design.covariances)
        errors.append((found.measured_ee - truth) / found.standard_error)
        assert 10 < found.fades < 45
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.5


def test_the_command_says_how_long_a_fade_lasts_and_when_it_saw_too_few(cli, tmp_path):
    np.savez(tmp_path / "a.npz", codes=BRIGHT)
    done = cli("measure", "a.npz", "--captures=20", "--set=twin.coherence=40", *SMALL_FLAGS)
    assert "A fade lasts about 0." in done.stdout
    assert "Raise --captures" in " ".join(done.stderr.split())


def test_a_dozen_fades_show_a_jump_that_the_strongest_mode_would_hide():
    rng, found = np.random.default_rng(0), []
    for weak in [(0.3, 0.1, 0.1)] * 10 + [(0.1, 0.1, 0.4)] * 10:
        earlier, later = (
            gaussian(rng, 12, 2, 4, 4) * np.array([1, *each])[:, None] for each in ((0.3, 0.1, 0.1), weak)
        )
        nothing = np.zeros((12, 4, 4))
        found.append(has_left(earlier, 12, WhiteCaptures(later, nothing, np.ones(12, bool), nothing, np.arange(12))))
    assert found == [False] * 10 + [True] * 10
