"""The bench file's `vna` section: the network analyser, its switches and the probe antenna."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from dmactl.model import SPEED_OF_LIGHT
from dmactl.settings.array import ArraySettings
from dmactl.settings.fields import Decibels, FilePath, Hertz, Metres, Seconds, Settings, Watts

# What a switch's port leads to: a microstrip's or a user antenna's number, or the probe antenna.
Destination = int | Literal["probe"]


def _one_line(address: str) -> str:
    if not (address.strip() and address.isascii() and address.isprintable()):
        raise ValueError("an address is one line of plain ASCII, such as TCPIP::HOST::5025::SOCKET.")
    return address.strip()


def _name_or_path(profile: Any) -> Any:
    if str(profile).lower().endswith((".yaml", ".yml")):
        return str(TypeAdapter(FilePath).validate_python(profile))
    return profile


def _cabled(entry: Any) -> Any:
    if isinstance(entry, dict):
        return SwitchWiring.model_validate(entry)
    if entry is None or isinstance(entry, SwitchWiring):
        return entry
    text = str(entry).strip().lower()
    if text != "probe" and not text.isdecimal():
        raise ValueError(f"'{entry}' cannot be on a port. Write a number from 0, probe, null or a further switch.")
    return "probe" if text == "probe" else int(text)


Address = Annotated[str, AfterValidator(_one_line)]
ProfileName = Annotated[str, BeforeValidator(_name_or_path)]  # a shipped profile's name, or a YAML file's path
Timeout = Annotated[Seconds, Field(ge=0.01, le=600)]


class ProbeSettings(Settings):
    """Where the probe antenna stands during calibration, from the centre of the array."""

    distance: Metres = Field(1.0, gt=0)
    """From the array's centre to the probe antenna, along the normal."""
    along: Metres = 0.0
    """Its offset towards higher element numbers."""
    across: Metres = 0.0
    """Its offset towards higher microstrip numbers."""
    gain: Decibels = 0.0
    """Its gain, less the loss of cables that the VNA does not correct for."""

    @property
    def azimuth_deg(self) -> float:
        return float(np.degrees(np.arctan2(self.along, self.distance)))

    def turned(self, degrees: float) -> Self:
        """Carried round the array by a turntable, to an azimuth that much higher."""
        place = complex(self.distance, self.along) * complex(np.exp(1j * np.radians(degrees)))
        return self.model_copy(update={"distance": place.real, "along": place.imag})


def probe_path(array: ArraySettings, probe: ProbeSettings, frequencies_hz: ArrayLike) -> np.ndarray:
    """[K,L,F] free-space amplitude gain from the probe antenna to each element, as e^{+jωt} phasors."""
    offsets_m = array.geometry.positions * array.geometry.wavelength_m - (probe.along, probe.across)
    range_m = np.sqrt((offsets_m**2).sum(-1) + probe.distance**2).reshape(*array.shape, 1)
    wavelengths = range_m * np.asarray(frequencies_hz) / SPEED_OF_LIGHT
    return 10 ** (probe.gain / 20) * np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths)


class SwitchWiring(Settings):
    """One RF switch and what is cabled to it. Without an address and a profile, it is in the box of the one before."""

    address: Address | None = None
    profile: ProfileName | None = None
    switch: str
    """Its name in the box: type and module, such as `SP4T:2`; in an RC box, a letter from `A`."""
    ports: tuple[Annotated["Destination | SwitchWiring | None", BeforeValidator(_cabled)], ...] = Field(min_length=1)
    """What is on port 1, 2 and so on: a number from 0, `probe`, `null` or a further switch. Antennas count user by
    user."""

    def destinations(self) -> Iterator[Destination]:
        for entry in self.ports:
            if isinstance(entry, SwitchWiring):
                yield from entry.destinations()
            elif entry is not None:
                yield entry


class SwitchSettings(SwitchWiring):
    """A tree of RF switches, from the one on the VNA's port outwards."""

    address: Address
    """A VISA resource. A further switch takes that of the one before, unless it has its own."""
    profile: ProfileName
    """`minicircuits-modular` (ZTM, RCM), `minicircuits-rc-spdt`, `minicircuits-rc-sp4t` (firmware C8 or later),
    `minicircuits-rc-sp6t`, or a YAML file. A further switch takes it likewise."""
    library: str = "@py"
    """The VISA library."""
    timeout: Timeout = 2.0
    """The wait for a reply."""
    settle: Seconds = Field(0.03, le=60)
    """After a move, for the contacts to stop bouncing."""

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for destination, count in Counter(self.destinations()).items():
            if count > 1:
                raise ValueError(f"{destination} is on {count} ports. List it once.")
        return self


class VnaSettings(Settings):
    """Port 1 feeds the probe antenna or a user antenna, and port 2 listens to a microstrip."""

    address: Address | None = None
    """A VISA resource, or the serial port of a NanoVNA or LiteVNA."""
    profile: ProfileName | None = None
    """A shipped profile's name, or a YAML file."""
    library: str = "@py"
    """`@py` is pyvisa-py, and `@ivi` an installed vendor VISA."""
    timeout: Timeout = 5.0
    """The wait for a reply. A sweep is given four times its own duration on top."""
    span: Hertz | None = None
    """Of the calibration's sweep, centred on the carrier. A tenth of the carrier if absent."""
    points: int = Field(41, ge=2, le=100_001)
    """In that sweep."""
    if_bandwidth: Hertz = Field(1e3, ge=1)
    """For calibrating and sounding."""
    power: Watts = Field("-10 dBm", gt=0)  # type: ignore[assignment]
    """Likewise."""
    microstrip_switch: SwitchSettings | None = None
    """The tree of switches on port 2. Without it, you are prompted to move the cable."""
    antenna_switch: SwitchSettings | None = None
    """The tree on port 1, with the same keys."""
    probe: ProbeSettings = ProbeSettings()
