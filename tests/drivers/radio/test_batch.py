"""The check of a batch, alone: planted frames, and a stand-in for the blinks."""

from types import SimpleNamespace

import numpy as np
from small_bench import small_bench
from sounding_radio import complex_noise

from dmactl.drivers.radio.batch import BatchChecker

PATTERNS = np.arange(8)[:, None, None] * np.full((2, 4), 30)


def frame(seed):
    gains = complex_noise(np.random.default_rng(seed), 2, 2, 2)
    reception = SimpleNamespace(gains=gains, residuals=np.full((2, 2), 1e-6), heard=np.ones(2, bool))
    return SimpleNamespace(reception=reception, seed=seed)


def check(shown, retaken):
    """The seeds of the frames that come back, and for each round of blinks whether earlier captures were cleared."""
    cleared, later = [], iter(retaken)
    latency = SimpleNamespace(blinks=True, overdue=False, unchecked=0, check=lambda verify: cleared.append(verify()))
    batch = BatchChecker(small_bench({"sounder.captures": 9}), latency, lambda _: frame(next(later)), None)
    return [batch.checked(frame(seed), PATTERNS[at % 8], at, True).seed for at, seed in enumerate(shown)], cleared


def test_a_frame_that_repeats_another_patterns_is_replaced_after_blinks():
    assert check([0, 1, 1], [2] * 5) == ([0, 1, 2], [True])


def test_under_fading_it_clears_no_earlier_capture():
    assert check([0, 1, 1], [2, 3, 4]) == ([0, 1, 4], [False])


def test_a_batch_ends_with_blinks_only_under_fading():
    assert check(range(9), [8] * 3)[1] == []
    assert check(range(9), [8, 9])[1] == [False]
