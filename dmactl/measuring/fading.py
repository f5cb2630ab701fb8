"""How long the channel holds a fade, learnt from captures through one pattern.

People walking give fades of 100 to 500 ms. Captures inside one fade are one sample of the channel, however many.
"""

import math
from collections.abc import Sequence

import numpy as np

from dmactl.equipment import Reading
from dmactl.model import evenly

STILL = math.inf  # as a coherence time. 0 means that each capture has a fade of its own, and None that nothing is known
STILL_AFTER_S = 1.5  # without a change: three of the longest fades that people give
_LONGEST_AWAITED_S = 1.0  # nothing waits longer for the next fade
_LAGS, _SUBCARRIERS = 24, 4
_LEAST_DISTANCE = 0.005  # between fades, over their power: a scattered part 23 dB below the steady one
_SURELY_APART = 0.7  # a distance that ends a fade, however far a jump of the users takes the channel
_KEPT = 0.9  # of the distances, so that neither a burst nor the first capture of a new fade passes for fast fading
_PER_HALF_WAY = 1.75  # the time between independent samples, for fades in blocks and for Jakes's alike
_DEVIATIONS = 3  # of the noise, by which a channel must move
_REMEMBERED_FADES = 16  # what an earlier estimate is worth


def coherence_of(readings: Sequence[Reading], times_s: np.ndarray, capture_s: float) -> float:
    """Seconds, from the lag at which the channel has gone half its way. STILL if it has not moved beyond its noise.

    capture_s: how long one capture takes.
    """
    from scipy.special import gammainc, gammaincinv

    outputs = np.array([reading.outputs for reading in readings], complex)
    if outputs.ndim > 4:  # a few subcarriers count as more users, since timing gives each a phase of its own
        outputs = outputs[:, evenly(outputs.shape[1], _SUBCARRIERS)].reshape(len(outputs), -1, *outputs.shape[3:])
    count, users = outputs.shape[:2]
    # Real dimensions of the difference between two captures. Turning each user to one phase takes one away.
    dimensions = max(2 * outputs.any((0, 2)).sum() * outputs.shape[2] - users, 1)
    noise = dimensions * np.median([reading.noise_variance.mean() for reading in readings])
    noise *= gammainc(dimensions / 2 + 1, gammaincinv(dimensions / 2, _KEPT)) / _KEPT  # trimmed as the distances are
    outputs = outputs.reshape(count, users, -1)
    powers = (abs(outputs) ** 2).sum((1, 2))

    lags = np.unique(np.geomspace(1, max(2 * count // 3, 1), _LAGS).astype(int))
    # Squared, for pairs of captures. A user's phase is ignored, since its oscillator is its own.
    pairs = [powers[lag:] + powers[:-lag] - 2 * abs(np.vecdot(outputs[lag:], outputs[:-lag])).sum(1) for lag in lags]
    apart_s = np.concatenate([times_s[lag:] - times_s[:-lag] for lag in lags])
    # Captures come at uneven times, so the pairs are grouped afresh by theirs.
    groups = np.split(np.argsort(apart_s.round(9), kind="stable"), np.cumsum(count - lags)[:-1])
    each, both = np.concatenate(pairs), 2 * np.median(powers)
    distances = np.array([np.sort(each[group])[: math.ceil(_KEPT * len(group))].mean() for group in groups]) - noise
    far = distances[3 * lags >= lags[-1]].mean()
    if far <= _LEAST_DISTANCE * both + _DEVIATIONS * noise * math.sqrt(2 / dimensions / count):
        return STILL
    shares = distances / min(far, _SURELY_APART * both or far)
    first = int(np.argmax(shares > 0.6))
    seconds = [apart_s[group].mean() for group in groups[: first + 1]]
    if first == 0 and np.median(apart_s[groups[0]]) < 2 * capture_s:
        return 0.0
    return _PER_HALF_WAY * float(np.interp(0.5, np.maximum.accumulate([0, *shares[: first + 1]]), [0, *seconds]))


def updated_coherence(known_s: float | None, seen_s: float, span_s: float) -> float | None:
    """What to believe, once captures over `span_s` have shown `seen_s`."""
    if seen_s == STILL:
        if known_s == STILL or span_s >= max(STILL_AFTER_S, 4 * awaited_s(known_s)):
            return STILL
        return known_s or None
    if known_s is None or not (seen_s and awaited_s(known_s)):
        return seen_s
    fades = span_s / max(seen_s, known_s)
    return float(known_s * (seen_s / known_s) ** (fades**2 / (fades**2 + _REMEMBERED_FADES**2)))


def slow_fade_s(coherence_s: float | None) -> float | None:
    """The coherence time, if the channel is known to fade, and more slowly than captures come."""
    return None if coherence_s in (0, STILL) else coherence_s


def awaited_s(coherence_s: float | None) -> float:
    """How long to wait for a new fade."""
    return min(slow_fade_s(coherence_s) or 0.0, _LONGEST_AWAITED_S)


def fade_numbers(times_s: np.ndarray, coherence_s: float | None) -> np.ndarray:
    """[T] rising from 0, and equal for captures that count as one. On a still channel only noise moves them."""
    if (fade_s := slow_fade_s(coherence_s)) is None:
        return np.arange(len(times_s))
    return np.unique((times_s - times_s[0]) // fade_s, return_inverse=True)[1]


def count_fades(numbers: np.ndarray) -> float:
    """What a plain mean over captures with these `fade_numbers` is worth, in independent ones (Kish)."""
    sizes = np.unique(numbers, return_counts=True)[1]
    return float(sizes.sum() ** 2 / max((sizes**2).sum(), 1))
