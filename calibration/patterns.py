"""Bias patterns for a board that nothing is known of yet, but whether its elements are varactors or switches."""

import numpy as np

from dmactl.settings import ArraySettings, BiasSettings

_JUNCTION_VOLTS = 1.0  # about where any varactor's curve bends
_BEYOND = 1.15  # tunings are drawn a little past the range, since designs leave many elements at its ends
_NARROWEST = 0.4  # of the range: a pattern that keeps to so little of it may have every element near resonance
_DISORDER = 0.1  # turns, in a beam pattern's phase


def tuning_of_codes(bias: BiasSettings) -> np.ndarray:
    """[all codes] from −1 to 1, in about even steps of a varactor's resonant frequency: it is steep near 0 V.

    A switch's states are simply spread evenly.
    """
    if bias.switched:
        return np.linspace(-1, 1, bias.top_code + 1)
    effort = np.cumsum((abs(bias.volts(np.arange(bias.top_code + 1))) + _JUNCTION_VOLTS) ** -0.5)
    return 2 * (effort - effort[0]) / (effort[-1] - effort[0]) - 1


def bias_points(bias: BiasSettings, count: int) -> np.ndarray:
    """`count` rising codes, or all if there are fewer: both ends, and evenly spaced in tuning."""
    codes = np.arange(bias.top_code + 1)
    if count >= len(codes):
        return codes
    ideal = np.interp(np.linspace(-1, 1, count), tuning_of_codes(bias), codes).round().astype(int)
    # Points that round to one code are pushed apart.
    rank = np.arange(count)
    return np.maximum.accumulate(ideal - rank).clip(max=len(codes) - count) + rank


def array_patterns(array: ArraySettings, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count,K,L] codes. In turn they are random, as sounding's are, and periodic, as a design's beams are."""
    strip, element = np.indices(array.shape)
    across, along, start = rng.random((3, count, 1, 1))
    turns = across * strip + along * element + start + _DISORDER * rng.standard_normal((count, *array.shape))
    shares = np.where(np.arange(count)[:, None, None] % 2, turns % 1, rng.random((count, *array.shape)))
    if array.bias.switched:  # a quarter lean to the first state or the last, which shows what each does to the rest
        lean = np.where(np.arange(count)[:, None, None] % 4 == 2, np.exp(rng.uniform(-1, 1, (count, 1, 1))), 1)
        return (shares**lean * (array.bias.top_code + 1)).astype(np.int64).clip(max=array.bias.top_code)
    width = np.where(np.arange(count)[:, None, None] % 4 == 2, rng.uniform(_NARROWEST, 1, (count, 1, 1)), _BEYOND)
    centre = (1 - width).clip(min=0) * rng.uniform(-1, 1, (count, 1, 1))
    tuning = tuning_of_codes(array.bias)
    return np.searchsorted((tuning[1:] + tuning[:-1]) / 2, centre + width * (2 * shares - 1))
