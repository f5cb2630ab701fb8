"""Covariances as sums of plane waves: the prior that lets a few noisy outputs stand for M elements.

Under such a covariance, two elements' correlation depends only on the offset between them. So the outputs' covariance
follows from the probe patterns' far fields at 2L − 1 angles, and its cost grows with M, not with M².
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmactl.csi.descent import descend
from dmactl.csi.likelihood import Covariance, solve
from dmactl.csi.model import eigenmodes, orthogonal_columns, strong_count
from dmactl.csi.scaling import ScaledCaptures
from dmactl.model import adjoint
from dmactl.settings import ArraySettings

_WAVES_PER_BEAMWIDTH = 6
_FEWEST_WAVES = 32  # along each axis
_DOUBT = 0.05  # power that starts on waves which the bench's spacing rules out, so that a wrong spacing is survived
_PRIOR_NATS = 10  # the cost of leaving the prior altogether: it steadies a fit to few samples, and many outweigh it
_FIRST_STEP = 0.3
_FEWEST_SKETCHED, _SKETCHED_SHARE = 64, 1 / 6  # modes first looked for. At 0.2 λ, an eighth of all are plane waves


class WaveGrid:
    """Plane waves over every phase step from one element to the next, and from one microstrip to the next."""

    def __init__(self, array: ArraySettings) -> None:
        self.shape = array.shape
        self.across, self.along = (_phase_steps(size) for size in array.shape)
        possible = np.hypot(self.across[:, None] / array.microstrip_spacing, self.along / array.element_spacing) <= 1
        self.prior = (1 - _DOUBT) * possible / possible.sum() + _DOUBT / possible.size  # [across, along], sums to 1

    def covariance(self, powers: np.ndarray) -> Covariance:
        """The strong modes of waves with these powers [U,across,along], as orthogonal columns."""
        across, along = (
            _phasors(np.arange(1 - size, size), steps)
            for size, steps in zip(self.shape, (self.across, self.along), strict=True)
        )
        by_offset = across @ powers @ along.T
        matrices = sliding_window_view(by_offset, self.shape, (1, 2))[..., ::-1, ::-1]  # a view, [U,K,L,K,L]
        elements, mean = self.shape[0] * self.shape[1], powers.sum((1, 2))
        size = max(_FEWEST_SKETCHED, round(_SKETCHED_SHARE * elements))
        while True:
            factor = np.array([_leading_factor(matrix.reshape(elements, elements), size) for matrix in matrices])
            strengths = (abs(factor) ** 2).sum(1)
            count = strong_count(strengths, mean, elements)
            if count < strengths.shape[1] or count == elements:
                break
            size *= 2
        floor = (mean - strengths[:, :count].sum(1) / elements).clip(min=0)
        return Covariance(np.ascontiguousarray(factor[..., :count]), floor)


class WaveLikelihood:
    """The misfit of some captures, as a function of the waves' powers. P counts the pairs of outputs k ≥ k′."""

    def __init__(self, captures: ScaledCaptures, grid: WaveGrid) -> None:
        self._samples = captures.samples
        self._rows, self._columns = np.nonzero(np.tri(len(captures.probes), dtype=bool))
        self._along = _to_few_angles(grid.shape[1], grid.along)
        strips = captures.probes.shape[-1] // grid.shape[1]  # in a block
        apart = strips * (captures.blocks[self._rows] - captures.blocks[self._columns])
        # [P,angles across a block,steps]. Where all outputs hear one block, one entry serves all pairs.
        across = _phasors(apart, grid.across)[:, None] if apart.any() else np.ones((1, 1, 1), np.float32)
        across = across * _to_few_angles(strips, grid.across)
        self._pairs, self._across = len(across), across.reshape(-1, len(grid.across))
        angles = len(self._along) * across.shape[1]
        self._chunks = [(chunk, _far_fields(chunk)) for chunk in captures.chunks(len(self._rows) * angles)]

    def __call__(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[U] nats for each complex sample, and their gradient by `powers` [U,across,along]."""
        return self.paired(powers, None)[:2]

    def paired(self, powers: np.ndarray, pairing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same, with the signal's covariance times `pairing` [O,O] entry by entry; and the sum's slope by that."""
        rows, columns, users = self._rows, self._columns, len(powers)
        by_pair = self._by_pair(powers)
        mirrored = np.where(rows == columns, 1, 2).astype(np.float32)[:, None, None]
        total, gradient, by_pairing = np.zeros(()), np.zeros((), np.complex64), np.zeros(())
        for chunk, fields in self._chunks:
            products = _pair_products(fields)
            lower = by_pair @ products
            signal = np.empty((len(fields), len(fields), users, chunk.count), np.complex64)
            signal[columns, rows], signal[rows, columns] = lower.conj(), lower
            solved = solve(chunk, signal if pairing is None else signal * pairing[..., None, None])
            total, slope = total + solved.misfit, solved.slope()
            if pairing is not None:
                by_pairing = by_pairing + np.vecdot(signal, slope) @ (1 / self._samples)
                slope *= pairing.conj()[..., None, None]
            gradient = gradient + products @ (mirrored * slope[columns, rows]).swapaxes(1, 2)
        gradient = gradient.reshape(self._pairs, -1, *gradient.shape[1:]).sum(1)
        gradient = gradient.transpose(2, 0, 1).reshape(users, len(self._across), -1)
        by_powers = (self._across.T @ gradient).real @ self._along / self._samples[:, None, None]
        return total / self._samples, by_powers, by_pairing

    def output_power(self, powers: np.ndarray) -> float:
        """Of waves [across,along], as a multiple of what independent elements of unit power would give."""
        by_pair = self._by_pair(powers[None])
        spectrum = by_pair[0, 0].real  # the first pair is an output with itself
        beams = np.sum([(abs(fields) ** 2).sum((0, 2)) for _, fields in self._chunks], axis=0)
        return float(spectrum @ beams / beams.mean()) if beams.any() else 1.0

    def _by_pair(self, powers: np.ndarray) -> np.ndarray:
        """[P or 1,U,angles] what each pair's products of far fields are weighted by."""
        spectra = (self._across @ (powers @ self._along.T)).astype(np.complex64)
        return spectra.reshape(len(powers), self._pairs, -1).swapaxes(0, 1)


def fit_waves(captures: ScaledCaptures, grid: WaveGrid) -> Iterator[np.ndarray]:
    """Ever more likely powers [U,across,along] of the waves. Fitting their square roots keeps them non-negative."""
    shape = (len(captures.antennas), *grid.prior.shape)
    start = np.tile(np.sqrt(grid.prior, dtype=np.float32).ravel(), (shape[0], 1))
    pull, likelihood = _PRIOR_NATS / captures.samples, WaveLikelihood(captures, grid)
    # A coupled array can be all but deaf to plane waves, so unit power at the outputs may take far more of them.
    scale = 1 / likelihood.output_power(grid.prior)

    def objective(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, gradient = likelihood(scale * roots.reshape(shape) ** 2)
        slope, moved = scale * roots * gradient.reshape(roots.shape), roots - start
        return cost + pull * np.vecdot(moved, moved), 2 * (slope + pull[:, None] * moved)

    return (scale * roots.reshape(shape) ** 2 for roots in descend(objective, start, _FIRST_STEP))


def _phase_steps(size: int) -> np.ndarray:
    """In turns, for an axis of so many elements."""
    return np.fft.fftfreq(max(_FEWEST_WAVES, _WAVES_PER_BEAMWIDTH * size) if size > 1 else 1)


def _phasors(offsets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[offsets, steps]. The steps divide a turn evenly, so few phasors differ."""
    turn = np.exp(2j * np.pi * steps).astype(np.complex64)
    return turn[offsets[:, None] * np.arange(len(steps)) % len(steps)]


def _to_few_angles(size: int, steps: np.ndarray) -> np.ndarray:
    """[2·size − 1, steps] real weights of evenly spaced waves that give each wave's correlations at every offset."""
    phasors = _phasors(np.fft.ifftshift(np.arange(1 - size, size)), steps)
    return np.ascontiguousarray(np.fft.fft(phasors, axis=0, norm="forward").real)


def _far_fields(chunk: ScaledCaptures) -> np.ndarray:
    """[O,angles,T] each output's response to the waves of `_to_few_angles`."""
    outputs, count, _ = chunk.probes.shape
    apertures = chunk.probes.reshape(outputs, count, -1, chunk.shape[1])
    fields = np.fft.ifft2(apertures, [2 * size - 1 for size in apertures.shape[2:]], norm="forward")
    return np.ascontiguousarray(fields.reshape(outputs, count, -1).swapaxes(1, 2))


def _pair_products(fields: np.ndarray) -> np.ndarray:
    """[P,angles,T] each output's far field times the conjugate of each earlier one's, and of its own."""
    conjugates = fields.conj()
    products = np.empty((len(fields) * (len(fields) + 1) // 2, *fields.shape[1:]), fields.dtype)
    for row, field in enumerate(fields):
        np.multiply(field, conjugates[: row + 1], out=products[row * (row + 1) // 2 :][: row + 1])
    return products


def _leading_factor(matrix: np.ndarray, size: int) -> np.ndarray:
    """[M,size or M] orthogonal columns F, the strongest first, with F Fᴴ close to a semidefinite matrix [M,M]."""
    from scipy.linalg import qr

    if 2 * size > len(matrix):
        powers, modes = eigenmodes(matrix)
        return modes * np.sqrt(powers)
    # Nyström's approximation, on the range that a random sketch finds.
    sketch = np.random.default_rng(0).standard_normal((len(matrix), 2 * size), np.float32).view(np.complex64)
    basis = qr(matrix @ sketch, mode="economic", check_finite=False)[0]
    image = matrix @ basis
    powers, turn = eigenmodes(adjoint(basis) @ image)
    return orthogonal_columns(image @ (turn / np.sqrt(powers + 1e-5 * powers[0])))
