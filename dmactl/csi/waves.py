"""Covariances as sums of plane waves: the prior that lets a few noisy outputs stand for M elements."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmactl.csi.descent import descend
from dmactl.csi.far_fields import far_fields, phasors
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
            phasors(np.arange(1 - size, size), steps)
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
    """The misfit of some captures, as a function of the waves' powers [U,across,along]."""

    def __init__(self, captures: ScaledCaptures, grid: WaveGrid) -> None:
        self._samples, self._fields = captures.samples, far_fields(captures, grid.across, grid.along)

    def __call__(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[U] nats for each complex sample, and their gradient by `powers`."""
        return self.paired(powers, None)[:2]

    def paired(self, powers: np.ndarray, pairing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same, with the signal's covariance times `pairing` [O,O] entry by entry; and the sum's slope by that."""
        fields, weights = self._fields, self._fields.weights(powers)
        total, gradient, by_pairing = np.zeros(()), np.zeros((), np.float32), np.zeros(())
        for chunk, products in fields.chunks():
            signal = fields.signal(products, weights)
            solved = solve(chunk, signal if pairing is None else signal * pairing[..., None, None])
            total, slope = total + solved.misfit, solved.slope()
            if pairing is not None:
                by_pairing = by_pairing + np.vecdot(signal, slope) @ (1 / self._samples)
                slope *= pairing.conj()[..., None, None]
            gradient = gradient + fields.by_weights(products, slope)
        return total / self._samples, fields.by_powers(gradient) / self._samples[:, None, None], by_pairing

    def cost(self, powers: np.ndarray, pairing: np.ndarray) -> np.ndarray:
        """The first of those alone."""
        fields, weights = self._fields, self._fields.weights(powers)
        signals = ((chunk, fields.signal(products, weights)) for chunk, products in fields.chunks())
        return sum(solve(chunk, signal * pairing[..., None, None]).misfit for chunk, signal in signals) / self._samples

    def output_power(self, powers: np.ndarray) -> float:
        """Of waves [across,along], as a multiple of what independent elements of unit power would give."""
        spectrum, beams = self._fields.weights(powers[None])[0, 0].real, self._fields.beams
        return float(spectrum @ beams / beams.mean()) if beams.any() else 1.0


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
