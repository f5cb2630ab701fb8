"""One output: probes that are aimed, and captures that are kept from cycle to cycle. And channels drawn from them."""

import numpy as np
import pytest
from csi_planted import GAIN, bench_of, capture, errors, fades, gaussian, plant

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.csi import UNAIMED, aimed_codes, draw_channels
from dmactl.model import Captures

ALONE = bench_of(1, 8, 1, 1)
TABLE = nominal_calibration(ALONE.array)


def from_direction(degrees, count, rng):
    """[T,1,M,1] a fading wave, and a little from everywhere."""
    wave = ALONE.array.geometry.steering(np.radians(degrees), 0.0)[:, None]
    return np.sqrt(GAIN) * (wave * gaussian(rng, count, 1, 1, 1) + 0.1 * gaussian(rng, count, 1, 8, 1))


def sounded(degrees, known, rng):
    codes = aimed_codes(TABLE, ALONE.array.geometry, known, 200, rng)
    plain = capture(from_direction(degrees, 200, rng), ALONE, rng, 20, TABLE.weights(codes))
    return Captures(plain.captures, plain.probes, plain.noise_variance, codes, model=TABLE)


def test_aimed_probes_hear_the_known_user_and_a_quarter_stay_random():
    rng = np.random.default_rng(0)
    known = dmactl.average_snapshots(from_direction(40, 500, rng), ALONE.system)
    codes = aimed_codes(TABLE, ALONE.array.geometry, known, 200, np.random.default_rng(1))
    assert np.array_equal(codes[UNAIMED], dmactl.probe_codes(TABLE, 200, np.random.default_rng(1))[UNAIMED])
    powers = abs(TABLE.combiner(codes)[:, 0] @ known.modes[0, :, 0]) ** 2
    assert powers[2::4].mean() > 2 * powers[UNAIMED].mean()


def test_captures_are_pooled_up_to_a_limit_until_the_user_moves():
    rng, estimate, pooled, wrong = np.random.default_rng(0), None, [], []
    for degrees in (40,) * 6 + (-30,):
        captures = sounded(degrees, estimate and estimate.statistics, rng)
        estimate = dmactl.fit_captures(captures, ALONE, estimate and estimate.memory)
        pooled.append((len(estimate.memory["pooled_codes"]), estimate.reset))
        wrong.append(errors(estimate.statistics, from_direction(degrees, 5000, rng))[0])
    assert pooled == [(count, False) for count in (200, 400, 600, 800, 1000, 1000)] + [(200, True)]
    assert wrong[5] < 0.15
    assert wrong[6] < 0.5


@pytest.mark.parametrize("damage", [lambda codes: codes[:5], lambda codes: codes + 4096, lambda codes: codes[..., :3]])
def test_a_damaged_pool_is_ignored(damage):
    rng = np.random.default_rng(0)
    memory = dmactl.fit_captures(sounded(40, None, rng), ALONE).memory
    memory["pooled_codes"] = damage(memory["pooled_codes"])
    assert len(dmactl.fit_captures(sounded(40, None, rng), ALONE, memory).memory["pooled_codes"]) == 200


def test_drawn_channels_give_the_captures_and_have_the_statistics():
    rng, bench = np.random.default_rng(0), bench_of()
    truth = plant(bench, rng)
    captures = capture(fades(truth, 1000, rng), bench, rng, 30)
    channels = draw_channels(captures, dmactl.fit_captures(captures, bench), bench.system, rng)
    missed = captures.combiner.apply(channels) - captures.captures
    assert np.linalg.norm(missed) < 0.1 * np.linalg.norm(captures.captures)
    assert errors(channels, truth).max() < 0.3


def test_drawn_channels_keep_a_steady_path_steady():
    rng, bench = np.random.default_rng(0), bench_of(users=1, antennas=1)
    steady = np.sqrt(GAIN) * gaussian(rng, 1, 1, 16, 1) * np.exp(2j * np.pi * rng.random((200, 1, 1, 1)))
    captures = capture(steady, bench, rng, 30)
    channels = draw_channels(captures, dmactl.fit_captures(captures, bench), bench.system, rng)
    powers = (abs(channels) ** 2).sum((1, 2, 3))
    assert powers.std() < 0.2 * powers.mean()  # a Gaussian's would equal its mean


@pytest.mark.slow
def test_an_adaptive_run_sounds_until_its_estimate_is_no_longer_rough(tmp_path):
    keys = {"array.microstrips": 1, "link.users": 1, "link.antennas": 1, "schedule.every": 0, "twin.drift": 0}
    run = dmactl.run(dmactl.load_bench(None, keys | {"schedule.sounding": "adaptive"}), cycles=5, out=tmp_path)
    assert [cycle.full_sounding for cycle in run.cycles] == [True, True, True, False, False]
