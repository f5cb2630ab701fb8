"""Probe patterns: which bias codes to sound the channel through."""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration, Geometry, Statistics

UNAIMED = slice(None, None, 4)  # the patterns of `aimed_codes` that are always random
_AIMED_CODES = 64
_ELEVATIONS = 0.5  # the sine of the highest beam's


def probe_codes(calibration: Calibration, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count,K,L] random codes, whose responses spread evenly along each element's curve.

    Codes drawn evenly would mostly leave a varactor far off resonance, where it is dim and hardly changes.
    The first patterns do not depend on `count`, so a campaign can be made longer.
    """
    if count < 1:
        raise InputError(f"sounding needs at least 1 probe pattern, not {count}.")
    draws = rng.random((count, *calibration.shape))
    codes = calibration.probed_codes
    curves = calibration.response_at(codes)
    if not any(curves.strides[:2]):  # all elements share one curve
        return codes[_along_curve(curves[0, 0], draws)].astype(np.int64)
    patterns = np.empty(draws.shape, np.int64)
    for strip, element in np.ndindex(calibration.shape):
        patterns[:, strip, element] = codes[_along_curve(curves[strip, element], draws[:, strip, element])]
    return patterns


def _along_curve(curve: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Indices of the points of a curve [C] that lie these shares of its length from its start."""
    steps = np.zeros(len(curve) + 1, curve.real.dtype)
    np.abs(np.diff(curve), out=steps[1:-1])
    along = np.cumsum(steps[:-1] + steps[1:] if steps.any() else np.ones(len(curve)))
    return np.searchsorted(along[:-1], shares * along[-1], side="right")


def aimed_codes(
    calibration: Calibration, geometry: Geometry, known: Statistics | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """[count,K,L] probe patterns for one output, to which a random one shows little: it hears all directions alike.

    Those at `UNAIMED` are random, and the next are beams in random directions. The other half are matched to draws from
    what is `known`, which sets the likely designs against each other. With nothing known they are like the first half.
    """
    patterns, codes = probe_codes(calibration, count, rng), calibration.coarse_codes(_AIMED_CODES)
    responses = calibration.response_at(codes)
    users = [] if known is None else np.flatnonzero(known.mode_gains.any((1, 2))).tolist()
    for place, pattern in enumerate(patterns):
        if known is not None and users and place % 4 > 1:
            user = rng.choice(users)
            amplitudes = np.sqrt(known.mode_gains[user].sum(1))
            field = known.modes[user] @ (amplitudes * (rng.standard_normal((len(amplitudes), 2)) @ [1, 1j]))
        elif place % 2:
            direction = np.arcsin(rng.uniform(-1, 1, 2) * (1, _ELEVATIONS))
            field = geometry.steering(*direction) * np.exp(2j * np.pi * rng.random())
        else:
            continue
        pattern[:] = codes[(responses * field.reshape(*pattern.shape, 1)).real.argmax(-1)]
    return patterns
