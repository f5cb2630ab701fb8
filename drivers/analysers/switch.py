"""RF switches: a tree of them connects one of the VNA's ports to a microstrip, a user antenna or the probe."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

from dmactl.drivers.profile import Pattern, Profile, template
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import Description, Equipment
from dmactl.errors import EquipmentError, InputError
from dmactl.settings import Destination, SwitchSettings, SwitchWiring

_PLAIN_NAME = re.compile(r"[A-Z0-9]+(:[A-Z0-9]+)*")  # holds whatever a profile's own patterns allow


class SwitchProfile(Profile):
    kind: ClassVar[str] = "switch"

    switches: dict[Pattern, int]
    """For each regular expression of switches' names, their number of ports."""
    select: Annotated[str, template("switch", "port", "port_from_0")]
    """The command, with `{switch}`, and `{port}` or `{port_from_0}`."""
    acknowledges: bool = False
    """Whether `select` has a reply."""
    read: Annotated[str, template("switch")]
    """Asks for the port of `{switch}`, from 1."""
    read_bits: tuple[str, ...] = ()
    """If `read` gives a bit mask instead: the switch of each bit, from bit 0."""


@dataclass(frozen=True, eq=False)
class _Unit:
    """One switch in a box."""

    link: VisaLink
    profile: SwitchProfile
    name: str

    def port(self) -> int:
        """The port that is connected now, from 1."""
        state = int(self.link.ask_number(self.profile.read.format(switch=self.name)))
        bits = self.profile.read_bits
        return (state >> bits.index(self.name) & 1) + 1 if bits else state

    def move(self, port: int) -> None:
        command = self.profile.select.format(switch=self.name, port=port, port_from_0=port - 1)
        fix = "Check the switch's name in the bench file, and the box's power supply."
        if self.profile.acknowledges:
            self.link.ask(command)  # the wording varies with the firmware, so the read-back decides
        else:
            self.link.command([command], f"moving switch {self.name}", fix)
        if (reached := self.port()) != port:
            raise EquipmentError(f"{self.link.name} left switch {self.name} at port {reached}, not {port}. {fix}")


class Switch(Equipment):
    """A tree of switches. Trees that share `links`, by address, share one connection to each box."""

    def __init__(self, settings: SwitchSettings, links: dict[str, VisaLink]) -> None:
        self._settings, self._links = settings, links
        self._units: dict[tuple[str, str], _Unit] = {}
        self._paths = dict(self._paths_from(settings, settings.address, SwitchProfile.load(settings.profile)))

    @property
    def names(self) -> set[tuple[str, str]]:
        """The address and the name of each switch in the tree."""
        return set(self._units)

    def describe(self) -> Description:
        boxes = [self._links[address].describe() for address in dict.fromkeys(address for address, _ in self._units)]
        return Description("; ".join(box.identity for box in boxes), any(box.simulated for box in boxes))

    def close(self) -> None:
        for unit in self._units.values():
            unit.link.close()

    def select(self, destination: Destination) -> None:
        """Connect a microstrip or an antenna, counted from 0, and return once the path is confirmed and has settled."""
        self._follow(destination, {})

    def step_through(self, count: int) -> Iterator[int]:
        """Select 0 to count − 1 in turn. Positions are remembered only for the length of the walk."""
        positions: dict[_Unit, int] = {}
        for destination in range(count):
            self._follow(destination, positions)
            yield destination

    def _follow(self, destination: Destination, positions: dict[_Unit, int]) -> None:
        if destination not in self._paths:
            raise InputError(f"no port of the switches leads to {destination}. Add it to their `ports`.")
        moves = [(unit, port) for unit, port in self._paths[destination] if positions.get(unit) != port]
        for unit, port in moves:
            unit.move(port)
            positions[unit] = port
        if self._settings.settle:
            time.sleep(self._settings.settle)

    def _paths_from(
        self, wiring: SwitchWiring, address: str, profile: SwitchProfile
    ) -> Iterator[tuple[Destination, list[tuple[_Unit, int]]]]:
        """Each destination behind `wiring`, with the port that each switch on the way must take."""
        name = _checked_name(wiring, profile)
        if (address, name) in self._units:
            raise InputError(f"switch {name} at {address} stands in two places of the bench file. Correct one name.")
        if address not in self._links:
            self._links[address] = VisaLink(address, profile, self._settings.library, self._settings.timeout)
        unit = self._units[address, name] = _Unit(self._links[address], profile, name)
        for port, entry in enumerate(wiring.ports, start=1):
            if isinstance(entry, SwitchWiring):
                own_profile = SwitchProfile.load(entry.profile) if entry.profile else profile
                for destination, rest in self._paths_from(entry, entry.address or address, own_profile):
                    yield destination, [(unit, port), *rest]
            elif entry is not None:
                yield entry, [(unit, port)]


def _checked_name(wiring: SwitchWiring, profile: SwitchProfile) -> str:
    name = wiring.switch.strip().upper()
    ports = [count for pattern, count in profile.switches.items() if re.fullmatch(pattern, name, re.IGNORECASE)]
    if not (ports and _PLAIN_NAME.fullmatch(name)) or (profile.read_bits and name not in profile.read_bits):
        raise InputError(
            f"a {profile.model} has no switch named {wiring.switch!r}. Its names match {' or '.join(profile.switches)}."
        )
    if len(wiring.ports) > ports[0]:
        raise InputError(
            f"switch {name} has {ports[0]} ports, but the bench file lists {len(wiring.ports)}. "
            "Put a further switch on a port to reach more."
        )
    return name


def open_switch(settings: SwitchSettings) -> Switch:
    """Connect to every box in a tree of switches. Nothing moves until `select`."""
    switch = Switch(settings, {})
    try:
        switch.describe()
    except BaseException:
        switch.close()
        raise
    return switch


def check_destinations(settings: SwitchSettings, key: str, count: int, noun: str) -> None:
    """InputError unless the tree at bench key `key` leads to exactly the numbers 0 to count − 1."""
    numbers = {destination for destination in settings.destinations() if destination != "probe"}
    if missing := sorted(set(range(count)) - numbers):
        raise InputError(f"{key} has no port for {noun} {missing[0]}. List all of 0 to {count - 1} under its `ports`.")
    if beyond := sorted(numbers - set(range(count))):
        raise InputError(f"{key} lists {noun} {beyond[0]}, but the bench's run from 0 to {count - 1}. Correct `ports`.")
