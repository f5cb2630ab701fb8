"""What is known of a channel over a band. Subcarriers are more draws of one link, each with its own combiner."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dmactl.model.band import evenly
from dmactl.model.combiner import Combiner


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
