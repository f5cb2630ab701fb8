"""The fixed point of the deterministic equivalent.

A Hermitian matrix [K,K] is packed here as K² real numbers, each entry's real part plus its imaginary part. The two
parts can be told apart by their symmetry, and the trace of a product is the dot product of the packed forms.
"""

import math

import numpy as np
from numba import complex128, float64

from dmactl.optimize.kernels.algebra import squared, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel

_MOST_SETTLING_STEPS = 100_000


@helper
def _pack_outer(vector: np.ndarray, packed: np.ndarray) -> None:
    """Add v·vᴴ to `packed`."""
    size = len(vector)
    for i in range(size):
        plus, minus = vector[i].real + vector[i].imag, vector[i].imag - vector[i].real
        for j in range(size):
            packed[i * size + j] += plus * vector[j].real + minus * vector[j].imag


@kernel(complex128[:, ::1], float64[:, :, ::1])
def pack_beams(modes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """[U,N,K²] each beam's packed covariance, for modes [U·R,K] at the outputs and their gains [U,R,N]."""
    users, count, antennas = gains.shape
    beams, outer = np.zeros((users, antennas, modes.shape[1] ** 2)), np.zeros(modes.shape[1] ** 2)
    for user in range(users):
        for mode in range(count):
            for i in range(len(outer)):
                outer[i] = 0
            _pack_outer(modes[user * count + mode], outer)
            for n in range(antennas):
                gain = gains[user, mode, n]
                for i in range(len(outer)):
                    beams[user, n, i] += gain * outer[i]
    return beams


@helper
def _renew_psi(powers: np.ndarray, directions: np.ndarray, xi: np.ndarray, psi: np.ndarray) -> float:
    """Set ψ to the diagonals of Λ(I + ΞΛ)⁻¹. Returns the users' sum of ln det(I + ΞΛ) − Σ ξψ."""
    users, size = powers.shape
    nats = 0.0
    for user in range(users):
        if len(directions):
            inner, root = np.zeros((size, size), np.complex128), np.empty((size, size), np.complex128)
            for i in range(size):
                for n in range(size):
                    root[i, n] = directions[user, n, i].conjugate() * math.sqrt(powers[user, i])
                    for j in range(i + 1):
                        inner[i, j] += root[i, n] * root[j, n].conjugate() * xi[user, n]
            nats += whiten_against(inner, root)
            for n in range(size):
                psi[user, n] = 0
                for i in range(size):
                    psi[user, n] += squared(root[i, n])
        else:
            for n in range(size):
                snr = powers[user, n] * xi[user, n]
                psi[user, n] = powers[user, n] / (1 + snr)
                nats += math.log1p(snr) if snr > 0 else 0.0
        for n in range(size):
            nats -= xi[user, n] * psi[user, n]
    return nats


@kernel(float64[:, :, ::1], float64[:, ::1], complex128[:, :, ::1], float64[:, ::1], float64[:, ::1], float64)
def settle_equivalent(
    beams: np.ndarray, powers: np.ndarray, directions: np.ndarray, xi: np.ndarray, psi: np.ndarray, tolerance: float
) -> float:
    """The deterministic equivalent in nats, to a relative tolerance; NaN if it does not settle.

    beams are those of `pack_beams`. powers [U,N] are the eigenvalues of the allocation Λ, and directions [U,N,N] its
    eigenvectors, or empty if it is diagonal. xi [U,N] hold a first guess of Ξ's diagonals. They and psi [U,N] are set.
    """
    users, antennas, entries = beams.shape
    outputs = round(math.sqrt(entries))
    signal, root = np.empty((outputs, outputs), np.complex128), np.empty((outputs, outputs), np.complex128)
    previous = math.inf
    for _ in range(_MOST_SETTLING_STEPS):
        nats, packed, inverse = _renew_psi(powers, directions, xi, psi), np.zeros(entries), np.zeros(entries)
        for user in range(users):
            for n in range(antennas):
                watts = psi[user, n]
                if watts > 0:
                    for i in range(entries):
                        packed[i] += watts * beams[user, n, i]
        for i in range(outputs):
            for j in range(outputs):
                below, above = packed[i * outputs + j], packed[j * outputs + i]
                # The conjugate of Ψ, so that the rows of `root` give (I + Ψ)⁻¹ as the sum of their outer products.
                signal[i, j], root[i, j] = complex((below + above) * 0.5, (above - below) * 0.5), i == j
        nats += whiten_against(signal, root)
        for i in range(outputs):
            _pack_outer(root[i], inverse)
        for user in range(users):
            for n in range(antennas):
                trace = 0.0
                for i in range(entries):
                    trace += beams[user, n, i] * inverse[i]
                xi[user, n] = max(trace, 0.0)
        # Each step lowers the value, so a rise is rounding.
        if not previous - nats > tolerance * nats:
            return nats
        previous = nats
    return math.nan
