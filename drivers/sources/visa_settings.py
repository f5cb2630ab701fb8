"""The `visa` back end's keys in the bench file, and the profile of a bias source."""

import re
from collections import Counter
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo, field_validator, model_validator

from dmactl.drivers.profile import Profile, require_field, template
from dmactl.settings import MOST_ELEMENTS, Address, ArraySettings, ProfileName, Seconds, Settings, Timeout, Volts

_RUN = re.compile(r"([0-9]{1,6})(?:\s*[-–]\s*([0-9]{1,6}))?")


def _expanded(value: Any) -> tuple[int, ...]:
    """`1-3, 8, 6-5`, as text or as a list of such entries, is 1, 2, 3, 8, 6, 5."""
    numbers: list[int] = []
    for entry in value if isinstance(value, list | tuple) else str(value).split(","):
        run = _RUN.fullmatch(str(entry).strip())
        if run is None:
            raise ValueError(f"'{str(entry)[:40]}' is neither a whole number nor a run such as 1-24.")
        first, last = int(run[1]), int(run[2] or run[1])
        if len(numbers) + abs(last - first) >= MOST_ELEMENTS:
            raise ValueError(f"at most {MOST_ELEMENTS} numbers may be listed.")
        numbers += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if repeated := [number for number, count in Counter(numbers).items() if count > 1]:
        raise ValueError(f"{repeated[0]} is listed twice.")
    return tuple(numbers)


Numbers = Annotated[
    tuple[int, ...], BeforeValidator(_expanded), Field(min_length=1), PlainSerializer(list, return_type=list[int])
]


class SourceSettings(Settings):
    """One instrument. An element gets `gain` × its channel's volts + `offset`."""

    address: Address
    """An instrument's VISA resource."""
    profile: ProfileName
    """`qdac2` (24 channels, ±10 V), `e36312a` (0 to 6 V, and two of 0 to 25 V), or a YAML file."""
    channels: Numbers
    """Numbers and runs, such as `1-8, 12, 24-20`."""
    drives: Numbers | None = None
    """The element on each channel, as k·L + l. If absent, those after the previous source's highest."""
    gain: float = 1.0
    """Of an amplifier: the element gets `gain` times the channel's volts, plus `offset`."""
    offset: Volts = 0.0
    """Of that amplifier. `array.bias` is always at the element."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drives is not None and len(self.drives) != len(self.channels):
            raise ValueError(f"{len(self.channels)} channels cannot drive {len(self.drives)} elements. List one each.")
        if not 1e-3 <= abs(self.gain) <= 1e3:
            raise ValueError("gain is a plain ratio of volts, from 0.001 to 1000, and negative if it inverts.")
        return self


class SlewSettings(Settings):
    """No element's bias moves by more than `step` at once, and steps are at least `every` apart."""

    step: Volts = Field(ge=1e-3)
    """The largest change at once."""
    every: Seconds = Field(0.01, le=60)
    """The least time between changes."""


class VisaArraySettings(ArraySettings):
    sources: tuple[SourceSettings, ...] = ()
    """A list, with an entry for each instrument."""
    library: str = "@py"
    """`@py` is pyvisa-py, and `@ivi` an installed vendor VISA."""
    timeout: Timeout = 2.0
    """The wait for a reply."""
    slew: SlewSettings | None = None
    """A ramp for every change."""

    @field_validator("sources")
    @classmethod
    def _one_channel_for_each_element(cls, sources: tuple[SourceSettings, ...], info: ValidationInfo) -> Any:
        if not sources or not {"microstrips", "elements"} <= info.data.keys():
            return sources
        for address, count in Counter(source.address.lower() for source in sources).items():
            if count > 1:
                raise ValueError(f"{address} is listed {count} times. Give all its channels in one entry.")
        length, total = info.data["elements"], info.data["microstrips"] * info.data["elements"]
        fed = Counter(element for elements in driven_elements(sources) for element in elements)
        if max(fed) >= total:
            raise ValueError(
                f"the channels reach element {max(fed)}, but the array's {total} elements run from 0 to {total - 1}. "
                "Correct `channels` or `drives`."
            )
        # A repeat is named first, for it is what leaves a gap elsewhere.
        wrong = [element for element, count in fed.items() if count > 1]
        wrong = wrong or [element for element in range(min(total, MOST_ELEMENTS)) if element not in fed]
        if wrong:
            raise ValueError(
                f"element {wrong[0]} (microstrip {wrong[0] // length}, element {wrong[0] % length}) is on "
                f"{fed[wrong[0]] or 'no'} channels. Each of the {total} needs exactly one: "
                "correct `channels` or `drives`."
            )
        return sources


def driven_elements(sources: tuple[SourceSettings, ...]) -> list[tuple[int, ...]]:
    """For each source, the element k·L + l on each of its channels."""
    driven: list[tuple[int, ...]] = []
    for source in sources:
        first = max(driven[-1]) + 1 if driven else 0
        driven.append(source.drives or tuple(range(first, first + len(source.channels))))
    return driven


ChannelCommand = Annotated[str, template("channel")]
RangeQuery = Annotated[str, template("channel", "range")]


class Outputs(Settings):
    """Channels that share their limits."""

    channels: Numbers
    """Those that share these limits."""
    min: Volts
    """Nothing lower is ever sent."""
    max: Volts
    """Nothing higher is ever sent."""


class RangeQueries(Settings):
    """How to ask a channel for the limits of the range that it is in now."""

    query: ChannelCommand
    """Asks for the range that `{channel}` is in."""
    names: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9.]+$")], ...]
    """The replies to `query`, which fill `{range}`."""
    min: RangeQuery
    """Asks for that range's lower limit."""
    max: RangeQuery
    """Asks for its upper limit."""


class SourceProfile(Profile):
    kind: ClassVar[str] = "source"

    outputs: tuple[Outputs, ...] = Field(min_length=1)
    """A list of channels and their limits."""
    resolution: Volts = Field(gt=0)
    """How far a setting may read back from what was sent."""
    before_set: tuple[ChannelCommand, ...] = ()
    """Commands that must precede `set`, with `{channel}`."""
    set: Annotated[str, template("channel", required=("volts",))]
    """The command, with `{channel}` and `{volts}`."""
    read: ChannelCommand
    """Asks for a channel's volts. If that is only the set point of a source that slews, add `measure`, or cover the
    slew with `array.bias.settle`."""
    is_on: ChannelCommand | None = None
    """Asks whether its output is on."""
    measure: ChannelCommand | None = None
    """Asks for the voltage really at its terminals."""
    measure_tolerance: Volts = Field(0.1, gt=0)
    """How far that may lie from the setting."""
    range: RangeQueries | None = None
    """For a source whose channels have ranges."""

    @model_validator(mode="after")
    def _channels_are_told_apart(self) -> Self:
        if sum(len(group.channels) for group in self.outputs) > 1:
            for command in filter(None, (self.set, self.read, self.is_on, self.measure)):
                require_field(command, "channel")
        return self
