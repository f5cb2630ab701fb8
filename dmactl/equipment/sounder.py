"""A Sounder: whatever says what the array's outputs receive."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dmactl.equipment.array import DMAArray
from dmactl.equipment.base import Equipment
from dmactl.settings import Bench, find_backend


@dataclass(frozen=True, eq=False)
class Reading:
    """The channel from every user antenna to the K outputs, through the weights in force."""

    outputs: np.ndarray  # [U,K,N] complex amplitude gain
    noise_variance: np.ndarray  # [K] of each entry of `outputs`
    noise_covariance: np.ndarray | None = None  # [K,K] between the outputs, if known; its diagonal is `noise_variance`


class Sounder(Equipment):
    """Receives the users' pilots at the array's K outputs."""

    pilot_energy_w: float | None = None  # a reading's noise times this is watts in link.bandwidth; None: the bench's

    @abstractmethod
    def capture(self, index: int) -> Reading:
        """One reading. `index` counts captures from the start of the run or campaign; only a simulation needs it."""


def open_sounder(bench: Bench, array: DMAArray, seed: int = 0) -> Sounder:
    """Connect to the bench's sounder, which listens through `array`. `seed` picks a simulated channel."""
    sounder: Sounder = find_backend("sounder", bench.sounder.backend).open(bench, array, seed)
    return sounder
