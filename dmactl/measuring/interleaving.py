"""Holding designs on the array in turns, for as many captures as a question needs."""

from collections.abc import Callable, Sequence

import numpy as np

from dmactl.equipment import Reading
from dmactl.measuring.metering import Meter, WhiteCaptures, mean_of
from dmactl.measuring.sounding import Capturer
from dmactl.model import Progress, no_progress

FEWEST_CAPTURES = 4
_SLOW_S = 0.5  # for one capture
_PRECISE = 0.005  # the relative standard error at which a slow sounder has said enough
_BLOCK = 4  # captures in one turn, since a live stream loses its latency at each new frame
_LOOK_AGAIN = 1.3  # times as many captures


class Interleaver:
    """Captures through [K,L] patterns in the order A B B A, which cancels a steady drift.

    Capture t of one pattern is close in time to capture t of the others. Equal patterns share their captures.
    """

    def __init__(self, capturer: Capturer, meter: Meter, patterns: Sequence[np.ndarray]) -> None:
        self._capturer, self._meter, self._patterns = capturer, meter, patterns
        self._readings: dict[bytes, tuple[np.ndarray, list[Reading]]] = {_key(codes): (codes, []) for codes in patterns}

    @property
    def slow(self) -> bool:
        """Then a few captures that agree show a channel that holds still, and not just one long fade."""
        return self._capturer.sounder.slow_captures or self._capturer.seconds_each >= _SLOW_S

    def is_precise(self, which: int, covariances: np.ndarray, *, checked: bool = True) -> bool:
        """Whether a slow sounder may stop here."""
        if not self.slow:
            return False
        mean = mean_of(self.efficiencies(which, covariances, checked=checked))
        return mean.standard_error <= _PRECISE * abs(mean.value)

    def efficiencies(self, which: int, covariances: np.ndarray, *, checked: bool = True) -> np.ndarray:
        return self._meter.efficiencies(self.white(which), covariances, checked=checked)

    def count(self, which: int = 0) -> int:
        return len(self._readings[_key(self._patterns[which])][1])

    def white(self, which: int) -> WhiteCaptures:
        return self._meter.whiten(*self._readings[_key(self._patterns[which])])

    def take(
        self, most: int, enough: Callable[[], bool], progress: Progress = no_progress, only: int | None = None
    ) -> None:
        """Until each pattern, or `only` one, has `most` captures, or `enough()`, which is asked now and then."""
        held = list(self._readings.values()) if only is None else [self._readings[_key(self._patterns[only])]]
        ask_at = FEWEST_CAPTURES
        while (count := len(held[0][1])) < most:
            if count >= ask_at:
                if enough():
                    break
                ask_at = int(count * _LOOK_AGAIN)
            block = 1 if self.slow else min(max(count // 2, 1), _BLOCK)
            for codes, readings in (*held, *held[::-1]):
                for _ in range(min(block, most - len(readings))):
                    readings.append(self._capturer.capture(codes))
                    progress(sum(len(each) for _, each in held), most * len(held))
        progress(most * len(held), most * len(held))


def _key(codes: np.ndarray) -> bytes:
    return codes.astype(np.int64).tobytes()
