"""Shape-preserving interpolation of a complex response against bias, for what no resonance explains."""

from collections.abc import Callable, Iterator

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]  # volts -> complex response

_FOLDS = 4  # an interpolated value rests on two points each side, so points this far apart can be left out together
_ROUND = 0.1  # points whose distance from a centre spreads by less than this share of the radius are on a circle


def interpolate(volts: np.ndarray, values: np.ndarray) -> Curve:
    """A curve through every point, without overshoot.

    Magnitude and phase are interpolated, unless left-out points are predicted clearly better by the real and
    imaginary parts (a response that passes through zero) or by radius and angle on the points' own circle.
    """

    def left_out_error(centre: complex | None) -> float:
        return sum(
            float((abs(pchip(volts[kept], values[kept], centre)(volts[left]) - values[left]) ** 2).sum())
            for kept, left in folds(len(volts))
        )

    circle = fit_circle(values)
    centres = [0j, None] if circle is None else [0j, None, circle[0]]
    return pchip(volts, values, min(centres, key=lambda centre: left_out_error(centre) * (1 if centre == 0 else 2)))


def pchip(volts: np.ndarray, values: np.ndarray, centre: complex | None = None) -> Curve:
    """Monotone cubics of radius and angle about `centre`; without one, of the real and imaginary parts."""
    from scipy.interpolate import PchipInterpolator

    if centre is None:
        parts = PchipInterpolator(volts, np.stack([values.real, values.imag], axis=-1))
        return lambda at: parts(at) @ [1, 1j]
    polar = PchipInterpolator(volts, np.stack([abs(values - centre), np.unwrap(np.angle(values - centre))], axis=-1))
    return lambda at: centre + polar(at)[..., 0] * np.exp(1j * polar(at)[..., 1])


def folds(count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Indices (kept, left out) that leave each inner point out once. The ends stay: nothing is extrapolated."""
    for first in range(1, min(_FOLDS + 1, count - 1)):
        left = np.arange(first, count - 1, _FOLDS)
        yield np.delete(np.arange(count), left), left


def fit_circle(values: np.ndarray) -> tuple[complex, float] | None:
    """Centre and radius, if the points go at least a fair part of the way round a circle."""
    spread = values.std()
    if len(values) < 4 or spread == 0:
        return None
    points = (values - values.mean()) / spread
    terms = np.stack([2 * points.real, 2 * points.imag, np.ones(len(points))], axis=-1)
    centre = complex(*np.linalg.lstsq(terms, abs(points) ** 2)[0][:2])
    radii = abs(points - centre)
    if radii.std() > _ROUND * radii.mean() or radii.mean() > 3:
        return None
    return values.mean() + spread * centre, float(spread * radii.mean())
