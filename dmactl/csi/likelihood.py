"""How likely captures are under a covariance of the channel at the elements, and which way that improves.

One user antenna's capture is y = W g + noise, with g ~ CN(0, R), so y ~ CN(0, C) with C = W R Wᴴ + noise. A phase
common to a capture drops out. The K×K algebra runs with users and captures on the last axes, where NumPy is several
times faster than LAPACK is on thousands of tiny matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmactl.core import adjoint

_CHUNK_NUMBERS = 1 << 19  # in the largest temporary array: this bounds memory, whatever the number of captures


@dataclass(frozen=True, eq=False)
class Looks:
    """Captures in single precision, scaled so that probes have unit norm and each user has about unit power."""

    outputs: np.ndarray  # [K,N,U,T], zero past a user's antennas
    probes: np.ndarray  # [K,L,T]
    noise: np.ndarray  # [K,U,T] variance, positive
    antennas: np.ndarray  # [U]

    @property
    def count(self) -> int:
        return self.probes.shape[-1]

    @property
    def samples(self) -> np.ndarray:
        """[U] complex numbers captured."""
        return (self.count * len(self.probes) * self.antennas).astype(np.float32)

    def take(self, chosen: slice | np.ndarray) -> "Looks":
        """Some of the captures."""
        outputs, probes, noise = (np.ascontiguousarray(a[..., chosen]) for a in (self.outputs, self.probes, self.noise))
        return Looks(outputs, probes, noise, self.antennas)


@dataclass(frozen=True, eq=False)
class _Solved:
    """A chunk of captures under one covariance. P counts the pairs of microstrips k ≥ k′."""

    probes: np.ndarray  # [K,L,T]
    products: np.ndarray  # [P,L·L,T] each weight of microstrip k times the conjugate of each of k′
    inverse: np.ndarray  # [K,K,U,T] C⁻¹
    filtered: np.ndarray  # [K,N,U,T] C⁻¹y
    misfit: np.ndarray  # [U] log det C + yᴴC⁻¹y, summed over antennas and captures


def misfit(looks: Looks, covariances: np.ndarray) -> np.ndarray:
    """[U] negative log-likelihood of covariances [U,M,M], in nats for each complex sample."""
    return sum(solved.misfit for solved in _solve(looks, covariances)) / looks.samples


def unstructured_misfit(looks: Looks) -> np.ndarray:
    """[U] the misfit of a channel whose entries are independent, with the user's mean power."""
    expected = (abs(looks.probes) ** 2).sum(1)[:, None] + looks.noise
    observed = (abs(looks.outputs) ** 2).sum(1) / looks.antennas[:, None]
    return (np.log(expected) + observed / expected).mean((0, 2))


def probe_blind_misfit(fitted: Looks, held_out: Looks) -> np.ndarray:
    """[U] the held-out misfit of one covariance at the outputs, the same whatever the probe."""

    def at_outputs(looks: Looks) -> np.ndarray:
        columns = looks.outputs.transpose(2, 0, 1, 3).reshape(len(looks.antennas), strips, -1).astype(complex)
        return columns @ adjoint(columns) / (looks.count * looks.antennas[:, None, None])

    strips = len(fitted.probes)
    expected = at_outputs(fitted) + fitted.noise.min((0, 2))[:, None, None] * np.eye(strips) / fitted.count
    return (
        np.linalg.slogdet(expected)[1] + np.linalg.solve(expected, at_outputs(held_out)).trace(0, 1, 2).real
    ) / strips


def misfit_and_gradient(looks: Looks, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`misfit`, and the Hermitian [U,M,M] D for which a small change dR of a covariance adds tr(D dR) to it."""
    total, blocks = np.zeros(()), np.zeros((), np.complex64)
    for solved in _solve(looks, covariances):
        expected, observed = _pair_powers(solved, looks.antennas)
        total = total + solved.misfit
        blocks = blocks + solved.products @ adjoint(expected - observed)
    return total / looks.samples, _at_elements(blocks / looks.samples, looks)


def mode_powers(looks: Looks, basis: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy [U,M] that Wᴴ C⁻¹ y should have in each mode, and what it has, summed over captures and antennas.

    The covariances have eigenvectors `basis` [U,M,M] and eigenvalues `powers` [U,M]. At the best fit, the two agree.
    """
    blocks = np.zeros((), np.complex64)
    for solved in _solve(looks, (basis * powers[:, None]) @ adjoint(basis)):
        blocks = blocks + solved.products @ adjoint(np.concatenate(_pair_powers(solved, looks.antennas), axis=1))
    matrices = _at_elements(blocks, looks).reshape(2, *basis.shape)
    expected, observed = (basis.conj() * (matrices @ basis)).real.sum(-2).clip(min=0)
    return expected, observed


def matched_outputs(looks: Looks, covariances: np.ndarray) -> Iterator[np.ndarray]:
    """Wᴴ C⁻¹ y as [U,T,M,N], chunk by chunk. Times the covariance, it is the best guess of each capture's channel."""
    for solved in _solve(looks, covariances):
        at_elements = solved.probes.conj()[:, :, None, None] * solved.filtered[:, None]
        yield at_elements.reshape(-1, *at_elements.shape[2:]).transpose(2, 3, 0, 1)


def _solve(looks: Looks, covariances: np.ndarray) -> Iterator[_Solved]:
    strips, elements, _ = looks.probes.shape
    users = len(covariances)
    rows, columns = _pairs(strips)
    blocks = covariances.reshape(users, strips, elements, strips, elements)[:, rows, :, columns]
    blocks = blocks.reshape(len(rows), users, -1)
    size = max(8, _CHUNK_NUMBERS // (len(rows) * max(elements**2, users * looks.outputs.shape[1])))
    for first in range(0, looks.count, size):
        chunk = looks.take(slice(first, first + size))
        products = chunk.probes[rows, :, None] * chunk.probes.conj()[columns, None]
        products = products.reshape(len(rows), -1, chunk.count)
        lower = blocks @ products
        matrices = np.empty((strips, strips, users, chunk.count), np.complex64)
        matrices[columns, rows], matrices[rows, columns] = lower.conj(), lower
        log_determinant = _invert_with_noise(matrices, chunk.noise)
        filtered = matrices[:, 0, None] * chunk.outputs[0]
        for strip in range(1, strips):
            filtered += matrices[:, strip, None] * chunk.outputs[strip]
        each = chunk.antennas[:, None] * log_determinant + (filtered * chunk.outputs.conj()).real.sum((0, 1))
        yield _Solved(chunk.probes, products, matrices, filtered, each.sum(1, dtype=float))


def _invert_with_noise(matrices: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Replace semidefinite [K,K,...] matrices by the inverses of (matrix + diagonal noise); return log determinants."""
    pivots = np.empty_like(noise)
    for k in range(len(matrices)):  # Gauss–Jordan. Only rounding could make a pivot smaller than the noise.
        pivots[k] = matrices[k, k].real.clip(min=0) + noise[k]
        column = matrices[:, k].copy()
        column[k], matrices[:, k] = 0, 0
        matrices[k, k] = 1
        matrices[k] *= 1 / pivots[k]
        matrices -= column[:, None] * matrices[k]
    return np.log(pivots).sum(0)


def _pair_powers(solved: _Solved, antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[P,U,T] correlations of C⁻¹y between microstrips, summed over antennas: as the model expects, and as observed."""
    rows, columns = _pairs(len(solved.inverse))
    observed = (solved.filtered[rows] * solved.filtered.conj()[columns]).sum(1)
    return solved.inverse[rows, columns] * antennas.astype(np.float32)[:, None], observed


def _at_elements(blocks: np.ndarray, looks: Looks) -> np.ndarray:
    """Hermitian [U,M,M] matrices from the conjugates of their lower blocks, [P,L·L,U]."""
    strips, elements, _ = looks.probes.shape
    rows, columns = _pairs(strips)
    blocks = blocks.reshape(len(rows), elements, elements, -1).transpose(0, 3, 1, 2)
    matrices = np.empty((blocks.shape[1], strips, elements, strips, elements), np.complex64)
    matrices[:, columns, :, rows], matrices[:, rows, :, columns] = blocks.swapaxes(-1, -2), blocks.conj()
    return matrices.reshape(-1, strips * elements, strips * elements)


def _pairs(strips: int) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.tri(strips, dtype=bool))
