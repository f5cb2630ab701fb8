"""One bias source. Volts are those at the elements, except where a name says that they are the source's own."""

import time

import numpy as np

from dmactl.core import EquipmentError, InputError
from dmactl.drivers.sources.visa_settings import SourceProfile, SourceSettings, VisaArraySettings, driven_elements
from dmactl.drivers.visa_link import VisaLink

_DECIMALS = 6  # of a voltage in a command
_ROUNDING_VOLTS = 10.0**-_DECIMALS
_POLL_S = 0.02


class Wiring:
    """A source's channels, its profile and the elements that they feed, checked against the bench. It sends nothing."""

    def __init__(self, source: SourceSettings, elements: tuple[int, ...], array: VisaArraySettings) -> None:
        self.source, self.elements, self._array = source, np.array(elements), array
        self.profile = profile = SourceProfile.load(source.profile)
        self.tolerance_volts = (profile.resolution + _ROUNDING_VOLTS) * abs(source.gain)
        limits = {channel: (group.min, group.max) for group in profile.outputs for channel in group.channels}
        for position, channel in enumerate(source.channels):
            if channel not in limits:
                raise InputError(
                    f"a {profile.model} has no channel {channel}: its channels run from {min(limits)} to "
                    f"{max(limits)}. Correct `channels` of {source.address} in array.sources."
                )
            if shortfall := self.shortfall(position, *limits[channel]):
                raise InputError(
                    f"{shortfall} Narrow array.bias, use other channels, or give an amplifier's `gain` and `offset`."
                )
        self._source_limits = [limits[channel] for channel in source.channels]
        if array.bias.step_volts <= 2 * self.tolerance_volts:
            raise InputError(
                f"array.bias has steps of {1e3 * array.bias.step_volts:.3g} mV, finer than the {profile.model} at "
                f"{source.address} can tell apart ({2e3 * self.tolerance_volts:.3g} mV). Lower array.bias.bits."
            )

    def place(self, position: int) -> str:
        strip, element = divmod(self.elements[position], self._array.elements)
        return (
            f"channel {self.source.channels[position]} of the {self.profile.model} at {self.source.address} "
            f"(microstrip {strip}, element {element})"
        )

    def shortfall(self, position: int, lowest: float, highest: float) -> str:
        """Why a channel with these limits, in its own volts, cannot cover the bench's range; empty if it can."""
        low, high = sorted(self._source_volts(volts) for volts in (self._array.bias.min, self._array.bias.max))
        if lowest <= low and high <= highest:
            return ""
        return f"{self.place(position)} gives {lowest:g} to {highest:g} V, but array.bias needs {low:g} to {high:g} V."

    def reachable(self, volts: np.ndarray) -> np.ndarray:
        """The nearest volts that the profile lets dmactl send. A front panel may go a little further."""
        ends = np.array(self._source_limits) * self.source.gain + self.source.offset
        return volts.clip(ends.min(1), ends.max(1))

    def commands(self, position: int, volts: float) -> list[str]:
        """The messages that set one element. The limits are checked last, on the very number that is sent."""
        channel, source_volts = self.source.channels[position], self._source_volts(volts)
        lowest, highest = self._source_limits[position]
        if not lowest <= source_volts <= highest:
            raise EquipmentError(f"{self.place(position)} would need {source_volts:g} V, beyond its profile's limits.")
        text = f"{source_volts:.{_DECIMALS}f}".rstrip("0").rstrip(".")
        return [line.format(channel=channel, volts=text) for line in (*self.profile.before_set, self.profile.set)]

    def _source_volts(self, volts: float) -> float:
        return round((float(volts) - self.source.offset) / self.source.gain, _DECIMALS) + 0.0  # never "-0"


def wirings(array: VisaArraySettings) -> list[Wiring]:
    if not array.sources:
        raise InputError(
            "array.sources is empty. List each bias source with its address, profile and channels; "
            "`dmactl emulate --visa` serves virtual ones."
        )
    return [Wiring(*pair, array) for pair in zip(array.sources, driven_elements(array.sources), strict=True)]


class BiasSource:
    """Arrays have one entry for each wired channel. Nothing that the instrument can be asked for is assumed."""

    def __init__(self, wiring: Wiring, array: VisaArraySettings) -> None:
        self.wiring, self._profile, self._channels = wiring, wiring.profile, wiring.source.channels
        self.link = VisaLink(wiring.source.address, wiring.profile, array.library, array.timeout, reserved=True)
        self._ranges_checked_on = 0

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

    def send(self, volts: np.ndarray) -> None:
        """Set every channel, and check the error queue."""
        commands = [line for position, value in enumerate(volts) for line in self.wiring.commands(position, value)]
        self.link.command(commands, "setting its outputs", "Check each channel's range and mode on the instrument.")

    def confirm(self, wanted: np.ndarray) -> None:
        """EquipmentError unless the channels are set to `wanted`, and their terminals follow."""
        held = self.volts()
        for position in np.flatnonzero(abs(held - wanted) > self.wiring.tolerance_volts)[:1]:
            raise EquipmentError(
                f"{self.wiring.place(position)} reads back {held[position]:.6g} V, not {wanted[position]:.6g} V. "
                "Check the channel's range and limits, and that no other program is setting it."
            )
        self.check_terminals(held)

    def check_terminals(self, settings: np.ndarray) -> None:
        """Where the source can measure its outputs, wait until those that are on have reached their settings."""
        if self._profile.measure is None:
            return
        tolerance = self._profile.measure_tolerance * abs(self.wiring.source.gain)
        off = self.switched_off()
        deadline = time.monotonic() + self.link.timeout_s
        while True:
            measured = self._ask_volts(self._profile.measure)
            errors = abs(measured - settings)
            errors[off] = 0
            worst = int(errors.argmax())
            if errors[worst] <= tolerance:
                return
            if time.monotonic() > deadline:
                raise EquipmentError(
                    f"{self.wiring.place(worst)} is set to {settings[worst]:.6g} V but measures "
                    f"{measured[worst]:.3g} V. It may be at its current limit: look for a short circuit."
                )
            time.sleep(_POLL_S)

    def _check_range(self, position: int) -> None:
        queries, channel = self._profile.range, self._channels[position]
        if queries is None:
            return
        query = queries.query.format(channel=channel)
        reply = self.link.ask(query)
        names = [name for name in queries.names if name.lower() == reply.strip("\"'").lower()]
        if not names:
            raise self.link.unexpected(query, reply)
        lowest, highest = (
            self.link.ask_number(bound.format(channel=channel, range=names[0])) for bound in (queries.min, queries.max)
        )
        # Equal bounds say nothing, as from a simulator; the profile's limits and the read-back still hold.
        if lowest != highest and (shortfall := self.wiring.shortfall(position, lowest, highest)):
            raise EquipmentError(
                f"in its '{names[0]}' range, {shortfall} Change the range at the instrument, for that can move the "
                "output, or narrow array.bias."
            )

    def _ask_each(self, query: str) -> np.ndarray:
        return np.array([self.link.ask_number(query.format(channel=channel)) for channel in self._channels])

    def _ask_volts(self, query: str) -> np.ndarray:
        return self._ask_each(query) * self.wiring.source.gain + self.wiring.source.offset
