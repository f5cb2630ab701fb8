"""Covariances as sums of plane waves: the prior that lets a few noisy outputs stand for M elements."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from dmactl.core import ArraySettings, Statistics, steering
from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Looks, misfit_and_gradient

_WAVES_PER_BEAMWIDTH = 6
_FEWEST_WAVES = 32  # along each axis
_DOUBT = 0.05  # power that starts on waves which the bench's spacing rules out, so that a wrong spacing is survived
_PRIOR_NATS = 10  # the cost of leaving the prior altogether: it steadies a fit to few samples, and many outweigh it
_FIRST_STEP = 0.3


class WaveGrid:
    """Plane waves over every phase step from one element to the next, and from one microstrip to the next."""

    def __init__(self, array: ArraySettings) -> None:
        across, self._across = _axis(array.microstrips)
        along, self._along = _axis(array.elements)
        possible = np.hypot(across[:, None] / array.microstrip_spacing, along / array.element_spacing) <= 1
        self.prior = (1 - _DOUBT) * possible / possible.sum() + _DOUBT / possible.size  # [across, along], sums to 1
        # Two elements' correlation depends only on the offset between them.
        strip, element = np.indices(array.shape).reshape(2, -1)
        strip_offset = strip[:, None] - strip + array.microstrips - 1
        self._offset = strip_offset * len(self._along) + element[:, None] - element + array.elements - 1
        self._by_offset = np.argsort(self._offset, axis=None)
        self._offset_starts = np.unique(self._offset.ravel()[self._by_offset], return_index=True)[1]

    def covariances(self, powers: np.ndarray) -> np.ndarray:
        """[U,M,M] from the waves' powers [U,across,along]."""
        return (self._across @ powers @ self._along.T).reshape(len(powers), -1).take(self._offset, axis=1)

    def responses(self, matrices: np.ndarray) -> np.ndarray:
        """[U,across,along] aᴴ D a for each wave a and Hermitian D [U,M,M]: the adjoint of `covariances`."""
        ordered = matrices.reshape(len(matrices), -1).take(self._by_offset, axis=1)
        sums = np.add.reduceat(ordered, self._offset_starts, axis=1).reshape(-1, len(self._across), len(self._along))
        return (self._across.T @ sums.conj() @ self._along).real


def _axis(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The waves' phase steps [G] in turns, and their phasors [2·size − 1, G] at each offset."""
    count = max(_FEWEST_WAVES, _WAVES_PER_BEAMWIDTH * size) if size > 1 else 1
    turns = np.fft.fftfreq(count)
    return turns, np.exp(2j * np.pi * np.arange(1 - size, size)[:, None] * turns).astype(np.complex64)


def fit_waves(looks: Looks, grid: WaveGrid) -> Iterator[np.ndarray]:
    """Ever more likely powers [U,across,along] of the waves. Fitting their square roots keeps them non-negative."""
    shape = (len(looks.antennas), *grid.prior.shape)
    start = np.tile(np.sqrt(grid.prior, dtype=np.float32).ravel(), (shape[0], 1))
    pull = _PRIOR_NATS / looks.samples

    def objective(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, gradient = misfit_and_gradient(looks, grid.covariances(roots.reshape(shape) ** 2))
        slope, moved = roots * grid.responses(gradient).reshape(roots.shape), roots - start
        return cost + pull * np.vecdot(moved, moved), 2 * (slope + pull[:, None] * moved)

    return (roots.reshape(shape) ** 2 for roots in descend(objective, start, _FIRST_STEP))


def angular_spectrum(
    statistics: Statistics, array: ArraySettings, azimuth: ArrayLike, elevation: ArrayLike
) -> np.ndarray:
    """[U,...] power that a beam steered to each pair of angles collects, as a share of the user's power at the array.

    Angles are radians from the array's normal, and broadcast together. One plane wave gives 1 in its own direction.
    """
    beams = steering(array, azimuth, elevation).conj()
    powers = statistics.coupling.sum(-1)
    shares = powers / np.maximum(powers.sum(-1, keepdims=True), np.finfo(float).tiny) / beams.shape[-1]
    return np.array(
        [abs(beams @ basis) ** 2 @ share for basis, share in zip(statistics.receive_basis, shares, strict=True)]
    )
