"""Whether a candidate beats the present design, on captures that it was not fitted to.

One capture scatters by 20 % or more, so a cycle cannot prove a gain of 2 %. Nor can the prediction, which flatters the
candidate that was fitted to it. So the predicted gain, discounted, is the prior, and the paired captures update it.
"""

import math
from dataclasses import dataclass

import numpy as np

from dmactl.measuring.interleaving import Interleaver
from dmactl.measuring.metering import Mean, mean_of
from dmactl.model import Design, Progress

PRESENT, CANDIDATE = 0, 1  # their places in the turns
_TRUSTED = 0.5  # the share of a predicted gain that is expected to come true
_DOUBTED, _LEAST_DOUBT = 0.5, 0.015  # the prior's deviation: a share of the predicted gain, and a floor beneath it
_HARMLESS = 0.01  # a loss that does not matter
_EARLY, _FINAL = 2.3, 1.3  # deviations by which the gain must clear that loss, before and at the last capture
_FEWEST_FAST = 16  # pairs, before a fast sounder may decide
_FEWEST_FADES, _FADES = 4, 14  # where they are slow: before a decision, and in a close trial


@dataclass(frozen=True)
class TrialResult:
    accepted: bool
    measured_gain: float  # the candidate's EE over the present design's, less 1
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

    def paired() -> tuple[Mean, float, float]:
        """The relative gain, and each one's EE."""
        old, new = (interleaver.efficiencies(which, each.covariances) for which, each in enumerate(designs))
        old_ee, new_ee = (max(float(np.nanmean(values)), np.finfo(float).tiny) for values in (old, new))
        return mean_of((new - old) / ((old_ee + new_ee) / 2), interleaver.white(PRESENT).fades), old_ee, new_ee

    def enough() -> bool:
        few = interleaver.count() < _FEWEST_FAST or interleaver.white(PRESENT).fades < _FEWEST_FADES
        if few and not interleaver.slow:
            return False
        return decide(paired()[0], predicted_gain, last=False) is not None

    interleaver.take(most, _FADES, enough, progress)
    gain, old_ee, new_ee = paired()
    accepted = bool(decide(gain, predicted_gain, last=True)) if wary else gain.value > 0
    return TrialResult(accepted, min(new_ee / old_ee - 1, 1e6), (old_ee + new_ee) / 2)


def decide(measured: Mean, predicted_gain: float, *, last: bool) -> bool | None:
    """True to take the candidate, False to keep the present design, None if more captures could change the answer.

    A candidate that measured no better is never taken, whatever was predicted.
    """
    predicted = 2 - 4 / (2 + predicted_gain)  # relative to the mean of the two, as `measured` is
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
