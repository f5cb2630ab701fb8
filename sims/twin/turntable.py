"""The `sim` turntable back end, and how any turntable turns the twin."""

import numpy as np

from dmactl.equipment import Clock, Description, Turntable, VirtualClock
from dmactl.settings import Backend, Bench, Degrees, TurntableSettings

_DEGREES_A_SECOND = 200.0


class TwinTurntableSettings(TurntableSettings):
    backend: str = "sim"
    misalignment: Degrees = 0.0
    """The probe antenna's true azimuth at `zero`, which is hidden from the controller."""


class TwinTurntable(Turntable):
    """It takes time to turn, and stops where it is."""

    def __init__(self, bench: Bench, clock: Clock | None = None) -> None:
        super().__init__(bench.turntable or TwinTurntableSettings())
        self.clock = clock or VirtualClock()
        start = self.settings.zero + bench.vna.probe.azimuth_deg * (-1 if self.settings.reverse else 1)
        self._travel = start, start, 0.0  # from where, to where, and since when

    def describe(self) -> Description:
        return Description("dmactl twin", simulated=True)

    def move(self, degrees: float) -> None:
        self._travel = self.position(), degrees, self.clock.now()

    def position(self) -> float:
        start, goal, since = self._travel
        reach = _DEGREES_A_SECOND * (self.clock.now() - since)
        return goal if abs(goal - start) <= reach else start + float(np.sign(goal - start)) * reach

    def stop(self) -> bool:
        self.move(self.position())
        return True

    def close(self) -> None:
        """There is no connection to release."""


def turned_deg(bench: Bench, turntable: Turntable | None) -> float:
    """How far the probe antenna has truly gone round the twin, from where `vna.probe` has it."""
    if turntable is None:
        return 0.0
    settings, position = turntable.settings, turntable.position()
    azimuth = turntable.azimuth_deg if position is None else settings.azimuth(position)
    return (azimuth or 0.0) + getattr(settings, "misalignment", 0.0) - bench.vna.probe.azimuth_deg


BACKEND = Backend(TwinTurntableSettings, TwinTurntable, simulated=True)
