"""Exact rank-one steps through the network Z = Y + diag d, one element's load at a time.

With P = T·Z⁻¹, the rate is ln det(I + P S Pᴴ) − ln det(I + P N Pᴴ), for the covariance S of signal and noise at the
elements and N of noise alone. Adding δ to load m multiplies each determinant by |1 + δh|² + |δ|²·a·s, over a
denominator that both share. Within a block of B elements, every a, h and −s is an entry of one Hermitian
"sensitivity" [2B,2B], which a step changes by rank two. So a step costs O(B²), and Z⁻¹ is renewed once a block.
"""

import math

import numpy as np
from numba import complex128, float64, int64

from dmactl.optimize.kernels.algebra import adjoint, squared, whiten_against
from dmactl.optimize.kernels.compiler import announcing, helper, kernel

_BLOCK = 8  # a last, shorter block is padded, so that the loops over a sensitivity have a fixed length
_SIDE = 2 * _BLOCK
_MOST_FACTORS = 16  # frequencies whose gains are multiplied before a logarithm is taken
_UNLIKELY = 8.0  # in temperatures below the best candidate: it is never drawn


@helper
def _sensitivity(rows: np.ndarray, gram: np.ndarray, first: int, size: int, parts: np.ndarray) -> None:
    """Its real and imaginary parts [2,2B,2B], for rows [K+B,M] = P and the block's rows of Z⁻¹, gram = rows·S·rowsᴴ."""
    outputs = len(rows) - size
    columns = np.zeros((outputs, _SIDE), np.complex128)
    for k in range(outputs):
        for i in range(size):
            columns[k, i], columns[k, _BLOCK + i] = rows[k, first + i], -gram[k, outputs + i]
    whiten_against(gram[:outputs, :outputs].copy(), columns)
    whole = np.dot(adjoint(columns), columns)
    for i in range(size):
        for j in range(size):
            whole[_BLOCK + i, j] += rows[outputs + i, first + j]
            whole[j, _BLOCK + i] += rows[outputs + i, first + j].conjugate()
            whole[_BLOCK + i, _BLOCK + j] -= gram[outputs + i, outputs + j]
    for i in range(_SIDE):
        for j in range(_SIDE):
            parts[0, i, j], parts[1, i, j] = whole[i, j].real, whole[i, j].imag


@helper
def _growth(parts: np.ndarray, i: int) -> tuple[float, float, float]:
    """(x, y, z), where a step δ of the block's load i multiplies the determinant by 1 + x·Re δ + y·Im δ + z·|δ|²."""
    j = _BLOCK + i
    real, imag = parts[0, j, i], parts[1, j, i]
    return 2 * real, -2 * imag, real * real + imag * imag - parts[0, i, i] * parts[0, j, j]


@helper
def _take_step(parts: np.ndarray, i: int, step: complex, held: np.ndarray) -> None:
    """Renew a sensitivity after a step of load i, by Woodbury's identity. held [4,2B] is scratch space."""
    j = _BLOCK + i
    x, y, z = _growth(parts, i)
    scale = 1 / (1 + x * step.real + y * step.imag + z * squared(step))
    upper, lower = -scale * squared(step) * parts[0, j, j], -scale * squared(step) * parts[0, i, i]
    cross = scale * (step + squared(step) * complex(parts[0, j, i], -parts[1, j, i]))
    for n in range(_SIDE):
        held[0, n], held[1, n], held[2, n], held[3, n] = parts[0, i, n], parts[1, i, n], parts[0, j, n], parts[1, j, n]
    for row in range(_SIDE):
        one, other = complex(held[0, row], -held[1, row]), complex(held[2, row], -held[3, row])
        p, q = one * upper + other * cross.conjugate(), one * cross + other * lower
        for n in range(_SIDE):
            a, b, c, d = held[0, n], held[1, n], held[2, n], held[3, n]
            parts[0, row, n] -= p.real * a - p.imag * b + q.real * c - q.imag * d
            parts[1, row, n] -= p.real * b + p.imag * a + q.real * d + q.imag * c


@helper
def _draw(gains: np.ndarray, temperature: float, chance: float) -> int:
    """A candidate, with odds by how it multiplies e^rate. At no temperature the best, or −1 if that gains nothing."""
    best, largest = 0, gains[0]
    for candidate in range(len(gains)):
        if gains[candidate] > largest:
            best, largest = candidate, gains[candidate]
    if not temperature > 0:
        return best if largest > 1 + 1e-13 else -1
    total, slope = 0.0, 1 / (largest * temperature)
    for candidate in range(len(gains)):
        # (1 − x/8)⁸ stands for e^−x, at a small part of its cost.
        odds = max(1 - (largest - gains[candidate]) * slope * (1 / _UNLIKELY), 0.0)
        odds *= odds
        odds *= odds
        gains[candidate] = odds * odds
        total += odds * odds
    total *= chance
    for candidate in range(len(gains)):
        total -= gains[candidate]
        if total < 0:
            return candidate
    return best


@helper
def _renew(solved: np.ndarray, rows: np.ndarray, first: int, steps: np.ndarray) -> None:
    """Bring P and Z⁻¹ up to date after `steps` [B] of a block's loads. rows [B,M] are its old rows of Z⁻¹."""
    size = len(steps)
    for i in range(size):  # Sherman and Morrison's formula, on these rows alone
        if steps[i] != 0:
            scale = 1 / (1 + steps[i] * rows[i, first + i])
            for j in range(size):
                if j != i:
                    share = steps[i] * scale * rows[j, first + i]
                    for m in range(rows.shape[1]):
                        rows[j, m] -= share * rows[i, m]
            for m in range(rows.shape[1]):
                rows[i, m] *= scale
    columns = np.empty((len(solved), size), np.complex128)
    for row in range(len(solved)):
        for i in range(size):
            columns[row, i] = solved[row, first + i] * steps[i]
    change = np.dot(columns, rows)
    for row in range(len(solved)):
        for m in range(solved.shape[1]):
            solved[row, m] -= change[row, m]


@helper
def _block(
    solved: np.ndarray, field: np.ndarray, noise: np.ndarray, first: int, rows: np.ndarray, parts: np.ndarray
) -> None:
    """Fill rows [K+B,M] with P and a block's rows of Z⁻¹, and parts [2,2,2B,2B] with its sensitivities for S and N."""
    count, size = len(noise), min(_BLOCK, len(noise) - first)
    outputs = len(rows) - size
    diagonal = len(solved) < outputs + count
    scaled = np.empty((count, len(rows)), np.complex128)
    for row in range(len(rows)):
        source = row if row < outputs else row + first
        for m in range(count):
            if diagonal and row >= outputs:
                rows[row, m] = solved[outputs, m] if m == source - outputs else 0
            else:
                rows[row, m] = solved[source, m]
            scaled[m, row] = rows[row, m].conjugate() * noise[m]
    gram, heard = np.dot(rows, scaled), np.dot(rows, field)
    _sensitivity(rows, gram, first, size, parts[1])
    signal = np.dot(heard, adjoint(heard))
    for row in range(len(rows)):
        for other in range(len(rows)):
            signal[row, other] += gram[row, other]
    _sensitivity(rows, signal, first, size, parts[0])


@helper
def _renew_diagonal(solved: np.ndarray, first: int, steps: np.ndarray) -> None:
    """`_renew`, where the last row of `solved` is the whole of a diagonal Z⁻¹."""
    for i in range(len(steps)):
        scale = 1 / (1 + steps[i] * solved[-1, first + i])
        for row in range(len(solved)):
            solved[row, first + i] *= scale


_MATRICES, _REALS = complex128[:, :, ::1], float64[:, ::1]

with announcing():

    @kernel(_MATRICES, int64, _MATRICES, _REALS, complex128[:, ::1], float64[:, :, :, ::1], int64[::1], float64, _REALS)
    def sweep_network(
        solved: np.ndarray,
        outputs: int,
        field: np.ndarray,
        noise: np.ndarray,
        loads: np.ndarray,
        candidates: np.ndarray,
        chosen: np.ndarray,
        temperature: float,
        chances: np.ndarray,
    ) -> None:
        """Draw each element's load from its candidates [F,M,2,C] (real and imaginary parts), at a temperature in nats.

        The rate is the mean over F frequencies. At each, solved [F,K+M,M] is P over Z⁻¹, or [F,K+1,M] over its diagonal
        if that is all of it; noise [F,M] is N's diagonal; and S = N + G Gᴴ for the field G [F,M,r]. `solved` and
        loads [F,M] are updated, and chosen [M] is set to the candidate that an element takes. chances [V,M] are uniform
        random numbers, for V visits to each element.
        """
        band, count = loads.shape
        gains, held = np.empty(candidates.shape[3]), np.empty((4, _SIDE))
        nats, parts = np.empty(len(gains)), np.empty((band, 2, 2, _SIDE, _SIDE))
        for first in range(0, count, _BLOCK):
            size = min(_BLOCK, count - first)
            rows, steps = np.empty((band, outputs + size, count), np.complex128), np.zeros((band, size), np.complex128)
            for f in range(band):
                _block(solved[f], field[f], noise[f], first, rows[f], parts[f])
            for visit in range(len(chances)):
                for i in range(size):
                    m = first + i
                    for c in range(len(gains)):
                        gains[c], nats[c] = 1.0, 0.0
                    for f in range(band):
                        load = loads[f, m]
                        x1, y1, z1 = _growth(parts[f, 0], i)
                        x0, y0, z0 = _growth(parts[f, 1], i)
                        for c in range(len(gains)):
                            x, y = candidates[f, m, 0, c] - load.real, candidates[f, m, 1, c] - load.imag
                            gains[c] *= (1 + x * (x1 + z1 * x) + y * (y1 + z1 * y)) / (
                                1 + x * (x0 + z0 * x) + y * (y0 + z0 * y)
                            )
                        if band > 1 and ((f + 1) % _MOST_FACTORS == 0 or f == band - 1):
                            for c in range(len(gains)):
                                nats[c] += math.log(max(gains[c], 1e-300))
                                gains[c] = 1.0 if f < band - 1 else 1 + nats[c] / band
                    pick = _draw(gains, temperature, chances[visit, m])
                    if pick < 0:
                        continue
                    chosen[m] = pick
                    for f in range(band):
                        new = complex(candidates[f, m, 0, pick], candidates[f, m, 1, pick])
                        if new != loads[f, m]:
                            _take_step(parts[f, 0], i, new - loads[f, m], held)
                            _take_step(parts[f, 1], i, new - loads[f, m], held)
                            steps[f, i] += new - loads[f, m]
                            loads[f, m] = new
            for f in range(band):
                if solved.shape[1] < outputs + count:
                    _renew_diagonal(solved[f], first, steps[f])
                else:
                    _renew(solved[f], rows[f, outputs:], first, steps[f])
