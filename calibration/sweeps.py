"""Raw S21 against bias and frequency, as the VNA or the user's files give it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError

Place = tuple[int, int]  # (microstrip, element), from 0

_ROUNDING = 1e-6  # files and instruments round their frequencies by up to this share


@dataclass(frozen=True, eq=False)
class BiasSweep:
    """One element stepped through its bias points."""

    volts: np.ndarray  # [B] strictly rising
    s21: np.ndarray  # [B,F]

    @property
    def variation(self) -> float:
        """How far the bias moves S21: its standard deviation, as a root mean square over frequency."""
        return float(np.sqrt(self.s21.var(0, ddof=1).mean()))

    def only(self, points: np.ndarray) -> "BiasSweep":
        return BiasSweep(self.volts[points], self.s21[points])


@dataclass(frozen=True, eq=False)
class Patterns:
    """Every output's S21 under P patterns of the whole array."""

    codes: np.ndarray  # [P,K,L]
    s21: np.ndarray  # [P,O,F]


@dataclass(frozen=True, eq=False)
class Sweeps:
    """All that a calibration is made from."""

    frequencies_hz: np.ndarray  # [F] rising
    elements: Mapping[Place, BiasSweep]  # every element; only (0, 0) if all are alike; none if only patterns were swept
    summed: bool  # S21 runs from the probe through a whole microstrip; otherwise it is the element's own response
    noise_variance: float = 0.0  # of one S21 value; 0 if unknown
    parked: np.ndarray | None = None  # [O,F] with every element at `parked_volts`
    parked_volts: float = 0.0
    training: Patterns | None = None
    held_out: Patterns | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """(K, L)."""
        strip, element = max(self.elements)
        return strip + 1, element + 1


def check_covers(frequencies_hz: np.ndarray, frequency_hz: float, source: object) -> None:
    low, high = frequencies_hz[0], frequencies_hz[-1]
    if not low * (1 - _ROUNDING) <= frequency_hz <= high * (1 + _ROUNDING):
        raise InputError(
            f"{source} covers {low / 1e9:.9g} to {high / 1e9:.9g} GHz, so {frequency_hz / 1e9:.9g} GHz is outside the "
            "sweep. Name a frequency inside it with --frequency or array.frequency."
        )


def at_frequency(frequencies_hz: np.ndarray, s21: np.ndarray, frequency_hz: float) -> np.ndarray:
    """[...] from s21 [...,F], at a frequency that the sweep covers."""
    above = int(np.searchsorted(frequencies_hz, frequency_hz))
    if above in (0, len(frequencies_hz)):
        return s21[..., max(above - 1, 0)]
    near = np.arange(max(above - 2, 0), min(above + 2, len(frequencies_hz)))
    step_hz = frequencies_hz[above] - frequencies_hz[above - 1]
    if not np.allclose(np.diff(frequencies_hz[near]), step_hz, rtol=0.2):  # a cubic would overshoot across a gap
        near = np.array([above - 1, above])
    offsets = (frequencies_hz[near] - frequency_hz) / step_hz
    # A cable's delay turns the phasor from point to point, which a polynomial would not follow.
    turn = np.angle(np.vdot(s21[..., above - 1], s21[..., above]))
    weights = np.linalg.inv(np.vander(offsets, increasing=True))[0]
    return s21[..., near] @ (weights * np.exp(-1j * turn * offsets))


def thinned(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def decibels(error_power: float, power: float) -> float:
    """A ratio of powers, kept finite so that it can stand in JSON."""
    return float(10 * np.log10(np.clip(error_power / max(power, np.finfo(float).tiny), 1e-15, 1e15)))


def nmse_db(predicted: np.ndarray, measured: np.ndarray) -> float:
    return decibels((abs(predicted - measured) ** 2).mean(), (abs(measured) ** 2).mean())
