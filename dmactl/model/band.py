"""Frequencies that travel with the data. Narrowband is a band of one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

_FREQUENCY_TOLERANCE = 5e-4  # under 2° of phase for an element with a Q of 30


def same_carrier(frequency_hz: float, carrier_hz: float) -> bool:
    return abs(frequency_hz / carrier_hz - 1) <= _FREQUENCY_TOLERANCE


@dataclass(frozen=True, eq=False)
class Band:
    frequencies_hz: np.ndarray  # [F] rising

    @classmethod
    def of(cls, frequencies_hz: ArrayLike) -> Self:
        """Of one frequency, or several."""
        return cls(np.atleast_1d(np.asarray(frequencies_hz, float)))

    def covers(self, frequency_hz: float) -> bool:
        """Whether what is known over this band holds at that frequency."""
        return same_carrier(frequency_hz, float(np.clip(frequency_hz, *self.frequencies_hz[[0, -1]])))
