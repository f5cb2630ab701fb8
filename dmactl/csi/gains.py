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

_RELAXED_STEPS, _ROUNDS, _STEPS_IN_ROUND = 25, 2, 40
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

    def slid(roots: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A steady phase step across the receivers nearly undoes a turn of all waves. Descent crawls along that."""
        turned = [np.roll(roots.reshape(shape), shift, 1) for shift in range(len(grid.across))]
        strips = captures.working[:, None] * (grid.shape[0] // captures.outputs_per_block)
        stepped = [(columns * np.exp(-2j * np.pi * step * strips)).astype(np.complex64) for step in grid.across]
        costs = [
            likelihood.paired(scale * each**2, gains @ adjoint(gains))[0].sum()
            for each, gains in zip(turned, stepped, strict=True)
        ]
        best = int(np.argmin(costs))
        return turned[best].ravel(), stepped[best]

    prior = np.tile(np.sqrt(grid.prior, dtype=np.float32).ravel(), users)
    roots, columns = descended(prior, np.eye(outputs), _RELAXED_STEPS)
    phases = np.angle(np.linalg.svd(columns)[0][:, :1])
    columns = np.linalg.norm(columns, axis=1)[:, None] * np.exp(1j * phases)
    for _ in range(_ROUNDS):
        roots, columns = descended(*slid(roots, columns), _STEPS_IN_ROUND)
    gains = columns[:, 0]
    return gains.astype(complex) / np.exp(np.log(abs(gains)).mean() + 1j * np.angle(gains[0]))
