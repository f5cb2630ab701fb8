"""Each receiver's gain and phase, found with the channel where every output hears every element.

Gains d multiply the outputs' covariance by d dᴴ, entry by entry. Their phases have many local optima, so the search
relaxes d dᴴ to any V Vᴴ. It starts from the identity, which knows no phase, and ends with one column.
"""

from collections.abc import Sequence
from functools import cache
from itertools import islice

import numpy as np

from dmactl.csi.descent import descend
from dmactl.csi.far_fields import kept_captures
from dmactl.csi.likelihood import Covariance, by_capture, solve_factored
from dmactl.csi.scaling import ScaledCaptures
from dmactl.csi.waves import WaveGrid, WaveLikelihood
from dmactl.model import adjoint

_RELAXED_STEPS, _ROUNDS, _STEPS_IN_ROUND = 25, 2, 40
_FIRST_STEP = 0.1
_FEWEST_CAPTURES, _MOST_CAPTURES = 64, 256
_COARSE_SLIDES = 12  # only the coupling tells one slide from another, and it reaches few microstrips
_SPARE_DOUBT = 15  # chi-squared, beyond twice what chance gives in the mean


def gains_doubt(halves: Sequence[ScaledCaptures], covariances: Sequence[Covariance]) -> float:
    """Above 1, other gains would explain the captures better than chance allows. It costs a hundredth of a search.

    This is Rao's score test, of each half under the other's fit.
    """
    slopes = []
    for half, covariance in zip(halves, covariances[::-1], strict=True):
        for solved, seen in solve_factored(half, covariance):
            slope = solved.slope()
            of_floor = (slope * solved.chunk.overlaps.conj()).sum(1) * covariance.floor[:, None]
            slopes.append(np.vecdot(seen, by_capture(slope) @ seen) + of_floor.transpose(1, 2, 0))
    each = np.concatenate(slopes, axis=1).reshape(-1, len(halves[0].probes)).astype(complex)
    each = np.ascontiguousarray((each - each.mean(1, keepdims=True))[:, 1:]).view(
        float
    )  # a common gain is the channel's
    chi_squared = each.sum(0) @ np.linalg.lstsq(each, np.ones(len(each)))[0]
    return float(chi_squared / (2 * each.shape[1] + _SPARE_DOUBT))


def fit_gains(captures: ScaledCaptures, grid: WaveGrid) -> np.ndarray:
    """[O] complex gains of the working outputs, with a geometric mean of 1 in size."""
    most = np.clip(kept_captures(captures), _FEWEST_CAPTURES, _MOST_CAPTURES)
    captures = captures.take(slice(None, None, -(-captures.count // most)))
    likelihood, users = WaveLikelihood(captures, grid), len(captures.antennas)
    scale, shape = 1 / likelihood.output_power(grid.prior), (users, *grid.prior.shape)
    outputs, waves = len(captures.probes), users * grid.prior.size
    unit = np.float32((outputs / users) ** 0.5)  # so that the gains and all users' waves are equally long vectors

    def columns_of(points: np.ndarray) -> np.ndarray:
        return unit * points[0, waves:].copy().view(np.complex64).reshape(outputs, -1)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        roots, columns = points[0, :waves].reshape(shape), columns_of(points)
        cost, by_powers, by_pairing = likelihood.paired(scale * roots**2, columns @ adjoint(columns))
        by_columns = (unit * by_pairing @ columns).astype(np.complex64)
        gradient = 2 * np.concatenate([(scale * roots * by_powers).ravel(), by_columns.ravel().view(np.float32)])
        return cost.sum(keepdims=True), gradient[None].astype(np.float32)

    def descended(roots: np.ndarray, columns: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        start = np.concatenate([roots, (columns / unit).astype(np.complex64).ravel().view(np.float32)])
        points = next(islice(descend(objective, start[None], _FIRST_STEP), steps, None))
        return points[0, :waves], columns_of(points)

    def slid(roots: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A steady phase step across the receivers nearly undoes a turn of all waves. Descent crawls along that."""
        strips, count = captures.working[:, None] * (grid.shape[0] // captures.outputs_per_block), len(grid.across)

        def moved(shift: int) -> tuple[np.ndarray, np.ndarray]:
            stepped = columns * np.exp(-2j * np.pi * grid.across[shift % count] * strips)
            return np.roll(roots.reshape(shape), shift, 1), stepped.astype(np.complex64)

        @cache
        def cost(shift: int) -> float:
            turned, gains = moved(shift)
            return float(likelihood.cost(scale * turned**2, gains @ adjoint(gains)).sum())

        stride = max(count // _COARSE_SLIDES, 1)
        best = min(range(0, count, stride), key=cost)
        while stride > 1:
            stride = -(-stride // 2)
            best = min((best, best - stride, best + stride), key=cost)
        turned, gains = moved(best)
        return turned.ravel(), gains

    prior = np.tile(np.sqrt(grid.prior, dtype=np.float32).ravel(), users)
    roots, columns = descended(prior, np.eye(outputs), _RELAXED_STEPS)
    phases = np.angle(np.linalg.svd(columns)[0][:, :1])
    columns = np.linalg.norm(columns, axis=1)[:, None] * np.exp(1j * phases)
    for _ in range(_ROUNDS):
        roots, columns = descended(*slid(roots, columns), _STEPS_IN_ROUND)
    gains = columns[:, 0]
    return gains.astype(complex) / np.exp(np.log(abs(gains)).mean() + 1j * np.angle(gains[0]))
