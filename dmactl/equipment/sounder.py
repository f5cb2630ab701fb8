"""A Sounder: whatever says what the array's outputs receive."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmactl.equipment.array import DMAArray
from dmactl.equipment.base import Equipment
from dmactl.settings import Bench


@dataclass(frozen=True, eq=False)
class Reading:
    """The channel from every user antenna to the O outputs, through the weights in force."""

    outputs: np.ndarray  # [U,O,N] complex amplitude gain; [F,U,O,N] with `frequencies_hz`
    noise_variance: np.ndarray  # [O] of each entry of `outputs`
    noise_covariance: np.ndarray | None = None  # [O,O] between the outputs, if known; its diagonal is `noise_variance`
    frequencies_hz: np.ndarray | None = None  # [F] rising, in hertz at the antenna, if it hears a band


class Sounder(Equipment):
    """Receives the users' pilots at the array's outputs. The defaults describe a radio receiver."""

    pilot_energy_w: float | None = None  # a reading's noise times this is watts in link.bandwidth; None: the bench's
    hears_link_noise = True  # false if a reading's noise is the instrument's own, as a VNA's is
    slow_captures = False  # true if captures are dear, so that as few as will do are taken. Otherwise they are timed

    @abstractmethod
    def capture(self, index: int) -> Reading:
        """One reading. `index` counts captures from the start of the run or campaign; only a simulation needs it."""

    def capture_ahead(self, index: int, move_on: Callable[[], None]) -> Reading:
        """`capture`, when another pattern follows. A sounder with work left once it has its samples may call
        `move_on`, which applies that pattern. If it then needs more samples, it must first put these codes back."""
        return self.capture(index)

    def verify_batch(self) -> None:
        """Called after the last of a batch of captures. SuspectCapturesError if some cannot be trusted."""

    def health_checks(self) -> list[tuple[str, bool, str]]:
        """For `dmactl doctor`: each one's name, whether all is well, and what was found. The array keeps its codes."""
        return []


def open_sounder(bench: Bench, array: DMAArray, seed: int = 0) -> Sounder:
    """Connect to the bench's sounder, which listens through `array`. `seed` picks a simulated channel."""
    sounder: Sounder = bench.sounder_backend.open(bench, array, seed)
    return sounder


OpenSounder = Callable[[Bench, DMAArray, int], Sounder]
