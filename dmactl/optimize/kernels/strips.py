"""The receive side: each strip in turn takes the weights that add most to the rate of the others."""

import math

import numpy as np
from numba import complex128, float64, int64

from dmactl.optimize.kernels.algebra import UNRANKED, adjoint, energy, place_of, ranked, squared, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel
from dmactl.optimize.kernels.elements import enumerate_all, leading_vector, polish, search
from dmactl.optimize.kinds import HIGHEST_AMPLITUDE, Kind

_TABLE = complex128[:, :, ::1]
_MOST_PATTERNS = 4096  # of one strip, to try them all
_PASSES, _POWER_STEPS = np.int64(8), np.int64(30)
_FREE_MARGIN = 1e4  # free weights have no largest value, so they are made this much stronger than receiver noise


@helper
def _listen(outputs: np.ndarray, strip: int, field: np.ndarray, weights: np.ndarray, floor: float) -> None:
    """Set outputs[strip] to what these weights pass of field [L,r], at unit noise."""
    noise = energy(weights) + floor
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
    norm, trace = energy(weights), 0.0
    if not (stiffness > 0 and norm > 0):
        return 0.0
    for i in range(len(form)):
        trace += form[i, i].real
    for i in range(len(form)):
        for j in range(len(form)):
            form[i, j] += (stiffness * trace / norm) * weights[i].conjugate() * weights[j]
    return stiffness * trace


@helper
def _best_weights(
    form: np.ndarray, weights: np.ndarray, kind: int, table: np.ndarray, coarse: np.ndarray, floor: float, turn: float
) -> np.ndarray:
    """One strip's constrained weights [L]: polished, or those of a wide search if `turn` asks for one and it wins."""
    size, codes = table.shape
    if kind == Kind.AMPLITUDE:  # real weights meet only the real part of B
        for i in range(size):
            for j in range(size):
                form[i, j] = form[i, j].real
    quotient = polish(form, weights, kind, table, floor, _PASSES)
    if turn >= 0:
        if kind == Kind.FINITE and float(codes) ** size <= _MOST_PATTERNS:
            rival = enumerate_all(form, table, floor)
        else:
            rival = search(form, weights, kind, coarse, floor, turn)
        if polish(form, rival, kind, table, floor, _PASSES) > quotient * (1 + 1e-9):
            weights = rival
    if kind == Kind.AMPLITUDE:  # a brighter strip is never worse
        largest = 0.0
        for weight in weights:
            largest = max(largest, weight.real)
        for i in range(size):
            weights[i] = min(weights[i].real * (HIGHEST_AMPLITUDE / largest), HIGHEST_AMPLITUDE)
    return weights


@kernel(complex128[:, :, ::1], complex128[:, ::1], int64, _TABLE, _TABLE, float64, float64, float64)
def sweep_strips(
    field: np.ndarray,
    weights: np.ndarray,
    kind: int,
    table: np.ndarray,
    coarse: np.ndarray,
    floor: float,
    stiffness: float,
    turn: float,
) -> None:
    """Improve weights [K,L] in place, for a signal whose covariance at the elements is F Fᴴ, with F = field [K,L,r].

    table [K,L,C] holds a finite set's values, and coarse a few of them. floor is σr²/σ². stiffness holds each strip
    near its present direction. A turn from 0 to 1 adds a wide search; a negative one leaves it out.
    """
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
        pull = _stiffen(form, weights[strip], stiffness)
        if kind == Kind.FREE:
            best = leading_vector(form, weights[strip], _POWER_STEPS)
            scale = max(1.0, _FREE_MARGIN * math.sqrt(floor)) / math.sqrt(energy(best))
        else:
            for i in range(size):  # so that the pull costs a turn, and does not reward brightness
                form[i, i] -= pull
            best, scale = _best_weights(form, weights[strip], kind, table[strip], coarse[strip], floor, turn), 1.0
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
    distances = np.empty(codes, np.int64)  # ranked, so that the loop over them runs on vector instructions
    for strip in range(strips):
        for i in range(size):
            farthest = 0
            for code in range(codes):
                distances[code] = -UNRANKED
            for pick in range(count):
                value = picked[strip, i, pick] = table[strip, i, farthest]
                largest = UNRANKED
                for code in range(codes):
                    distance = min(ranked(squared(table[strip, i, code] - value), code), distances[code])
                    distances[code], largest = distance, max(largest, distance)
                farthest = place_of(largest)
    return picked


@kernel(_TABLE, complex128[:, ::1])
def nearest_places(table: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """[K,L] where in table [K,L,C] each element's value is nearest to its target [K,L]; the first if several are."""
    strips, size, codes = table.shape
    places = np.empty((strips, size), np.int64)
    for strip in range(strips):
        for i in range(size):
            best, target = UNRANKED, targets[strip, i]
            for code in range(codes):
                best = max(best, ranked(-squared(table[strip, i, code] - target), code))
            places[strip, i] = place_of(best)
    return places
