"""Probe patterns: which bias codes to sound the channel through."""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration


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
