"""A Turntable under the array. With it at θ, the probe antenna is at azimuth θ."""

from abc import abstractmethod

from dmactl.equipment.base import Equipment
from dmactl.equipment.clock import Clock, SystemClock
from dmactl.equipment.reservation import check_all_jobs
from dmactl.errors import EquipmentError, InputError, warn
from dmactl.settings import Bench, TurntableSettings, find_backend

_POLL_S = 0.05
_STALL_S = 5.0  # without moving, short of its goal
_STILL = 0.2  # of the tolerance, between two looks


class Turntable(Equipment):
    """A back end writes `move`, and what it can of `position`, `moving` and `stop`. Jobs call only `turn_to`.

    A back end's angles are degrees on the turntable's own scale. Opening it must not move it.
    """

    clock: Clock = SystemClock()
    by_hand = False  # whether somebody is prompted for each move
    azimuth_deg: float | None = None  # where `turn_to` last left it

    def __init__(self, settings: TurntableSettings) -> None:
        self.settings = settings

    @abstractmethod
    def move(self, degrees: float) -> None:
        """Start towards an angle that is within the limits. With no `position` or `moving`, return on arrival."""

    def position(self) -> float | None:
        """Where it is now, if it can say."""
        return None

    def moving(self) -> bool:
        """Whether it says that it is still on its way."""
        return False

    def stop(self) -> bool:
        """Halt at once. False if it has no way to."""
        return False

    def turn_to(self, azimuth_deg: float) -> None:
        """Return once it stands still there. Whatever cuts that short, Ctrl-C and `dmactl safe` too, stops it."""
        goal = self.settings.reading(azimuth_deg)
        check_all_jobs()
        start = self.position()  # one that cannot answer is not set moving
        if start is None and azimuth_deg == self.azimuth_deg:
            return
        self.azimuth_deg = None
        try:
            self.move(goal)
            self._await(start, goal)
        except BaseException:
            try:
                self.stop()
            except EquipmentError as fault:
                warn(f"the turntable may still be moving: {fault}")
            raise
        self.clock.sleep(self.settings.settle)
        self.azimuth_deg = azimuth_deg

    def check_still(self) -> None:
        """After `turn_to`: EquipmentError if it says that it has left that azimuth."""
        assert self.azimuth_deg is not None
        goal, now = self.settings.reading(self.azimuth_deg), self.position()
        if now is not None and abs(_turn(goal, now)) > self.settings.tolerance:
            raise EquipmentError(
                f"the turntable went from {goal:g}° to {now:g}° during a measurement, which was dropped. Check that "
                "nothing else drives it, and that no cable pulls on it."
            )

    def _await(self, start: float | None, goal: float) -> None:
        settings, last, mark = self.settings, start, start or 0.0
        low, high = settings.limits
        began = moved = self.clock.now()
        while True:
            check_all_jobs()
            busy, now = self.moving(), self.position()
            if now is None or last is None or start is None:
                if not busy:
                    return
            else:
                still = abs(_turn(last, now)) <= _STILL * settings.tolerance
                if still and not busy and abs(_turn(goal, now)) <= settings.tolerance:
                    return
                if _beyond(now, low, high) > _beyond(start, low, high) + settings.tolerance:
                    raise EquipmentError(
                        f"the turntable was sent to {goal:g}°, but is at {now:g}°, past its limits. Check that it "
                        "takes absolute angles in degrees, and does not go round the other way."
                    )
                if busy or abs(_turn(mark, now)) > _STILL * settings.tolerance:  # a slow one seems still in one look
                    mark, moved = now, self.clock.now()
                elif self.clock.now() - moved > _STALL_S:
                    raise EquipmentError(
                        f"the turntable stands at {now:g}°, and does not reach {goal:g}°. Check that nothing holds it, "
                        "and the command that moves it. If that is near enough, raise turntable.tolerance."
                    )
                last = now
            if self.clock.now() - began > settings.travel:
                raise EquipmentError(
                    f"the turntable did not arrive at {goal:g}° within {settings.travel:g} s. If it is that slow, "
                    "raise turntable.travel."
                )
            self.clock.sleep(_POLL_S)


def _turn(start: float, end: float) -> float:
    """The shorter way round: some report −10° as 350°."""
    return (end - start + 180) % 360 - 180


def _beyond(degrees: float, low: float, high: float) -> float:
    return max(abs(_turn((low + high) / 2, degrees)) - (high - low) / 2, 0.0)


def open_turntable(bench: Bench) -> Turntable:
    """The bench's turntable, which stays where it is."""
    if bench.turntable is None:
        raise InputError("the bench has no turntable. Add a `turntable` section: see docs/patterns.md.")
    backend = find_backend("turntable", bench.turntable.backend)
    if backend.simulated and not bench.array_backend.simulated:
        raise InputError("turntable.backend is the twin's, which cannot turn this array. Name yours, or remove it.")
    turntable = backend.open(bench)
    if not isinstance(turntable, Turntable):
        raise InputError(f"the turntable back end '{bench.turntable.backend}' must open a dmactl.Turntable.")
    return turntable
