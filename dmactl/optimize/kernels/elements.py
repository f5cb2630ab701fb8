"""One strip's problem: maximise q B qᴴ / (‖q‖² + floor) over the weights q [L] that its elements can take.

`floor` is the receiver's noise over the elements' noise. `table` [L,C] lists each element's values where the set is
finite.
"""

import cmath
import math

import numpy as np

from dmactl.optimize.kernels.algebra import UNRANKED, energy, place_of, ranked, squared
from dmactl.optimize.kernels.compiler import helper
from dmactl.optimize.kinds import HIGHEST_AMPLITUDE, LOWEST_AMPLITUDE, Kind

_ROTATIONS, _BRIGHTNESSES, _SEARCH_PASSES = 8, (1.5, 0.7, 0.2), 2
_TRIALS = _ROTATIONS * len(_BRIGHTNESSES)
_DARKEST = 1e-6  # a step that leaves less of a strip's noise would leave a quotient of rounding errors
# A NumPy integer, because numba compiles a function afresh for each literal that it is called with.
_SEARCH_STEPS = np.int64(30)


@helper
def _best_value(kind: int, table: np.ndarray, element: int, pull: complex, curvature: float) -> complex:
    """The allowed x that maximises 2 Re(x·conj(pull)) + curvature·|x|². At curvature −1, the nearest to `pull`."""
    if kind == Kind.LORENTZIAN:  # on this circle |x|² = Im x, so the score is linear
        slope = complex(2 * pull.real, 2 * pull.imag + curvature)
        size = math.sqrt(squared(slope))
        return 0.5j + slope * (0.5 / size) if size > 0 else 1j
    if kind == Kind.AMPLITUDE:
        low, high = LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE
        if curvature < 0:
            return complex(min(max(-pull.real / curvature, low), high), 0)
        return complex(high if 2 * pull.real + curvature * (low + high) > 0 else low, 0)
    best = UNRANKED
    for code in range(table.shape[1]):
        x = table[element, code]
        score = x.real * (2 * pull.real + curvature * x.real) + x.imag * (2 * pull.imag + curvature * x.imag)
        best = max(best, ranked(score, code))
    return table[element, place_of(best)]


@helper
def _apply(form: np.ndarray, weights: np.ndarray, field: np.ndarray) -> tuple[float, float]:
    """Set field = q B. Returns q B qᴴ and ‖q‖²."""
    for i in range(len(weights)):
        field[i] = 0
    for i in range(len(weights)):
        weight = weights[i]
        for j in range(len(weights)):
            field[j] += weight * form[i, j]
    signal = norm = 0.0
    for i in range(len(weights)):
        signal += field[i].real * weights[i].real + field[i].imag * weights[i].imag
        norm += squared(weights[i])
    return signal, norm


@helper
def polish(
    form: np.ndarray, weights: np.ndarray, kind: int, table: np.ndarray, floor: float, passes: np.int64
) -> float:
    """Improve the weights one element at a time. Returns their quotient."""
    field = np.empty(len(weights), np.complex128)
    signal, noise = _apply(form, weights, field)
    noise += floor
    quotient = signal / noise if noise > 0 else 0.0
    for _ in range(passes):
        before = quotient
        for i in range(len(weights)):
            old, own = weights[i], form[i, i].real
            pull = field[i] - own * old
            # Dinkelbach's step: it finds a better value whenever there is one.
            new = _best_value(kind, table, i, pull, own - quotient)
            step, growth = new - old, squared(new) - squared(old)
            gain = 2 * (step.real * pull.real + step.imag * pull.imag) + own * growth
            if gain > quotient * growth and noise + growth > _DARKEST * noise:
                weights[i] = new
                signal += gain
                noise += growth
                quotient = signal / noise
                for j in range(len(weights)):
                    field[j] += step * form[i, j]
        if quotient - before <= 1e-6 * quotient:
            break
    return quotient


@helper
def leading_vector(form: np.ndarray, near: np.ndarray, steps: np.int64) -> np.ndarray:
    """The direction q [L] that maximises q B qᴴ, by power iteration from `near`."""
    size = len(near)
    vector, field = np.empty(size, np.complex128), np.empty(size, np.complex128)
    norm = energy(near)
    nudge = 1e-4 * math.sqrt(norm / size) if norm > 0 else 1 / math.sqrt(size)
    for i in range(size):  # a chirp, in case `near` has no part along the answer
        vector[i] = near[i] + complex(nudge * math.cos(i * i), nudge * math.sin(i * i))
    previous = 0.0
    for _ in range(steps):
        signal, norm = _apply(form, vector, field)
        length = energy(field)
        if not length > 0:
            break
        for i in range(size):
            vector[i] = field[i] * (1 / math.sqrt(length))
        if signal / norm - previous <= 1e-7 * previous:
            break
        previous = signal / norm
    return vector


@helper
def enumerate_all(form: np.ndarray, table: np.ndarray, floor: float) -> np.ndarray:
    """The best of all Cᴸ patterns."""
    size, codes = table.shape
    weights, field = np.empty(size, np.complex128), np.empty(size, np.complex128)
    best, best_quotient = weights, -math.inf
    for pattern in range(codes**size):
        for i in range(size):
            weights[i] = table[i, pattern % codes]
            pattern //= codes
        signal, norm = _apply(form, weights, field)
        quotient = signal / (norm + floor) if norm > 0 else 0.0
        if quotient > best_quotient:
            best, best_quotient = weights.copy(), quotient
    return best


@helper
def _best_values(kind: int, table: np.ndarray, element: int, aims: np.ndarray, values: np.ndarray) -> None:
    """Set values [S] to `_best_value` of each trial, for aims [3,S]: the pull's two parts, and the curvature."""
    if kind != Kind.FINITE:
        for s in range(_TRIALS):
            values[s] = _best_value(kind, table, element, complex(aims[0, s], aims[1, s]), aims[2, s])
        return
    best = np.full(_TRIALS, UNRANKED)
    for code in range(table.shape[1]):
        x = table[element, code]
        real, imag, power = 2 * x.real, 2 * x.imag, squared(x)
        for s in range(_TRIALS):
            best[s] = max(best[s], ranked(real * aims[0, s] + imag * aims[1, s] + power * aims[2, s], code))
    for s in range(_TRIALS):
        values[s] = table[element, place_of(best[s])]


@helper
def _best_trial(form: np.ndarray, targets: np.ndarray, kind: int, table: np.ndarray, floor: float) -> np.ndarray:
    """The best weights [L] after a few passes of `polish` from those nearest to targets [L,S], all trials in step."""
    size = len(form)
    weights, field = np.zeros((size, _TRIALS), np.complex128), np.zeros((2, size, _TRIALS))
    signal, noise, quotient = np.zeros(_TRIALS), np.full(_TRIALS, floor), np.zeros(_TRIALS)
    aims, values, steps = np.empty((3, _TRIALS)), np.empty(_TRIALS, np.complex128), np.empty((2, _TRIALS))
    for sweep in range(1 + _SEARCH_PASSES):  # the first takes the nearest values, whatever they give
        for i in range(size):
            own = form[i, i].real
            for s in range(_TRIALS):
                pull = complex(field[0, i, s], field[1, i, s]) - own * weights[i, s] if sweep else targets[i, s]
                aims[0, s], aims[1, s], aims[2, s] = pull.real, pull.imag, own - quotient[s] if sweep else -1.0
            _best_values(kind, table, i, aims, values)
            for s in range(_TRIALS):
                step, growth = values[s] - weights[i, s], squared(values[s]) - squared(weights[i, s])
                if sweep and not noise[s] + growth > _DARKEST * noise[s]:
                    step, growth = 0j, 0.0
                signal[s] += 2 * (step.real * field[0, i, s] + step.imag * field[1, i, s]) + own * squared(step)
                noise[s] += growth
                quotient[s] = signal[s] / noise[s] if noise[s] > 0 else 0.0
                weights[i, s] = values[s] if step != 0 else weights[i, s]
                steps[0, s], steps[1, s] = step.real, step.imag
            for j in range(size):
                entry = form[i, j]
                for s in range(_TRIALS):
                    field[0, j, s] += steps[0, s] * entry.real - steps[1, s] * entry.imag
                    field[1, j, s] += steps[0, s] * entry.imag + steps[1, s] * entry.real
    best = 0
    for s in range(_TRIALS):
        if quotient[s] > quotient[best]:
            best = s
    return weights[:, best].copy()


@helper
def search(form: np.ndarray, near: np.ndarray, kind: int, table: np.ndarray, floor: float, turn: float) -> np.ndarray:
    """The best of several short climbs. `turn`, from 0 to 1, shifts the rotations that they start from."""
    size = len(near)
    peak = HIGHEST_AMPLITUDE / 2 if kind == Kind.AMPLITUDE else 1.0 if kind == Kind.LORENTZIAN else 0.0
    brightest = 0.0
    for i in range(size):
        for code in range(table.shape[1]):
            brightest = max(brightest, squared(table[i, code]))
    peak = max(peak, math.sqrt(brightest))
    leading = leading_vector(form, near, _SEARCH_STEPS)
    targets = np.empty((size, _TRIALS), np.complex128)
    for family, brightness in enumerate(_BRIGHTNESSES):
        for step in range(_ROTATIONS):
            if family < 2 or kind == Kind.LORENTZIAN:
                aim, scale = leading, brightness * cmath.exp(2j * math.pi * (step + family / 3 + turn) / _ROTATIONS)
            else:  # these sets may lie far from any eigenvector, so also try what matches one element: a row of B
                aim, scale = form[step * size // _ROTATIONS], 1.5 + 0j
            largest = 1e-300
            for value in aim:
                largest = max(largest, squared(value))
            scale *= peak / math.sqrt(largest)
            for i in range(size):
                targets[i, family * _ROTATIONS + step] = scale * aim[i]
    return _best_trial(form, targets, kind, table, floor)
