"""Each receiver's gain and phase, found with the channel where every output hears every element.

Gains d multiply the outputs' covariance by d dᴴ, entry by entry. Their phases have many local optima, so the search
relaxes d dᴴ to any V Vᴴ. It starts from the identity, which knows no phase, and ends with one column.
"""

from itertools import islice

import numpy as np

from dmactl.csi.descent import descend
from dmactl.csi.scaling import ScaledCaptures
from dmactl.csi.waves import WaveGrid, WaveLikelihood
from dmactl.model import adjoint

_RELAXED_STEPS, _FINAL_STEPS = 25, 100
_FIRST_STEP = 0.1
_MOST_CAPTURES = 256


def fit_gains(captures: ScaledCaptures, grid: WaveGrid) -> np.ndarray:
    """[O] complex gains of the working outputs, with a geometric mean of 1 in size."""
    captures = captures.take(slice(None, None, -(-captures.count // _MOST_CAPTURES)))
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

    prior = np.tile(np.sqrt(grid.prior, dtype=np.float32).ravel(), users)
    roots, columns = descended(prior, np.eye(outputs), _RELAXED_STEPS)
    phases = np.angle(np.linalg.svd(columns)[0][:, :1])
    gains = descended(roots, np.linalg.norm(columns, axis=1)[:, None] * np.exp(1j * phases), _FINAL_STEPS)[1][:, 0]
    return gains.astype(complex) / np.exp(np.log(abs(gains)).mean() + 1j * np.angle(gains[0]))
