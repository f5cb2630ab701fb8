"""Frequencies that travel with the data. Narrowband is a band of one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike

_FREQUENCY_TOLERANCE = 5e-4  # under 2° of phase for an element with a Q of 30
_CUBIC = 4  # frequencies that each interpolated value is drawn from


def same_carrier(frequency_hz: float, carrier_hz: float) -> bool:
    return abs(frequency_hz / carrier_hz - 1) <= _FREQUENCY_TOLERANCE


@dataclass(frozen=True, eq=False)
class Band:
    frequencies_hz: np.ndarray  # [F] rising

    @classmethod
    def of(cls, frequencies_hz: ArrayLike) -> Self:
        """Of one frequency, or several."""
        return cls(np.atleast_1d(np.asarray(frequencies_hz, float)))

    @classmethod
    def split(cls, carrier_hz: float, bandwidth_hz: float, count: int) -> Self:
        """The centres of `count` equal parts of that bandwidth."""
        return cls(carrier_hz + bandwidth_hz * ((np.arange(count) + 0.5) / count - 0.5))

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(f"{hertz / 1e9:.5g}" for hertz in self.frequencies_hz[[0, -1]])) + " GHz"

    def covers(self, frequency_hz: float) -> bool:
        """Whether what is known over this band holds at that frequency."""
        return same_carrier(frequency_hz, float(np.clip(frequency_hz, *self.frequencies_hz[[0, -1]])))

    def grid(self, count: int) -> np.ndarray:
        """`count` even frequencies from end to end."""
        return np.linspace(self.frequencies_hz[0], self.frequencies_hz[-1], count)

    def interpolate(self, values: np.ndarray, frequency_hz: float) -> np.ndarray:
        """[...] at that frequency, by a cubic through the nearest of values [n,...] on its `grid`."""
        count, grid = min(_CUBIC, len(values)), self.grid(len(values))
        first = np.clip(np.searchsorted(grid, frequency_hz) - count // 2, 0, len(values) - count)
        near, others = grid[first : first + count], ~np.eye(count, dtype=bool)
        shares = np.where(others, (frequency_hz - near) / (near[:, None] - near + ~others), 1).prod(1)
        return np.tensordot(shares, values[first : first + count], 1)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A calibration's arrays across a band, at frequencies close enough together to be interpolated."""

    band: Band
    arrays: Mapping[str, np.ndarray]  # those that change, by name: each [n,...] on the band's grid of n frequencies
    codes: np.ndarray  # [B] rising: those along the last axis of a response or of the loads
    holdout_nmse_db: np.ndarray | None = None  # [F] at the band's own frequencies, on data that the fit never saw

    def at(self, frequency_hz: float) -> dict[str, np.ndarray]:
        return {name: self.band.interpolate(values, frequency_hz) for name, values in self.arrays.items()}

    def worst_db(self, carrier_hz: float, bandwidth_hz: float) -> float:
        """The highest held-out error across that link's band; −∞ if none is known."""
        if self.holdout_nmse_db is None:
            return -np.inf
        hertz = Band.split(carrier_hz, bandwidth_hz, 33).frequencies_hz
        return float(np.interp(hertz, self.band.frequencies_hz, self.holdout_nmse_db).max())

    def scaled(self, name: str, factors: np.ndarray) -> Self:
        return replace(self, arrays={**self.arrays, name: self.arrays[name] * factors})


def chebyshev(frequencies_hz: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """[count] nodes among these [F], and the shares [F,count] that carry what is smooth from the nodes to them."""
    middle, reach = (frequencies_hz.max() + frequencies_hz.min()) / 2, np.ptp(frequencies_hz) / 2
    nodes = chebpts1(count)
    shares = chebvander((frequencies_hz - middle) / (reach or 1), count - 1) @ np.linalg.inv(
        chebvander(nodes, count - 1)
    )
    return middle + reach * nodes, shares


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` places among `count`: the middles of equal parts, so that their mean stands for the whole."""
    kept = min(count, most)
    return ((np.arange(kept) + 0.5) * count / kept).astype(int)


def between_codes(values: np.ndarray, knots: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """[K,L,n] of values [K,L,B] at the rising `knots`, linearly: for [n] codes, or for [K,L,n] of each element's."""
    below = (np.searchsorted(knots, codes, "right") - 1).clip(0, len(knots) - 2)
    share = (codes - knots[below]) / (knots[below + 1] - knots[below])
    below = below + np.arange(0, values.size, values.shape[2]).reshape(*values.shape[:2], 1)
    flat = values.ravel()
    low, high = flat[below], flat[below + 1]
    return low + share * (high - low)
