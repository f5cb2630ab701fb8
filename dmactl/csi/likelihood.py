"""How likely captures are under a covariance of the channel at the elements, and which way that improves.

One user antenna's capture is y = Q g + noise, with g ~ CN(0, R), so y ~ CN(0, C) with C = Q R Qᴴ + noise. A phase
common to a capture drops out. The O×O algebra runs with users and captures on the last axes, where NumPy is several
times faster than LAPACK is on thousands of tiny matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmactl.csi.quality import NOISE_FLOOR
from dmactl.csi.scaling import ScaledCaptures
from dmactl.model import adjoint


@dataclass(frozen=True, eq=False)
class Covariance:
    """Each user's covariance at the elements, R = F Fᴴ + floor·I. No [M,M] matrix is ever formed."""

    factor: np.ndarray  # [U,M,R] F
    floor: np.ndarray  # [U] stands for the modes that are too faint to keep


@dataclass(frozen=True, eq=False)
class Solved:
    """A chunk of captures under one covariance."""

    chunk: ScaledCaptures
    inverse: np.ndarray  # [O,O,U,T] C⁻¹
    filtered: np.ndarray  # [O,N,U,T] C⁻¹y
    energy: np.ndarray  # [U,T] yᴴC⁻¹y, summed over antennas
    misfit: np.ndarray  # [U] log det C + yᴴC⁻¹y, summed over antennas and captures

    def slope(self) -> np.ndarray:
        """[O,O,U,T] the Hermitian G for which a small change dC adds tr(G dC) to the misfit."""
        slope = self.inverse * self.chunk.antennas.astype(np.float32)[:, None]
        for column in self.filtered.swapaxes(0, 1):
            slope -= column[:, None] * column.conj()
        return slope


def solve(chunk: ScaledCaptures, signal: np.ndarray) -> Solved:
    """For the covariances Q R Qᴴ [O,O,U,T] of the signal at the outputs."""
    matrices = np.add(signal, chunk.noise_covariance, order="C")
    log_determinant = _invert(matrices)
    filtered = matrices[:, 0, None] * chunk.outputs[0]
    for output in range(1, len(matrices)):
        filtered += matrices[:, output, None] * chunk.outputs[output]
    energy = (filtered * chunk.outputs.conj()).real.sum((0, 1))
    return Solved(chunk, matrices, filtered, energy, (chunk.antennas[:, None] * log_determinant + energy).sum(1))


def solve_factored(captures: ScaledCaptures, covariance: Covariance) -> Iterator[tuple[Solved, np.ndarray]]:
    """Chunk by chunk, each with Q F [U,T,O,R]."""
    users, _, rank = covariance.factor.shape
    for chunk in captures.chunks(users * len(captures.probes) * rank):
        seen = chunk.to_outputs(covariance.factor)
        signal = (seen @ adjoint(seen)).transpose(2, 3, 0, 1)
        yield solve(chunk, signal + chunk.overlaps * covariance.floor[:, None]), seen


def by_capture(values: np.ndarray) -> np.ndarray:
    """[U,T,O,X] from [O,X,U,T], laid out for matrix products."""
    return np.ascontiguousarray(values.transpose(2, 3, 0, 1))


def misfit(captures: ScaledCaptures, covariance: Covariance) -> np.ndarray:
    """[U] negative log-likelihood, in nats for each complex sample."""
    return sum(solved.misfit for solved, _ in solve_factored(captures, covariance)) / captures.samples


def misfit_and_gradient(captures: ScaledCaptures, covariance: Covariance) -> tuple[np.ndarray, Covariance]:
    """`misfit`, and its gradient by the factor's real and imaginary parts and by the floor."""
    total, by_factor, by_floor = np.zeros(()), np.zeros_like(covariance.factor), np.zeros_like(covariance.floor)
    for solved, seen in solve_factored(captures, covariance):
        slope = solved.slope()
        total = total + solved.misfit
        by_factor += solved.chunk.to_elements(by_capture(slope) @ seen)
        by_floor += (slope * solved.chunk.overlaps.conj()).real.sum((0, 1, 3))
    samples = captures.samples
    return total / samples, Covariance(by_factor * (2 / samples)[:, None, None], by_floor / samples)


def residual_energy(captures: ScaledCaptures, covariance: Covariance) -> np.ndarray:
    """[U,T] yᴴC⁻¹y for each complex sample of a capture: about 1 if the covariance explains it."""
    energy = np.concatenate([solved.energy for solved, _ in solve_factored(captures, covariance)], axis=1)
    return energy / (len(captures.probes) * captures.antennas[:, None])


def unstructured_misfit(captures: ScaledCaptures) -> np.ndarray:
    """[U] the misfit of a channel whose entries are independent, with the user's mean power."""
    return sum(solve(chunk, chunk.overlaps).misfit for chunk in captures.chunks(0)) / captures.samples


def probe_blind_misfit(fitted: ScaledCaptures, held_out: ScaledCaptures) -> np.ndarray:
    """[U] the held-out misfit of one covariance at the outputs, the same whatever the probe pattern."""

    def at_outputs(captures: ScaledCaptures) -> np.ndarray:
        columns = captures.outputs.transpose(2, 0, 1, 3).reshape(len(captures.antennas), outputs, -1).astype(complex)
        return columns @ adjoint(columns) / (captures.count * captures.antennas[:, None, None])

    outputs = len(fitted.probes)
    expected = at_outputs(fitted) + fitted.noise.min((0, 2))[:, None, None] * np.eye(outputs) / fitted.count
    return (
        np.linalg.slogdet(expected)[1] + np.linalg.solve(expected, at_outputs(held_out)).trace(0, 1, 2).real
    ) / outputs


def _invert(matrices: np.ndarray) -> np.ndarray:
    """Replace positive definite [K,K,...] matrices by their inverses, and return their log determinants."""
    pivots = np.empty(matrices.shape[1:], np.float32)
    for k in range(len(matrices)):  # Gauss–Jordan. Only rounding could make a pivot smaller than the noise floor.
        np.maximum(matrices[k, k].real, NOISE_FLOOR, out=pivots[k])
        column = matrices[:, k].copy()
        column[k], matrices[:, k] = 0, 0
        matrices[k, k] = 1
        matrices[k] *= 1 / pivots[k]
        matrices -= column[:, None] * matrices[k]
    return np.log(pivots).sum(0, dtype=float)
