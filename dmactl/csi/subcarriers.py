"""Choosing among a wideband sounder's subcarriers, and taking them as narrowband captures."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dmactl.model import Captures, Combiner, evenly

FITTED_SUBCARRIERS = 48  # more would add nothing to a mean over the band
_MOST_NUMBERS = 1 << 24  # in one array of a fit
_BURST = 40  # times the usual power of a subcarrier
_OFF_GRID = 0.01  # of the subcarriers' spacing


def spread(frequencies_hz: np.ndarray, most: int, *, between: bool = False) -> np.ndarray:
    """The places of at most `most` frequencies, evenly over the band.

    On an OFDM grid they are a fixed step apart, across its gaps too, so a timing offset of any size stays one slope.
    `between` gives those half a step on.
    """
    if len(frequencies_hz) <= most:
        return np.arange(len(frequencies_hz))
    steps = (frequencies_hz - frequencies_hz[0]) / np.diff(frequencies_hz).min()
    grid = np.rint(steps).astype(int)
    stride = grid[-1] // most + 1
    chosen = np.flatnonzero(grid % stride == (grid[-1] % stride // 2 + between * (stride // 2)) % stride)
    on_grid = abs(steps - grid).max() < _OFF_GRID and len(chosen) > most // 3
    return chosen if on_grid else evenly(len(frequencies_hz), most)


def staggered(count: int, subcarriers: int, each: int = 1) -> np.ndarray:
    """[count,each] places that lie far apart within a capture, and cover the band in any run of captures."""
    starts = np.arange(count)[:, None] * (5**0.5 - 1) / 2 % 1
    return ((starts + np.arange(each)) * subcarriers / each).astype(int)


def fitted_subcarriers(captures: Captures) -> int:
    """How many there is memory for. Only very many captures of a large array have fewer than FITTED_SUBCARRIERS."""
    each = max(captures.captures[:, 0].size, captures.combiner.blocks.size)
    return int(np.clip(_MOST_NUMBERS // each, 1, FITTED_SUBCARRIERS))


def thinned(captures: Captures, most: int) -> Captures:
    """With at most so many subcarriers."""
    if captures.frequencies_hz is None or len(captures.frequencies_hz) <= most:
        return captures
    return at_subcarriers(captures, spread(captures.frequencies_hz, most))


def at_subcarriers(captures: Captures, chosen: np.ndarray) -> Captures:
    return replace(
        captures, captures=captures.captures[:, chosen], frequencies_hz=np.asarray(captures.frequencies_hz)[chosen]
    )


@dataclass(frozen=True, eq=False)
class _Rows(Captures):
    """Narrowband captures that are each at a frequency of their own, so that only `blocks` says what the array did."""

    blocks: np.ndarray = field(kw_only=True)
    band_gains: np.ndarray = field(kw_only=True)

    @property
    def combiner(self) -> Combiner:  # type: ignore[override]
        return Combiner(self.blocks)

    @property
    def noise_gains(self) -> np.ndarray:
        return self.band_gains

    def take(self, chosen: slice | np.ndarray) -> Captures:
        arrays: dict[str, Any] = {"blocks": self.blocks[chosen], "band_gains": self.band_gains[chosen]}
        return replace(super().take(chosen), **arrays)


def as_narrow(captures: Captures, each: int = 1, outputs: np.ndarray | None = None) -> Captures:
    """T·each narrowband captures, from `staggered` subcarriers of each in turn. `outputs` replace the captures' own."""
    count, subcarriers = captures.captures.shape[:2]
    rows, columns = np.arange(count).repeat(each), staggered(count, subcarriers, each).ravel()
    if outputs is None:  # a burst stands for its capture, so that the fit's screening sees it
        powers = np.square(abs(captures.captures)).sum((2, 3, 4))
        hit = powers.max(1) > _BURST * np.quantile(powers, 0.8)
        columns[::each][hit] = powers.argmax(1)[hit]
    return _Rows(
        (captures.captures if outputs is None else outputs)[rows, columns],
        captures.probes[rows],
        captures.noise_variance[rows],
        None if captures.codes is None else captures.codes[rows],
        noise_covariance=None if captures.noise_covariance is None else captures.noise_covariance[rows],
        blocks=captures.band_combiner.blocks[rows, columns],
        band_gains=captures.noise_gains[rows],
    )
