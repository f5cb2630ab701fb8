"""A job's time, and the index of its next capture. On the twin they are one, so the scene moves while a run waits."""

import math

from dmactl.equipment import Clock
from dmactl.settings import Bench

_ROUNDING = 1e-6  # of a capture's time


class Timeline:
    """A clock that also numbers the captures, one after another."""

    def __init__(self, clock: Clock, next_index: int = 0) -> None:
        self._clock, self.next_index = clock, next_index

    def now(self) -> float:
        return self._clock.now()

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)

    def take_index(self) -> int:
        self.next_index += 1
        return self.next_index - 1


class VirtualTimeline(Timeline):
    """A capture takes `capture_s`, computing takes nothing, and a wait passes over the indices that it covers."""

    def __init__(self, capture_s: float, next_index: int = 0) -> None:
        self._capture_s, self.next_index = capture_s, next_index

    def now(self) -> float:
        return self.next_index * self._capture_s

    def sleep(self, seconds: float) -> None:
        self.next_index += max(math.ceil(seconds / self._capture_s - _ROUNDING), 0)


def timeline_for(bench: Bench, clock: Clock, next_index: int = 0) -> Timeline:
    """Virtual where the channel is simulated, so that results do not depend on the computer's speed."""
    if bench.sounder_backend.simulated:
        return VirtualTimeline(bench.twin.capture_time, next_index)
    return Timeline(clock, next_index)
