"""Each user's covariance at the elements, fitted to two halves of the captures that judge each other's fit."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Covariance, misfit, misfit_and_gradient
from dmactl.csi.model import orthogonal_columns
from dmactl.csi.scaling import ScaledCaptures
from dmactl.csi.still import fit_still
from dmactl.csi.waves import WaveGrid, fit_waves
from dmactl.model import Progress, adjoint
from dmactl.settings import ArraySettings

# By then the likelihood has levelled off, and further steps only fit the noise. The descent is slower on a large array,
# whose peaks are narrow, and with mutual coupling, which makes some waves much fainter than others at the outputs.
_WAVE_STEPS, _SLOW_WAVE_STEPS, _LARGE_ELEMENTS = 14, 24, 128
_MOST_FREE_ROUNDS, _STEPS_IN_ROUND = 10, 4
# The last round is the one that adds, for every user, less than this share of what is explained, or than these nats.
_WORTHWHILE_SHARE, _WORTHWHILE_NATS = 0.02, 0.001
_FIRST_STEP = 0.03
_EMPTY_MODE_POWER = 0.3  # of an element's: an empty mode may move as freely as one this strong


def fit_receive(
    halves: Sequence[ScaledCaptures], array: ArraySettings, baseline: np.ndarray, progress: Progress
) -> tuple[list[Covariance], np.ndarray]:
    """A covariance with orthogonal columns from each half, and their misfit [U] on the halves that they did not see.

    Plane waves come first, then a still channel. The better is set free, for mutual coupling, calibration errors and
    near fields. Each user keeps whichever of these fits its held-out captures best. `baseline` [U] is the misfit
    of a channel with no structure.
    """
    slow = halves[0].outputs_per_block > 1 or halves[0].elements > _LARGE_ELEMENTS
    wave_steps = _SLOW_WAVE_STEPS if slow else _WAVE_STEPS
    steps = wave_steps + _MOST_FREE_ROUNDS * _STEPS_IN_ROUND

    def explained_by(covariances: Sequence[Covariance]) -> np.ndarray:
        return baseline - (misfit(halves[0], covariances[1]) + misfit(halves[1], covariances[0])) / 2

    best = _plane_waves(halves, array, wave_steps, lambda done, _: progress(done, steps))
    explained = explained_by(best)

    def consider(trials: Sequence[Covariance]) -> np.ndarray:
        gain = np.fmax(explained_by(trials) - explained, 0)
        best[:] = [_for_users(gain > 0, trial, kept) for trial, kept in zip(trials, best, strict=True)]
        explained[:] += gain
        return gain

    (first, first_misfit), (second, second_misfit) = fit_still(halves[0], halves[1]), fit_still(halves[1], halves[0])
    # A still channel predicts the held-out captures' phases too, which no covariance does.
    still_misfit = np.where(consider([first, second]) > 0, (first_misfit + second_misfit) / 2, np.inf)

    fits = [_fit_freely(half, start) for half, start in zip(halves, best, strict=True)]
    for step in range(wave_steps, steps, _STEPS_IN_ROUND):
        progress(step, steps)
        gain = consider([next(fit) for fit in fits])
        if (gain < np.maximum(_WORTHWHILE_SHARE * explained, _WORTHWHILE_NATS)).all():
            break
    progress(steps, steps)
    orthogonal = [Covariance(orthogonal_columns(fit.factor), fit.floor) for fit in best]
    return orthogonal, np.minimum(baseline - explained, still_misfit)


def _plane_waves(
    halves: Sequence[ScaledCaptures], array: ArraySettings, steps: int, progress: Progress
) -> list[Covariance]:
    grid = WaveGrid(array)
    covariances = []
    for number, half in enumerate(halves):  # in turn, so that one's far fields are held at a time
        for step, powers in enumerate(islice(fit_waves(half, grid), steps), 1):  # noqa: B007
            progress((number * steps + step) // len(halves), steps)
        covariances.append(grid.covariance(powers))
    return covariances


def _for_users(chosen: np.ndarray, trial: Covariance, others: Covariance) -> Covariance:
    """`trial` for the `chosen` [U] users. It has no more columns than `others`."""
    factor = others.factor.copy()
    factor[chosen] = 0
    factor[chosen, :, : trial.factor.shape[2]] = trial.factor[chosen, :, : factor.shape[2]]
    return Covariance(factor, np.where(chosen, trial.floor, others.floor))


def _fit_freely(captures: ScaledCaptures, start: Covariance) -> Iterator[Covariance]:
    """Ever more likely covariances from `start`, whose columns are orthogonal: one for each round.

    The factor is S X with S = √(F Fᴴ + empty), and the descent is on X: a mode changes in proportion to its strength.
    """
    users, elements, _ = start.factor.shape
    empty = _EMPTY_MODE_POWER**0.5
    amplitudes = np.sqrt((abs(start.factor) ** 2).sum(1, keepdims=True) + _EMPTY_MODE_POWER)
    back = np.ascontiguousarray(adjoint(start.factor / (amplitudes + empty)))
    floor_unit = _EMPTY_MODE_POWER / elements  # so the floor moves as the empty modes that it stands for would

    def stretched(columns: np.ndarray) -> np.ndarray:
        return empty * columns + start.factor @ (back @ columns)

    def as_points(columns: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.concatenate([columns.reshape(users, -1), root[:, None]], axis=1).view(np.float32)

    def covariance_at(points: np.ndarray) -> Covariance:
        columns = points.view(np.complex64)[:, :-1].reshape(start.factor.shape)
        return Covariance(stretched(columns), floor_unit * points[:, -2] ** 2)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, gradient = misfit_and_gradient(captures, covariance_at(points))
        return cost, as_points(stretched(gradient.factor), 2 * floor_unit * points[:, -2] * gradient.floor)

    steps = descend(objective, as_points(start.factor / amplitudes, np.sqrt(start.floor / floor_unit)), _FIRST_STEP)
    return map(covariance_at, islice(steps, _STEPS_IN_ROUND - 1, None, _STEPS_IN_ROUND))
