"""Whether a candidate beats the present design, on captures that it was not fitted to.

One capture scatters by 20 % or more, so a cycle cannot prove a gain of 2 %. Nor can the prediction, which flatters the
candidate that was fitted to it. So the predicted gain, discounted, is the prior, and the paired captures update it.
"""

import math
from dataclasses import dataclass

import numpy as np

from dmactl.measuring.interleaving import Interleaver
from dmactl.measuring.metering import Mean, mean_of
from dmactl.model import Design, Progress, System, consumed_power_w, goal_scale, merit

PRESENT, CANDIDATE = 0, 1  # their places in the turns
_TRUSTED = 0.5  # the share of a predicted gain that is expected to come true
_DOUBTED, _LEAST_DOUBT = 0.5, 0.015  # the prior's deviation: a share of the predicted gain, and a floor beneath it
_HARMLESS = 0.01  # a loss that does not matter
_EARLY, _FINAL = 2.3, 1.3  # deviations by which the gain must clear that loss, before and at the last capture
_STEP = 0.03  # of a rate, for the slope: about its standard error, so that a corner so near counts
_FEWEST_FAST = 16  # pairs, before a fast sounder may decide
_FEWEST_FADES, _FADES = 4, 14  # where they are slow: before a decision, and in a close trial


@dataclass(frozen=True)
class TrialResult:
    accepted: bool
    measured_gain: float  # the candidate's objective over the present design's, less 1
    mean_ee: float  # Mbit/J of the two together, which is what the array gave meanwhile


def run_trial(
    interleaver: Interleaver,
    designs: tuple[Design, Design],
    predicted_gain: float,
    most: int,
    progress: Progress,
    *,
    wary: bool,
) -> TrialResult:
    """Hold the present design and the candidate in turns, until the answer is clear or each has `most` captures.

    wary: in the end a loss must be unlikely. Otherwise it is enough that the candidate measured better.
    """

    system = interleaver.system

    def paired() -> tuple[Mean, float]:
        """The gain as a share of the mean of the two, and their mean EE."""
        both = [
            (interleaver.rates(which, each.covariances), consumed_power_w(each.covariances, system))
            for which, each in enumerate(designs)
        ]
        scale = sum(goal_scale(system, np.nanmean(rates, 0), power_w) for rates, power_w in both) / 2
        old, new = (_merits(system, rates, power_w, scale) for rates, power_w in both)
        mean_ee = sum(max(float(np.nanmean(rates.sum(1))), 0.0) / power_w for rates, power_w in both) / 2
        return mean_of(new - old, interleaver.white(PRESENT).fades), mean_ee

    def enough() -> bool:
        few = interleaver.count() < _FEWEST_FAST or interleaver.white(PRESENT).fades < _FEWEST_FADES
        if few and not interleaver.slow:
            return False
        return decide(paired()[0], predicted_gain, last=False) is not None

    interleaver.take(most, _FADES, enough, progress)
    gain, mean_ee = paired()
    accepted = bool(decide(gain, predicted_gain, last=True)) if wary else gain.value > 0
    return TrialResult(accepted, max(min(2 * gain.value / max(2 - gain.value, 1e-9), 1e6), -1.0), mean_ee)


def _merits(system: System, rates: np.ndarray, power_w: float, scale: float) -> np.ndarray:
    """[T] whose mean is the merit of the mean of rates [T,U], and whose scatter is what they give it."""
    usual = np.nanmean(rates, 0)
    mean = usual.clip(min=1e-12)
    steps = np.diag(_STEP * mean)
    rises = [merit(system, mean + step, power_w, scale) - merit(system, mean - step, power_w, scale) for step in steps]
    return merit(system, mean, power_w, scale) + (rates - usual) @ (rises / (2 * _STEP * mean))


def decide(measured: Mean, predicted_gain: float, *, last: bool) -> bool | None:
    """True to take the candidate, False to keep the present design, None if more captures could change the answer.

    A candidate that measured no better is never taken, whatever was predicted.
    """
    predicted = 2 - 4 / (2 + min(max(predicted_gain, -1.0), 1e6))  # relative to the mean of the two, as `measured` is
    prior_variance = (_DOUBTED * predicted) ** 2 + _LEAST_DOUBT**2
    variance = (measured.margin(0.99) / 2.576) ** 2  # widened where few captures gave it
    weight = prior_variance / (prior_variance + variance)
    expected = _TRUSTED * predicted + weight * (measured.value - _TRUSTED * predicted)
    deviation = math.sqrt(weight * variance)
    if last:
        return measured.value > 0 and expected + _HARMLESS >= _FINAL * deviation
    if measured.value > math.sqrt(variance) and expected + _HARMLESS >= _EARLY * deviation:
        return True
    if measured.value <= -_FINAL * math.sqrt(variance) and expected <= 0:
        return False
    return None if variance > (_HARMLESS / _EARLY) ** 2 else measured.value > 0
