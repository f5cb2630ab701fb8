"""Dense algebra on matrices so small that a call to LAPACK would cost more than the arithmetic."""

import math

import numpy as np
from numba import complex128

from dmactl.optimize.kernels.compiler import helper, kernel

_PLACES, _ALL_BUT_SIGN = 1023, 2**63 - 1
UNRANKED = -_ALL_BUT_SIGN


@helper
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def ranked(score: float, place: int) -> int:
    """An integer that rises with the score, and from which `place_of` takes a place below 1,024. Ties go to the first.

    The largest of such integers is found by vector instructions, which a search for the largest float cannot use.
    """
    bits = np.float64(score).view(np.int64)
    return ((bits ^ ((bits >> 63) & _ALL_BUT_SIGN)) | _PLACES) - place  # type: ignore[return-value]


@helper
def place_of(rank: int) -> int:
    return _PLACES - (rank & _PLACES)


@helper
def energy(values: np.ndarray) -> float:
    """The squared norm."""
    total = 0.0
    for value in values:
        total += squared(value)
    return total


@helper
def adjoint(matrix: np.ndarray) -> np.ndarray:
    rows, columns = matrix.shape
    result = np.empty((columns, rows), np.complex128)
    for i in range(rows):
        for j in range(columns):
            result[j, i] = matrix[i, j].conjugate()
    return result


@helper
def whiten_against(signal: np.ndarray, columns: np.ndarray) -> float:
    """Overwrite columns [K,n] with C⁻¹·columns, where C Cᴴ = I + signal [K,K]. Returns ln det(I + signal)."""
    size = len(signal)
    factor = np.empty((size, size), np.complex128)  # its diagonal holds reciprocals
    nats = 0.0
    for i in range(size):
        excess = signal[i, i].real
        for j in range(i):
            entry = signal[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k].conjugate()
            entry *= factor[j, j].real
            factor[i, j] = entry
            excess -= squared(entry)
            for n in range(columns.shape[1]):
                columns[i, n] -= entry * columns[j, n]
        if excess < 0:  # rounding, under a very strong signal
            excess = 0.0
        nats += math.log1p(excess)
        scale = 1 / math.sqrt(1 + excess)
        factor[i, i] = scale
        for n in range(columns.shape[1]):
            columns[i, n] *= scale
    return nats


@kernel(complex128[:, ::1])
def orthonormalise(rows: np.ndarray) -> None:
    """Make the rows orthonormal in place, by Gram and Schmidt's method. A row that adds nothing becomes zero."""
    count, size = rows.shape
    for i in range(count):
        length = energy(rows[i])
        for _ in range(2):  # the second pass removes what rounding left of the first
            for j in range(i):
                overlap = 0j
                for m in range(size):
                    overlap += rows[i, m] * rows[j, m].conjugate()
                for m in range(size):
                    rows[i, m] -= overlap * rows[j, m]
        left = energy(rows[i])
        scale = 1 / math.sqrt(left) if left > 1e-24 * length else 0.0
        for m in range(size):
            rows[i, m] *= scale
