"""Which channel of which bias source feeds each element. Volts are the elements', unless a name says otherwise."""

import numpy as np
from numpy.typing import ArrayLike

from dmactl.drivers.sources.visa_settings import SourceProfile, SourceSettings, VisaArraySettings, driven_elements
from dmactl.errors import EquipmentError, InputError

DECIMALS = 6  # of a voltage in a command
_ROUNDING_VOLTS = 10.0**-DECIMALS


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

    def shortfall(self, position: int, lowest: float, highest: float, slack: float = 0.0) -> str:
        """Why a channel with these limits cannot cover the bench's range; empty if it can. All in its own volts."""
        low, high = sorted(self._source_volts(volts) for volts in (self._array.bias.min, self._array.bias.max))
        if lowest - slack <= low and high <= highest + slack:
            return ""
        return f"{self.place(position)} gives {lowest:g} to {highest:g} V, but array.bias needs {low:g} to {high:g} V."

    def ends(self) -> np.ndarray:
        """[channels,2] the lowest and highest volts that the profile lets dmactl send."""
        return self.element_volts(self._source_limits)

    def element_volts(self, source_limits: ArrayLike) -> np.ndarray:
        """[...,2] limits in the source's own volts, as the lowest and highest at the elements."""
        return np.sort(np.asarray(source_limits) * self.source.gain + self.source.offset)

    def commands(self, position: int, volts: float) -> list[str]:
        """The messages that set one element. The limits are checked last, on the very number that is sent."""
        channel, source_volts = self.source.channels[position], self._source_volts(volts)
        lowest, highest = self._source_limits[position]
        if not lowest <= source_volts <= highest:
            raise EquipmentError(f"{self.place(position)} would need {source_volts:g} V, beyond its profile's limits.")
        text = f"{source_volts:.{DECIMALS}f}".rstrip("0").rstrip(".")
        return [line.format(channel=channel, volts=text) for line in (*self.profile.before_set, self.profile.set)]

    def _source_volts(self, volts: float) -> float:
        return round((float(volts) - self.source.offset) / self.source.gain, DECIMALS) + 0.0  # never "-0"


def wirings(array: VisaArraySettings) -> list[Wiring]:
    if not array.sources:
        raise InputError(
            "array.sources is empty. List each bias source with its address, profile and channels; "
            "`dmactl emulate --visa` serves virtual ones."
        )
    return [Wiring(*pair, array) for pair in zip(array.sources, driven_elements(array.sources), strict=True)]
