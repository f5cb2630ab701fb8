"""Each user's covariance at the elements, fitted to two halves of the captures that judge each other's fit."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from dmactl.core import ArraySettings, Progress, adjoint
from dmactl.csi.angular import WaveGrid, fit_waves
from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Looks, misfit, misfit_and_gradient, unstructured_misfit
from dmactl.csi.still import fit_still

_WAVE_STEPS = 14  # by then the likelihood has levelled off, and further steps only fit the noise
_MOST_FREE_ROUNDS, _STEPS_IN_ROUND = 10, 4
# The last round is the one that adds, for every user, less than this share of what is explained, or than these nats.
_WORTHWHILE_SHARE, _WORTHWHILE_NATS = 0.02, 0.001
_FIRST_STEP = 0.03
_EMPTY_MODE_POWER = 0.3  # of an element's: an empty mode may move as freely as one this strong


def fit_receive(halves: Sequence[Looks], array: ArraySettings, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Covariances [2,U,M,M], one from each half, and their misfit [U] on the halves that they did not see.

    Plane waves come first, then a still channel. The better is set free, for mutual coupling, calibration errors and
    near fields. Each user keeps whichever of these fits its held-out captures best.
    """
    steps = _WAVE_STEPS + _MOST_FREE_ROUNDS * _STEPS_IN_ROUND
    baseline = (unstructured_misfit(halves[0]) + unstructured_misfit(halves[1])) / 2

    def explained_by(covariances: np.ndarray) -> np.ndarray:
        return baseline - (misfit(halves[0], covariances[1]) + misfit(halves[1], covariances[0])) / 2

    grid = WaveGrid(array)
    fits = [fit_waves(half, grid) for half in halves]
    for step in range(_WAVE_STEPS):
        waves = [next(fit) for fit in fits]
        progress(step + 1, steps)
    best = np.array([grid.covariances(powers) for powers in waves])
    explained = explained_by(best)

    def consider(trial: np.ndarray) -> np.ndarray:
        gain = np.fmax(explained_by(trial) - explained, 0)
        best[:, gain > 0] = trial[:, gain > 0]
        explained[:] += gain
        return gain

    still, still_misfits = zip(fit_still(halves[0], halves[1]), fit_still(halves[1], halves[0]), strict=True)
    # A still channel predicts the held-out captures' phases too, which no covariance does.
    still_misfit = np.where(consider(np.array(still)) > 0, np.mean(still_misfits, axis=0), np.inf)

    fits = [_fit_freely(half, start) for half, start in zip(halves, best.copy(), strict=True)]
    for step in range(_WAVE_STEPS, steps, _STEPS_IN_ROUND):
        progress(step, steps)
        gain = consider(np.array([next(fit) for fit in fits]))
        if (gain < np.maximum(_WORTHWHILE_SHARE * explained, _WORTHWHILE_NATS)).all():
            break
    progress(steps, steps)
    return best, np.minimum(baseline - explained, still_misfit)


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
    steps = descend(objective, as_points(first), _FIRST_STEP)
    for points in islice(steps, _STEPS_IN_ROUND - 1, None, _STEPS_IN_ROUND):
        roots = roots_at(points)
        yield roots @ adjoint(roots)
