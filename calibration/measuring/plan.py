"""Which patterns a calibration puts on the array, and in which order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dmactl.core import ArraySettings, BiasSettings

Purpose = Literal["parked", "training", "element", "held_out"]

PARKED_SWEEPS, PATTERNS = 2, 12  # two parked sweeps give the noise; PATTERNS trim the table, and as many judge it
_JUNCTION_VOLTS = 1.0  # about where any varactor's curve bends


@dataclass(frozen=True, eq=False)
class Step:
    purpose: Purpose
    codes: np.ndarray  # [K,L]
    element: int | None = None  # the one that is swept


def bias_points(bias: BiasSettings, count: int) -> np.ndarray:
    """`count` rising codes, or all if there are fewer: both ends, and closer near 0 V, where a varactor is steep."""
    codes = np.arange(bias.top_code + 1)
    if count >= len(codes):
        return codes
    effort = np.cumsum((abs(bias.volts(codes)) + _JUNCTION_VOLTS) ** -0.5)
    ideal = np.interp(np.linspace(effort[0], effort[-1], count), effort, codes).round().astype(int)
    # Points that round to one code are pushed apart.
    rank = np.arange(count)
    return np.maximum.accumulate(ideal - rank).clip(max=len(codes) - count) + rank


def steps_per_microstrip(array: ArraySettings, points: int) -> int:
    return PARKED_SWEEPS + 2 * PATTERNS + array.elements * len(bias_points(array.bias, points))


def plan_microstrip(array: ArraySettings, strip: int, points: int, seed: int) -> Iterator[Step]:
    """The sweeps to take with the VNA on one microstrip. The random patterns are the same for every microstrip."""
    swept = bias_points(array.bias, points)
    parked = array.safe_codes
    training, held_out = np.random.default_rng(seed).integers(array.bias.top_code + 1, size=(2, PATTERNS, *array.shape))
    for _ in range(PARKED_SWEEPS):
        yield Step("parked", parked)
    # Training keeps to the bias points, so that the held-out patterns alone reach the codes between them.
    for codes in swept[np.searchsorted((swept[1:] + swept[:-1]) / 2, training)]:
        yield Step("training", codes)
    for element in range(array.elements):
        for code in swept:
            codes = parked.copy()
            codes[strip, element] = code
            yield Step("element", codes, element)
    for codes in held_out:  # last, so that drift shows in the verdict
        yield Step("held_out", codes)
