"""When cycles start: on a fixed grid of a monotonic clock, so that lateness never adds up."""

import math
from collections.abc import Callable

from dmactl.equipment import Clock
from dmactl.settings import ScheduleSettings

_LONGEST_BACKOFF_S = 60.0
_CHECK_EVERY_S = 10.0
_ROUNDING = 1e-9  # of a period
_NAP_S = 0.1  # how soon a waiting loop notices that it should stop


class Schedule:
    """Slot n opens at the origin plus n periods. A cycle that overruns loses the slots that it covers."""

    def __init__(self, settings: ScheduleSettings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._origin = self.due = clock.now()
        self._slot = 0

    def advance(self, failures_in_a_row: int = 0) -> int:
        """Move `due` to the next free slot, past any back-off. Returns how many slots were skipped."""
        earliest = self._clock.now() + self._backoff_s(failures_in_a_row)
        if self._settings.every == 0:
            self.due = earliest
            return 0
        slot = max(self._slot + 1, math.ceil((earliest - self._origin) / self._settings.every - _ROUNDING))
        skipped, self._slot = slot - self._slot - 1, slot
        self.due = self._origin + slot * self._settings.every
        return skipped

    def wait(self, should_stop: Callable[[], bool], check: Callable[[], None] = lambda: None) -> None:
        """Until `due`. A long wait calls `check` every ten seconds."""
        checked = self._clock.now()
        while not should_stop() and (left := self.due - self._clock.now()) > 0:
            if self._clock.now() - checked >= _CHECK_EVERY_S and left > 1:
                check()
                checked = self._clock.now()
                continue
            self._clock.sleep(min(left, _NAP_S))

    def _backoff_s(self, failures: int) -> float:
        first = self._settings.backoff
        return min(first * 2.0 ** min(failures - 1, 30), max(first, _LONGEST_BACKOFF_S)) if failures else 0.0
