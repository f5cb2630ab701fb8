"""What is known of a channel over a band. Subcarriers are more draws of one link, each with its own combiner."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dmactl.model.band import evenly
from dmactl.model.combiner import Combiner
from dmactl.model.link import Link, Performance, mean_performance, whiten


@dataclass(frozen=True, eq=False)
class BandFigures:
    """What one design should give at each frequency."""

    frequencies_hz: np.ndarray  # [F]
    gain_db: np.ndarray  # [F,U] from one antenna of each user to all the outputs, path loss included
    se: np.ndarray  # [F] bit/s/Hz of all users


@dataclass(frozen=True, eq=False)
class BandChannel:
    """T equally likely draws at each of F frequencies, which stand for equal shares of the bandwidth.

    A still room is one draw, and needs frequencies as close as its echoes ask for. A fading one needs many draws at few
    frequencies. A user's phase in a draw, at a frequency, counts for nothing.
    """

    frequencies_hz: np.ndarray  # [F] rising
    snapshots: np.ndarray  # [T,F,U,M,N] amplitude gains

    def thinned(self, frequencies: int, draws: int) -> Self:
        """With at most so many of each, evenly spread."""
        kept = evenly(len(self.frequencies_hz), frequencies)
        return type(self)(self.frequencies_hz[kept], self.snapshots[evenly(len(self.snapshots), draws)[:, None], kept])

    def through(self, combiner: Combiner) -> np.ndarray:
        """[T,F,U,O,N] at the outputs of F combiners, as `ArrayModel.over` gives them."""
        return combiner.matrix[:, None] @ self.snapshots

    def performance(self, combiner: Combiner, covariances: np.ndarray, link: Link) -> Performance:
        """The mean over draws and frequencies, through F combiners."""
        white = self.through(whiten(combiner, link))
        return mean_performance(white.reshape(-1, *white.shape[2:]), covariances, link)

    def figures(self, combiner: Combiner, covariances: np.ndarray, link: Link) -> BandFigures:
        """The same at each frequency."""
        gains = (abs(self.through(combiner)) ** 2).sum((-2, -1)).mean(0) / link.antennas
        se = link.rates(self.through(whiten(combiner, link)), covariances).sum(-1).mean(0)
        return BandFigures(self.frequencies_hz, 10 * np.log10(np.maximum(gains, 1e-30)), se)
