"""Hold a pattern, and get one fresh reading in dB."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dmactl.equipment import DMAArray, LevelSounder, NoReadingError
from dmactl.errors import EquipmentError
from dmactl.measuring.timeline import Timeline
from dmactl.power import Level, Role

_MOST_UNKNOWN_AT_FIRST, _MOST_UNKNOWN = 12, 40  # in a row: before the source has given any number, and after
_MOST_ALIKE = 60  # patterns in a row that read exactly the same
_TAKES = 3


@dataclass(frozen=True)
class Lag:
    """What must pass after a new pattern before a reading shows it alone."""

    seconds: float = 0.0
    readings: int = 0

    def __str__(self) -> str:
        parts = [f"{self.seconds:.2g} s"] * (self.seconds > 0) + [
            f"{self.readings} reading{'s' * (self.readings > 1)}"
        ] * (self.readings > 0)
        return " and ".join(parts) or "none"


class LevelReader:
    """`read` is all that most jobs need, after `find_lag` unless the lag is known. `levels` holds every reading."""

    def __init__(
        self,
        array: DMAArray,
        sounder: LevelSounder,
        timeline: Timeline,
        lag: Lag | None = None,
        on_level: Callable[[Level], None] = lambda level: None,
    ) -> None:
        self.array, self.timeline, self._sounder, self._on_level = array, timeline, sounder, on_level
        self.lag = lag if sounder.may_lag else lag or Lag()
        self.levels: list[Level] = []
        self.last_fault = ""  # what the source did when it last gave no number
        self._held: np.ndarray | None = None
        self._first = self._sitting = self._unknown = 0  # this sitting's first reading; and unknown ones in a row

    def take_up(self, levels: list[Level], lag: Lag | None) -> None:
        """Go on from the readings of a job that was interrupted."""
        self.levels, self._first, self._sitting = list(levels), len(levels), levels[-1].sitting + 1
        if lag := self.lag or lag:
            self.set_lag(lag)

    def set_lag(self, lag: Lag) -> None:
        """With none, the readings that showed that are as good as any."""
        self.lag = lag
        if lag == Lag():
            self.levels[:] = [replace(each, role="probe") if each.role == "lag" else each for each in self.levels]

    def read(self, codes: np.ndarray, role: Role = "probe") -> float:
        """Decibels through [K,L] codes, or NaN if the source has none, or only repeats its last value."""
        lag, changed = self.lag or Lag(), self.hold(codes)
        if lag.seconds:  # for an unchanged pattern too, or the reading may be the last one over again
            self.wait(lag.seconds)
        for _ in range(lag.readings * changed):
            self.take(codes, "discarded")
        db = self.take(codes, role)
        if role == "probe":
            self._check_moving()
        return db if self.levels[-1].role == role else np.nan

    def hold(self, codes: np.ndarray) -> bool:
        """Put [K,L] codes on the array, unless they are the last that this sent. True if they were sent."""
        if self._held is not None and np.array_equal(self._held, codes):
            return False
        self._held = None
        self._held = self.array.apply(codes)
        return True

    def wait(self, seconds: float) -> None:
        self.timeline.sleep(seconds)

    def take(self, codes: np.ndarray, role: Role) -> float:
        """The next reading through [K,L] codes, with no regard for the lag."""
        for _ in range(_TAKES):
            self.hold(codes)
            try:
                db = self._sounder.level(self.timeline.take_index())
            except NoReadingError as fault:
                db, self.last_fault = np.nan, str(fault)
            if np.array_equal(self.array.read(), codes):  # a board that restarted meanwhile would spoil it unseen
                break
            self._held = None
        else:
            raise EquipmentError(
                f"the array lost its pattern during a reading, {_TAKES} times running. Check the board's supply, and "
                "that its watchdog is longer than a reading."
            )
        stale = role != "lag" and self._is_stale(codes, db)
        self.levels.append(Level(np.array(codes), db, "discarded" if stale else role, self._sitting))
        self._on_level(self.levels[-1])
        self._unknown = self._unknown + 1 if np.isnan(db) else 0
        if self._unknown >= (
            _MOST_UNKNOWN if self._unknown < len(self.levels) - self._first else _MOST_UNKNOWN_AT_FIRST
        ):
            raise EquipmentError(f"the source gave no number {self._unknown} times running: {self.last_fault}")
        return db

    def _is_stale(self, codes: np.ndarray, db: float) -> bool:
        """A source with many digits does not give another pattern the same value. One with few may."""
        if not self.levels or self.levels[-1].db != db or np.array_equal(self.levels[-1].codes, codes):
            return False
        values = np.array([each.db for each in self.levels[-100:] if not np.isnan(each.db)])
        changes = values[1:][np.diff(values) != 0]
        return len(changes) >= 10 and len(set(changes)) > 0.9 * len(changes)

    def _check_moving(self) -> None:
        recent = self.levels[self._first :][-_MOST_ALIKE * (1 + (self.lag or Lag()).readings) :]
        if len({each.db for each in recent}) == 1 and len({each.codes.tobytes() for each in recent}) >= _MOST_ALIKE:
            raise never_moves(recent)


def never_moves(levels: list[Level]) -> EquipmentError:
    count, db = len({each.codes.tobytes() for each in levels}), np.nanmax([each.db for each in levels])
    return EquipmentError(
        f"the number never moves: {count} different patterns all read {db:.4g} dB. Check that the source is updating "
        "and above its floor, that it listens through the array, and that the board is powered. If it takes longer "
        "than a few seconds to update, set sounder.lag."
    )
