"""The receive side: each strip in turn takes the weights that add most to the rate of the others."""

import math

import numpy as np
from numba import boolean, complex128, float64, int64, types

from dmactl.optimize.kernels.algebra import adjoint, squared, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel
from dmactl.optimize.kernels.elements import (
    AMPLITUDE,
    FINITE,
    FREE,
    HIGHEST,
    enumerate_all,
    leading_vector,
    polish,
    search,
)

_TABLE = types.Array(complex128, 3, "A", readonly=True)  # a table that elements share is never copied out
_MOST_PATTERNS = 4096


@helper
def _norm(weights: np.ndarray) -> float:
    total = 0.0
    for weight in weights:
        total += squared(weight)
    return total


@helper
def _listen(outputs: np.ndarray, strip: int, field: np.ndarray, weights: np.ndarray, floor: float) -> None:
    """Set outputs[strip] to what these weights pass of field [L,r], at unit noise."""
    noise = _norm(weights) + floor
    for column in range(field.shape[1]):
        outputs[strip, column] = 0
    if noise > 0:
        for i in range(len(weights)):
            weight = weights[i] * (1 / math.sqrt(noise))
            for column in range(field.shape[1]):
                outputs[strip, column] += weight * field[i, column]


@helper
def _innovation(field: np.ndarray, outputs: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """B [L,L]: the covariance of the part of a strip's field [L,r] that `outputs` [K,r] do not already tell."""
    across = adjoint(field)
    known = np.dot(outputs, across)
    whiten_against(signal, known)
    form, told = np.dot(field, across), np.dot(adjoint(known), known)
    for i in range(len(form)):
        for j in range(len(form)):
            form[i, j] -= told[i, j]
    return form


@helper
def _stiffen(form: np.ndarray, weights: np.ndarray, stiffness: float) -> float:
    """Add to B a pull towards the direction of `weights`. Returns its strength."""
    norm, trace = _norm(weights), 0.0
    if not (stiffness > 0 and norm > 0):
        return 0.0
    for i in range(len(form)):
        trace += form[i, i].real
    for i in range(len(form)):
        for j in range(len(form)):
            form[i, j] += (stiffness * trace / norm) * weights[i].conjugate() * weights[j]
    return stiffness * trace


@kernel(complex128[:, :, ::1], complex128[:, ::1], int64, _TABLE, _TABLE, float64, float64, boolean, float64, int64)
def sweep_strips(
    field: np.ndarray,
    weights: np.ndarray,
    kind: int,
    table: np.ndarray,
    coarse: np.ndarray,
    floor: float,
    stiffness: float,
    wide: bool,
    turn: float,
    passes: int,
) -> None:
    """doc"""
    strips, size, columns = field.shape
    outputs = np.empty((strips, columns), np.complex128)
    for strip in range(strips):
        _listen(outputs, strip, field[strip], weights[strip], floor)
    signal = np.dot(outputs, adjoint(outputs))
    for strip in range(strips):
        for column in range(columns):
            outputs[strip, column] = 0
        for other in range(strips):
            signal[strip, other] = signal[other, strip] = 0
        form = _innovation(field[strip], outputs, signal)
        best = weights[strip]
        pull = _stiffen(form, best, stiffness)
        scale = 1.0
        if kind == FREE:
            best = leading_vector(form, best, passes * 10)
            scale = max(1.0, 1e4 * math.sqrt(floor)) / math.sqrt(_norm(best))
        else:
            for i in range(size):
                form[i, i] -= pull
                if kind == AMPLITUDE:
                    for j in range(size):
                        form[i, j] = form[i, j].real
            quotient = polish(form, best, kind, table[strip], floor, passes)
            if wide:
                if kind == FINITE and size * math.log(table.shape[2]) <= math.log(_MOST_PATTERNS) + 1e-9:
                    rival = enumerate_all(form, table[strip], floor)
                else:
                    rival = search(form, best, kind, coarse[strip], floor, turn)
                if polish(form, rival, kind, table[strip], floor, 2 * passes) > quotient * (1 + 1e-9):
                    best = rival
            if kind == AMPLITUDE:
                largest = 0.0
                for weight in best:
                    largest = max(largest, weight.real)
                scale = HIGHEST / largest
        for i in range(size):
            weights[strip, i] = best[i] * scale
        _listen(outputs, strip, field[strip], weights[strip], floor)
        for other in range(strips):
            entry = 0j
            for column in range(columns):
                entry += outputs[strip, column] * outputs[other, column].conjugate()
            signal[strip, other], signal[other, strip] = entry, entry.conjugate()


@kernel(_TABLE, int64)
def spread_codes(table: np.ndarray, count: int) -> np.ndarray:
    """[K,L,count] of each element's values [K,L,C], each as far as can be from those picked before it."""
    strips, size, codes = table.shape
    picked = np.empty((strips, size, count), np.complex128)
    distances = np.empty(codes)
    for strip in range(strips):
        for i in range(size):
            farthest = 0
            for pick in range(count):
                value = picked[strip, i, pick] = table[strip, i, farthest]
                largest = -1.0
                for code in range(codes):
                    distance = squared(table[strip, i, code] - value)
                    distances[code] = distance = min(distance, distances[code]) if pick else distance
                    if distance > largest:
                        farthest, largest = code, distance
    return picked
