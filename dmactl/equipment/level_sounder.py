"""A LevelSounder: a modem, a meter or a log, which gives one number for each pattern."""

from abc import abstractmethod

from dmactl.equipment.sounder import Reading, Sounder
from dmactl.equipment.turntable import Turntable
from dmactl.errors import EquipmentError, InputError


class NoReadingError(EquipmentError):
    """The source had no number this time, as when a bad pattern drops the link. The message says what it did."""


class LevelSounder(Sounder):
    """Its settings are `LevelSettings`."""

    may_lag = True  # false if a reading surely begins after it is asked for

    @abstractmethod
    def level(self, index: int) -> float:
        """Decibels, from a number that arrives after this call, or NoReadingError. `index` is as for `capture`."""

    def stands_on(self, turntable: Turntable) -> None:
        """Told before a scan. Only a simulated source has to know."""

    def capture(self, index: int) -> Reading:
        raise InputError(
            "this sounder gives one number for each pattern, and this job needs the phase at each output. "
            "`dmactl run` and `dmactl measure` work from one number."
        )

    def health_checks(self) -> list[tuple[str, bool, str]]:
        try:
            return [("reading", True, f"the level is {self.level(0):.1f} dB.")]
        except NoReadingError as fault:
            return [("reading", False, f"there is none through the pattern that the array holds: {fault}")]
