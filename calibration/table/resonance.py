"""One element as a varactor-tuned resonance, fitted over bias and frequency at once.

    S21(V, f) = rest(f) + gain(f) / (Re z(V) − x² + j·x·Im z(V)),    x = f / carrier

z(V) is the tuning curve: (resonant frequency / carrier)², plus j times the damping, about 1/Q. `rest` and `gain` are
free at every frequency and are projected out, so cables, echoes, leakage and the other elements need no model.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from dmactl.calibration.sweeps import BiasSweep, thinned
from dmactl.calibration.table.interpolation import Curve, pchip

_FEWEST_BIASES, _FEWEST_FREQUENCIES = 4, 3
_MOST_FREQUENCIES = 101
_BAND = 0.3  # further than this from the carrier, an element has other resonances
_KNOTS = 16
_GOOD_ENOUGH = 1e-5  # a misfit of −50 dB, so that data without noise are not polished for ever
_OFF_THE_LAW = 0.05  # of the tuning range: a curve this far from the law is not a varactor's, and a spline would ring
# The varactor's ln(VJ / bias range), grading M and CP / CJO: a start, then bounds that hold any real junction.
_JUNCTION, _JUNCTION_LOW, _JUNCTION_HIGH = (-2.0, 0.6, 0.1), (-6.0, 0.1, 0.0), (4.0, 6.0, 3.0)
_EVIDENCE = 100  # noise variances that the change with frequency must explain; it then fixes `rest` to about 10 %
_MISFIT = 0.1  # share of that change which may stay unexplained, beyond the noise


@dataclass(frozen=True, eq=False)
class Resonance:
    tuning: Curve  # volts -> z
    carrier_hz: float

    def shape(self, volts: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """[V,F] response for a gain of 1."""
        return _lorentzian(self.tuning(volts), frequencies_hz / self.carrier_hz)


def fit_resonance(
    sweep: BiasSweep, frequencies_hz: np.ndarray, carrier_hz: float, noise_variance: float
) -> Resonance | None:
    """None if the sweeps show no resonance, or too little of one to tell it from the rest."""
    near = np.flatnonzero(abs(frequencies_hz / carrier_hz - 1) < _BAND)
    near = near[thinned(len(near), _MOST_FREQUENCIES)]
    if len(sweep.volts) < _FEWEST_BIASES or len(near) < _FEWEST_FREQUENCIES:
        return None
    x, change = frequencies_hz[near] / carrier_hz, sweep.s21[:, near] - sweep.s21[:, near].mean(0)
    size = np.linalg.norm(change)
    if size == 0:
        return None
    change, noise = change / size, max(noise_variance / size**2, 1e-12)
    # What is left by the best curve that keeps its shape at every frequency, and so says nothing about `rest`.
    flat_misfit = 1 - np.linalg.norm(change, 2) ** 2
    freedom = (len(change) - 2) * len(x)
    if flat_misfit < (freedom + _EVIDENCE / 2) * noise:
        return None

    tuning, misfit = _fit_tuning(sweep.volts, x, change, freedom)
    explained = flat_misfit - misfit
    if explained < _EVIDENCE * misfit / freedom or misfit - 1.5 * freedom * noise > _MISFIT * explained:
        return None
    return Resonance(tuning, carrier_hz)


def fit_gain(shape: np.ndarray, s21: np.ndarray) -> np.ndarray:
    """[...] least-squares gain in s21 = rest + gain · shape, both [B,...]."""
    centred = shape - shape.mean(0)
    return (centred.conj() * s21).sum(0) / np.maximum((abs(centred) ** 2).sum(0), np.finfo(float).tiny)


def _fit_tuning(volts: np.ndarray, x: np.ndarray, change: np.ndarray, freedom: int) -> tuple[Curve, float]:
    """The varactor law, bent by a spline if the data demand it: a hyperabrupt junction, a liquid crystal, a fault."""
    from scipy.interpolate import CubicSpline

    near_zero, far = sorted(volts[[0, -1]], key=abs)

    def share(at: np.ndarray) -> np.ndarray:
        return (at - near_zero) / (far - near_zero)

    bounds = np.r_[[-np.inf] * 4, _JUNCTION_LOW], np.r_[[np.inf] * 4, _JUNCTION_HIGH]
    law, misfit = _refine(partial(_varactor, share(volts)), _search(share(volts), x, change), bounds, x, change)

    if misfit < _GOOD_ENOUGH:
        return lambda at: _varactor(share(at), law), misfit

    knots = volts[thinned(len(volts), _KNOTS)]
    splines = CubicSpline(knots, np.eye(len(knots)))
    basis, by_law = splines(volts), _varactor(share(volts), law)
    bend, bent_misfit = _refine(
        lambda bend: by_law + basis @ bend.view(complex), np.zeros(2 * len(knots)), (-np.inf, np.inf), x, change
    )
    if misfit - bent_misfit < 3 * len(knots) * bent_misfit / freedom:  # no more than fitting noise would gain
        return lambda at: _varactor(share(at), law), misfit
    bent = by_law + basis @ bend.view(complex)
    if abs(bent - by_law).max() > _OFF_THE_LAW * np.ptp(bent.real):
        return pchip(volts, bent), bent_misfit
    return lambda at: _varactor(share(at), law) + splines(at) @ bend.view(complex), bent_misfit


def _varactor(share: np.ndarray, law: np.ndarray) -> np.ndarray:
    """z at shares of the bias range. Between its two ends it follows 1/C, for C = CJO / (1 + V/VJ)^M + CP."""
    first, last = complex(*law[:2]), complex(*law[2:4])
    elastance = 1 / ((1 + np.r_[0, 1, share] * np.exp(-law[4])) ** -law[5] + law[6])
    return first + (last - first) * (elastance[2:] - elastance[0]) / (elastance[1] - elastance[0])


def _lorentzian(tuning: np.ndarray, x: np.ndarray) -> np.ndarray:
    return 1 / (tuning.real[..., None] - x**2 + 1j * x * tuning.imag[..., None])


def _search(share: np.ndarray, x: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The best law on a coarse grid, as a start that lies in the right valley."""
    rows, columns = thinned(len(share), 12), thinned(len(x), 25)
    laws, shapes = _grid(tuple(share[rows]), tuple(x[columns]))
    overlaps = shapes @ change[np.ix_(rows, columns)].T[..., None]
    return laws[(abs(overlaps[..., 0]) ** 2).sum(0).argmax()]


@lru_cache(maxsize=4)
def _grid(share: tuple[float, ...], x: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """[G,7] laws, and their [F,G,B] shapes, centred, normalised and conjugated. Elements share one grid."""
    widths = np.geomspace(0.002, 0.25, 7)
    detunings = (-27, -9, -4, -1.5, 0, 1.5, 4, 9, 27)  # in widths, of the two ends of the bias range
    laws = np.array(
        [
            (1 + first * width, sign * width, 1 + last * width, sign * width, *_JUNCTION)
            for width, sign in itertools.product(widths, (1, -1))  # a negative width is a conjugated measurement
            for first, last in itertools.permutations(detunings, 2)
        ]
    )
    shapes = _lorentzian(np.array([_varactor(np.array(share), law) for law in laws]), np.array(x)).transpose(2, 0, 1)
    shapes = shapes - shapes.mean(-1, keepdims=True)
    return laws, np.ascontiguousarray(shapes.conj() / np.linalg.norm(shapes, axis=-1, keepdims=True))


def _refine(
    tuning: Callable[[np.ndarray], np.ndarray], start: np.ndarray, bounds: tuple, x: np.ndarray, change: np.ndarray
) -> tuple[np.ndarray, float]:
    """Parameters of `tuning` that fit `change` [B,F] best, by variable projection, and the power left over."""
    from scipy.optimize import least_squares

    def unexplained(shape: np.ndarray, values: np.ndarray) -> np.ndarray:
        values = values - values.mean(0)
        return values - fit_gain(shape, values) * (shape - shape.mean(0))

    def residuals(parameters: np.ndarray) -> np.ndarray:
        left = unexplained(_lorentzian(tuning(parameters), x), change).ravel()
        return np.concatenate([left.real, left.imag, [np.sqrt(_GOOD_ENOUGH)]])

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        """Kaufman's approximation: the gains are held while the shape moves."""
        here, step = tuning(parameters), 1e-7
        slopes = np.stack([tuning(moved) - here for moved in parameters + step * np.eye(len(parameters))], -1) / step
        shape = _lorentzian(here, x)
        pull = fit_gain(shape, change) * shape**2
        moves = pull[..., None] * (slopes.real[:, None] + 1j * x[:, None] * slopes.imag[:, None])
        left = unexplained(shape[..., None], moves).reshape(change.size, -1)
        return np.vstack([left.real, left.imag, np.zeros(len(parameters))])

    fit = least_squares(residuals, start, jacobian, bounds, x_scale="jac", ftol=1e-3, gtol=None, max_nfev=40)
    return fit.x, float(fit.fun[:-1] @ fit.fun[:-1])
