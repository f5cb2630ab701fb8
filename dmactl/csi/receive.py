"""Each user's covariance at the elements, fitted to two halves of the captures that judge each other's fit."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from dmactl.core import ArraySettings, Progress, adjoint
from dmactl.csi.angular import WaveGrid, fit_waves
from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Looks, misfit, misfit_and_gradient, unstructured_misfit

_STEPS_IN_ROUND = 4
_MOST_WAVE_ROUNDS, _MOST_FREE_ROUNDS = 5, 10
# A stage ends with the round that adds, for every user, less than this share of what is explained, or these nats.
_WORTHWHILE_SHARE, _WORTHWHILE_NATS = 0.02, 0.001
_FIRST_STEP = 0.03
_EMPTY_MODE_POWER = 0.3  # of an element's: an empty mode may move as freely as one this strong


def fit_receive(halves: Sequence[Looks], array: ArraySettings, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Covariances [2,U,M,M], one from each half, and the nats [U] by which they beat no structure on unseen samples.

    Plane waves come first. The covariance is then set free, for mutual coupling, calibration errors, near fields and
    still channels. Each user keeps whichever round of either stage fits its held-out captures best.
    """
    grid = WaveGrid(array)
    users, elements = len(halves[0].antennas), array.microstrips * array.elements
    best, explained = np.zeros((2, users, elements, elements), np.complex64), np.full(users, -np.inf)
    baseline = (unstructured_misfit(halves[0]) + unstructured_misfit(halves[1])) / 2
    rounds = _MOST_WAVE_ROUNDS + _MOST_FREE_ROUNDS

    def keep_improving(fits: Iterable[Iterator[np.ndarray]], numbers: range) -> None:
        for number, pair in zip(numbers, zip(*fits, strict=True), strict=False):
            trial = np.array(pair)
            held_out = baseline - (misfit(halves[0], trial[1]) + misfit(halves[1], trial[0])) / 2
            gain = held_out - explained
            best[:, gain > 0], explained[gain > 0] = trial[:, gain > 0], held_out[gain > 0]
            progress(number + 1, rounds)
            if not (gain > np.maximum(_WORTHWHILE_SHARE * explained, _WORTHWHILE_NATS)).any():
                return

    keep_improving((map(grid.covariances, _rounds(fit_waves(half, grid))) for half in halves), range(_MOST_WAVE_ROUNDS))
    keep_improving(map(_fit_freely, halves, best.copy()), range(_MOST_WAVE_ROUNDS, rounds))
    progress(rounds, rounds)
    return best, explained


def _rounds(steps: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    return islice(steps, _STEPS_IN_ROUND - 1, None, _STEPS_IN_ROUND)


def _fit_freely(looks: Looks, start: np.ndarray) -> Iterator[np.ndarray]:
    """Ever more likely covariances [U,M,M] from `start`, one for each round.

    A covariance is B Bᴴ with B = stretch · X, and the descent is on X: each mode changes in proportion to its strength.
    """
    powers, basis = np.linalg.eigh(start)
    powers = powers.clip(min=0)[:, None]
    stretch = basis * np.sqrt(powers + _EMPTY_MODE_POWER)
    pull_back = 2 * adjoint(stretch)

    def roots_at(points: np.ndarray) -> np.ndarray:
        return stretch @ points.view(np.complex64).reshape(start.shape)

    def as_points(matrices: np.ndarray) -> np.ndarray:
        return matrices.reshape(len(start), -1).view(np.float32)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        roots = roots_at(points)
        cost, gradient = misfit_and_gradient(looks, roots @ adjoint(roots))
        return cost, as_points(pull_back @ (gradient @ roots))

    first = np.eye(start.shape[-1], dtype=np.complex64) * np.sqrt(powers / (powers + _EMPTY_MODE_POWER))
    return (
        roots @ adjoint(roots) for roots in map(roots_at, _rounds(descend(objective, as_points(first), _FIRST_STEP)))
    )
