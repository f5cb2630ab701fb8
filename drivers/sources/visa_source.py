"""One bias source. Volts are those at the elements, except where a name says that they are the source's own."""

import math
import time
from collections.abc import Callable

import numpy as np

from dmactl.drivers.sources.visa_settings import VisaArraySettings
from dmactl.drivers.sources.wiring import DECIMALS, Wiring
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import SystemClock, pause
from dmactl.errors import EquipmentError

_POLL_S = 0.02
_STALL_S = 0.3  # at a QDAC-II's slowest slew rate, 0.01 V/s, a channel moves 3 mV in this time
_NEAR_LIMIT = 0.01  # of a channel's span: where its calibrated limit may fall short of the profile's


class BiasSource:
    """Arrays have one entry for each wired channel. Nothing that the instrument can be asked for is assumed."""

    def __init__(self, wiring: Wiring, array: VisaArraySettings) -> None:
        self.wiring, self._profile, self._channels = wiring, wiring.profile, wiring.source.channels
        self.link = VisaLink(wiring.source.address, wiring.profile, array.library, array.timeout, reserved=True)
        self._ranges_checked_on = 0
        self._ends = wiring.ends()  # [channels,2], narrowed to what the instrument says once it has been asked
        self._code_volts = array.bias.step_volts

    def reachable(self, volts: np.ndarray) -> np.ndarray:
        """The nearest volts that dmactl may send. A front panel may go further, and a calibrated limit not so far."""
        return volts.clip(*self._ends.T)

    def volts(self) -> np.ndarray:
        """What the channels are set to."""
        return self._ask_volts(self._profile.read)

    def switched_off(self) -> list[int]:
        """Positions of the channels whose outputs are off."""
        query = self._profile.is_on
        return [] if query is None else np.flatnonzero(self._ask_each(query) == 0).tolist()

    def check_ready(self) -> None:
        """EquipmentError unless every output is on, and in a range that covers the bench's."""
        if off := self.switched_off():
            raise EquipmentError(
                f"{self.wiring.place(off[0])} is switched off, and dmactl never switches an output on. Run "
                "`dmactl safe`, check the current limit, then switch it on at the instrument."
            )
        self.link.connect()
        if self._ranges_checked_on != self.link.connections:
            for position in range(len(self._channels)):
                self._check_range(position)
            self._ranges_checked_on = self.link.connections

    def learn_limits_near(self, volts: np.ndarray) -> None:
        """For parking, which no range refuses: ask for the limit of each channel that is to go right up to it."""
        ends = self.wiring.ends()
        if self._ranges_checked_on != self.link.connections or not self.link.connections:
            for position in np.flatnonzero(abs(ends.T - volts).min(0) < _NEAR_LIMIT * np.ptp(ends, axis=1)).tolist():
                if limits := self._ask_range(position):
                    low, high = self.wiring.element_volts(limits[1:])
                    if low - self._code_volts / 2 < volts[position] < high + self._code_volts / 2:
                        self._narrow(position, limits[1:])

    def send(self, volts: np.ndarray) -> None:
        """Set every channel, and check the error queue."""
        volts = self.reachable(volts)
        commands = [line for position, value in enumerate(volts) for line in self.wiring.commands(position, value)]
        self.link.command(commands, "setting its outputs", "Check each channel's range and mode on the instrument.")

    def confirm(self, wanted: np.ndarray) -> None:
        """EquipmentError unless the channels reach `wanted`, at any slew rate of their own, and their terminals too."""
        wanted = self.reachable(wanted)
        held = _follow(self.volts, wanted, self.wiring.tolerance_volts, min(_STALL_S, self.link.timeout_s))
        for position in np.flatnonzero(abs(held - wanted) > self.wiring.tolerance_volts)[:1]:
            raise EquipmentError(
                f"{self.wiring.place(position)} reads back {held[position]:.6g} V, not {wanted[position]:.6g} V. "
                "Check the channel's range and limits, and that no other program is setting it."
            )
        self.check_terminals(held)

    def check_terminals(self, settings: np.ndarray) -> None:
        """Where the source can measure its outputs, wait until those that are on have reached their settings."""
        query = self._profile.measure
        if query is None:
            return
        tolerance = self._profile.measure_tolerance * abs(self.wiring.source.gain)
        off = np.isin(np.arange(len(settings)), self.switched_off())
        measured = _follow(
            lambda: np.where(off, settings, self._ask_volts(query)), settings, tolerance, self.link.timeout_s
        )
        worst = int(abs(measured - settings).argmax())
        if abs(measured - settings)[worst] > tolerance:
            raise EquipmentError(
                f"{self.wiring.place(worst)} is set to {settings[worst]:.6g} V but measures "
                f"{measured[worst]:.3g} V. It may be at its current limit: look for a short circuit."
            )

    def _check_range(self, position: int) -> None:
        """A calibrated limit may lie just inside the nominal one. That will do if it still gives the end code."""
        if limits := self._ask_range(position):
            name, lowest, highest = limits
            slack = (self._code_volts / 2 - self.wiring.tolerance_volts) / abs(self.wiring.source.gain)
            if shortfall := self.wiring.shortfall(position, lowest, highest, slack):
                low, high = self.wiring.element_volts((lowest, highest))
                raise EquipmentError(
                    f"in its '{name}' range, {shortfall} Change the range at the instrument, for that can move the "
                    f"output, or narrow array.bias to within {low:.7g} to {high:.7g} V."
                )
            self._narrow(position, (lowest, highest))

    def _narrow(self, position: int, source_limits: tuple[float, float]) -> None:
        lowest, highest = source_limits
        inside = math.ceil(lowest * 10**DECIMALS) / 10**DECIMALS, math.floor(highest * 10**DECIMALS) / 10**DECIMALS
        self._ends[position] = self.wiring.element_volts(inside).clip(*self.wiring.ends()[position])

    def _ask_range(self, position: int) -> tuple[str, float, float] | None:
        """The name of the channel's range, and its limits in the source's own volts. None if it does not tell."""
        queries, channel = self._profile.range, self._channels[position]
        if queries is None:
            return None
        query = queries.query.format(channel=channel)
        reply = self.link.ask(query)
        names = [name for name in queries.names if name.lower() == reply.strip("\"'").lower()]
        if not names:
            raise self.link.unexpected(query, reply)
        lowest, highest = (
            self.link.ask_number(bound.format(channel=channel, range=names[0])) for bound in (queries.min, queries.max)
        )
        # Equal bounds say nothing, as from a simulator; the profile's limits and the read-back still hold.
        return None if lowest == highest else (names[0], lowest, highest)

    def _ask_each(self, query: str) -> np.ndarray:
        return np.array([self.link.ask_number(query.format(channel=channel)) for channel in self._channels])

    def _ask_volts(self, query: str) -> np.ndarray:
        return self._ask_each(query) * self.wiring.source.gain + self.wiring.source.offset


def _follow(read: Callable[[], np.ndarray], wanted: np.ndarray, tolerance: float, stall_s: float) -> np.ndarray:
    """Read until all channels are at `wanted`, or none has come nearer for `stall_s`. Returns the last reading."""
    nearest, moved_at = np.full(len(wanted), np.inf), time.monotonic()
    while True:
        asked_at, volts = time.monotonic(), read()
        distance = abs(volts - wanted)
        if (nearer := distance < nearest - tolerance).any():
            nearest[nearer], moved_at = distance[nearer], time.monotonic()
        if distance.max() <= tolerance or asked_at - moved_at > stall_s:
            return volts
        pause(_POLL_S, SystemClock())
