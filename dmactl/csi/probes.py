"""Probe patterns: which bias codes to sound the channel through."""

import numpy as np

from dmactl.core import Calibration, InputError


def probe_codes(calibration: Calibration, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count,K,L] random codes from a [K,L,C] table, whose responses spread evenly along each element's curve.

    Codes drawn evenly would mostly leave a varactor far off resonance, where it is dim and hardly changes.
    The first patterns do not depend on `count`, so a campaign can be made longer.
    """
    if count < 1:
        raise InputError(f"sounding needs at least 1 probe pattern, not {count}.")
    shape = calibration.response.shape[:2]
    draws = rng.random((count, *shape))
    patterns = np.empty(draws.shape, np.int64)
    for strip, element in np.ndindex(shape):
        steps = np.pad(abs(np.diff(calibration.response[strip, element])), 1, mode="constant")
        lengths = steps[:-1] + steps[1:] if steps.any() else np.ones(len(calibration.codes))
        along = np.cumsum(lengths)
        chosen = np.searchsorted(along[:-1], draws[:, strip, element] * along[-1], side="right")
        patterns[:, strip, element] = calibration.codes[chosen]
    return patterns
