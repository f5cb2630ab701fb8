"""The bench: everything that the user has said about the equipment and the link, in SI units."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

from dmactl.errors import InputError
from dmactl.model import MOST_COUPLED_ELEMENTS, RateFunction, System, checked_objective, thermal_noise_w
from dmactl.settings.array import ArraySettings
from dmactl.settings.backends import Backend, Role, find_backend
from dmactl.settings.fields import BitRate, Decibels, FilePath, Fraction, Hertz, OneOrEach, Settings, Value, Watts
from dmactl.settings.schedule import ScheduleSettings
from dmactl.settings.turntable import TurntableSettings
from dmactl.settings.twin import TwinSettings
from dmactl.settings.vna import VnaSettings


class SounderSettings(Settings):
    """The keys that every sounder back end has. A back end subclasses this to add its own."""

    backend: str = "sim"
    """What hears the users: `sim`, `vna`, `zmq`, `power` or a plug-in. `sim` works behind any array, from its
    read-back."""
    channels: FilePath | None = None
    """A file of snapshots that the twin replays in order, in place of its channel model."""
    variable: str | None = None
    """The array to read from that file."""
    axes: str | None = None
    """A letter for each of its axes. TUMN if absent."""
    path_loss: Decibels | None = None
    """Applied to it, if it is normalised."""
    subcarrier_spacing: Hertz | None = None
    """Of its axis F, which is then kept as a band."""
    captures: int = Field(200, ge=1, le=1_000_000)
    """Probe patterns in a cycle or a campaign."""
    pilot_power: Watts = Field("23 dBm", gt=0)  # type: ignore[assignment]
    """Each user's pilot, shared among its antennas."""
    pilot_symbols: int = Field(64, ge=1, le=1 << 20)
    """At least one for each user antenna. A radio takes 32 to 1024."""


class LinkSettings(Settings):
    users: int = Field(6, ge=1, le=256)
    """U."""
    antennas: OneOrEach[Annotated[int, Field(ge=1, le=64)]] = (4,)
    """N. A file has the most that any user has, and a user's further columns are ignored."""
    bandwidth: Hertz = 10e6
    """Of the link."""
    subbands: int = Field(1, ge=1, le=4096)
    """Equal parts of the bandwidth that the twin, a radio or a VNA sounds. Above 1, designs are for the band."""
    max_power: OneOrEach[Annotated[Watts, Field(gt=0)]] = "15 dBm"  # type: ignore[assignment]
    """A user's transmit budget."""
    noise: Watts = "-96 dBm"  # type: ignore[assignment]
    """At each element, before the weights: the paper's σ². It is 0 W if only `noise_figure` is given."""
    receiver_noise: Watts | None = "-96 dBm"  # type: ignore[assignment]
    """σr², at each output. The outputs' noise is σ²QQᴴ + σr²I for a combiner Q. 0 W is the paper's model."""
    noise_figure: Annotated[Decibels, Field(ge=0, le=100)] | None = None
    """In place of `receiver_noise`: so many dB above kTB. `run` uses the noise keys only if it cannot hear the
    noise."""
    direction: Literal["uplink", "downlink"] = "uplink"
    """In the downlink the array transmits."""
    receiver: Literal["sic", "lmmse"] = "sic"
    """Of the uplink: ideal successive cancellation, or a linear equaliser."""
    precoder: Literal["rzf"] = "rzf"
    """Of the downlink: regularised zero forcing."""
    station_power: Annotated[Watts, Field(gt=0)] = "20 dBm"  # type: ignore[assignment]
    """The downlink's budget."""
    snr_gap: Annotated[Decibels, Field(ge=0, le=60)] = 0.0
    """Between Shannon's rate and a modem's."""
    min_rate: OneOrEach[BitRate] = "0 bit/s"  # type: ignore[assignment]
    """The least that a user must get."""
    objective: Literal["ee", "se", "min-rate"] = "ee"
    """Energy efficiency, spectral efficiency, or the weakest user's rate."""

    @model_validator(mode="before")
    @classmethod
    def _noise_figure_is_all_the_noise(cls, keys: Any) -> Any:
        figured = isinstance(keys, dict) and keys.get("noise_figure") is not None
        return {"noise": "0 W", "receiver_noise": None} | keys if figured else keys

    @model_validator(mode="after")
    def _has_noise(self) -> Self:
        if (self.receiver_noise is None) == (self.noise_figure is None):
            raise _error_at("receiver_noise", "give either this or link.noise_figure: each sets the receivers' noise.")
        if not self.noise and not self.receiver_noise_w:
            raise _error_at("noise", "with no receiver noise either, the rate would be endless. Give one of them.")
        return self

    @property
    def receiver_noise_w(self) -> float:
        if self.noise_figure is None:
            return self.receiver_noise or 0.0
        return float(thermal_noise_w(self.bandwidth) * 10 ** (self.noise_figure / 10))


class PowerSettings(Settings):
    amplifier_efficiency: OneOrEach[Annotated[Fraction, Field(gt=0, le=1)]] = (0.3,)
    """A user draws what it radiates over this."""
    user_circuit: OneOrEach[Watts] = "20 dBm"  # type: ignore[assignment]
    """What a user draws besides."""
    station_circuit: Watts = "40 dBm"  # type: ignore[assignment]
    """What the station draws, without its RF chains."""
    rf_chain: Watts = "30 dBm"  # type: ignore[assignment]
    """Drawn for each output."""


class Bench(Settings):
    """Every key has a default, and the defaults are the paper's system on the twin."""

    array: SerializeAsAny[ArraySettings] = None  # type: ignore[assignment]
    calibration: FilePath | None = None
    """A calibration file. Without one, a nominal element model serves, with a warning on real equipment. Of a bias
    range that crosses zero, it uses only the longer side."""
    sounder: SerializeAsAny[SounderSettings] = None  # type: ignore[assignment]
    link: LinkSettings = LinkSettings()
    power: PowerSettings = PowerSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    vna: VnaSettings = VnaSettings()
    turntable: SerializeAsAny[TurntableSettings] | None = None
    twin: TwinSettings = TwinSettings()
    _objective: RateFunction | None = None

    @field_validator("array", "sounder", "turntable", mode="before")
    @classmethod
    def _with_backend_keys(cls, section: Any, info: ValidationInfo) -> Any:
        role = cast(Role, info.field_name)
        if not isinstance(section, dict | None) or (role == "turntable" and section is None):
            return section
        usual = TurntableSettings().backend if role == "turntable" else "sim"
        try:
            backend = find_backend(role, str((section or {}).get("backend", usual)))
        except InputError as fault:
            raise _error_at("backend", str(fault)) from None
        return backend.settings.model_validate(section)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        for key, values in {
            "link.antennas": self.link.antennas,
            "link.max_power": self.link.max_power,
            "link.min_rate": self.link.min_rate,
            "power.amplifier_efficiency": self.power.amplifier_efficiency,
            "power.user_circuit": self.power.user_circuit,
        }.items():
            if len(values) not in (1, self.link.users):
                raise _error_at(key, f"{len(values)} values for {self.link.users} users. Give one, or one for each.")
        for key, places in {"twin.dead": self.twin.dead, "twin.stuck": self.twin.stuck}.items():
            for strip, element in places:
                if not (0 <= strip < self.array.microstrips and 0 <= element < self.array.elements):
                    raise _error_at(key, f"the array has no element [{strip}, {element}]. Both count from 0.")
        if self.twin.model == "coupled" and self.array.microstrips * self.array.elements > MOST_COUPLED_ELEMENTS:
            raise _error_at("twin.model", f"a coupled twin has at most {MOST_COUPLED_ELEMENTS} elements. Use simple.")
        if self.twin.lit_by == "horn" and (self.twin.model, self.array.outputs) != ("coupled", 1):
            raise _error_at("twin.lit_by", "a horn needs twin.model: coupled and array.feed: combined.")
        if self.link.direction == "downlink" and len(set(self.power.amplifier_efficiency)) > 1:
            raise _error_at("power.amplifier_efficiency", "a downlink has one amplifier, the station's. Give one.")
        if self.system.static_power_w <= 0:
            raise _error_at("power", "the circuits must draw some power, or the best design would send nothing.")
        return self

    def aiming_at(self, objective: str | RateFunction | None) -> "Bench":
        """With another objective: a name that `link.objective` takes, or a function, which no file can hold."""
        if objective is None:
            return self
        if not callable(objective):
            return change_bench(self, {"link.objective": checked_objective(objective)})
        bench = self.model_copy()
        bench._objective = objective
        return bench

    @property
    def array_backend(self) -> Backend:
        return find_backend("array", self.array.backend)

    @property
    def sounder_backend(self) -> Backend:
        return find_backend("sounder", self.sounder.backend)

    @property
    def twin_array(self) -> ArraySettings:
        """The array as the twin's board was built, whatever carrier it is used at."""
        return self.array.model_copy(update={"frequency": self.twin.resonance}) if self.twin.resonance else self.array

    @property
    def system(self) -> System:
        """The numbers that rate, power and energy efficiency depend on."""

        def each(values: tuple[Value, ...]) -> tuple[Value, ...]:
            return values * (self.link.users // len(values))

        link, down = self.link, self.link.direction == "downlink"
        return System(
            microstrips=self.array.microstrips,
            elements=self.array.elements,
            outputs=self.array.outputs,
            antennas=each(self.link.antennas),
            max_power_w=each((link.station_power / link.users,) if down else link.max_power),
            amplifier_efficiency=each(self.power.amplifier_efficiency),
            static_power_w=sum(each(self.power.user_circuit))
            + self.power.station_circuit
            + self.array.outputs * self.power.rf_chain,
            bandwidth_hz=self.link.bandwidth,
            noise_w=self.link.noise,
            receiver_noise_w=self.link.receiver_noise_w,
            processing=link.precoder if down else link.receiver,
            user_noise_w=(link.receiver_noise_w or link.noise) if down else None,
            snr_gap=10 ** (link.snr_gap / 10),
            min_rate=tuple(rate / 1e6 for rate in each(link.min_rate)) if any(link.min_rate) else (),
            objective=self._objective or link.objective,
        )


def _error_at(key: str, message: str) -> PydanticCustomError:
    """An error whose place is `key`, a dotted path below the section being validated."""
    return PydanticCustomError("at_key", "{message}", {"key": key, "message": message})


def override(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a bench document with dotted keys set. Naming another back end drops the old one's own keys."""
    for role, common in (("array", ArraySettings), ("sounder", SounderSettings), ("turntable", TurntableSettings)):
        section = document.get(role)
        if isinstance(section, dict):
            backend = section.get("backend", common.model_fields["backend"].default)
            if changes.get(f"{role}.backend", backend) != backend:
                document = {**document, role: {k: v for k, v in section.items() if k in common.model_fields}}
    for key, rival in permutations(("receiver_noise", "noise_figure")):  # two ways to say one thing
        if changes.get(f"link.{key}") is not None and isinstance(document.get("link"), dict):
            document = {**document, "link": {k: v for k, v in document["link"].items() if k != rival}}
    for key, value in changes.items():
        document = _with_value(document, key.split("."), value)
    return document


def _with_value(node: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    section = node if isinstance(node, dict) else {}
    return {**section, path[0]: _with_value(section.get(path[0]), path[1:], value)}


def dotted_values(node: Any, skipped: Collection[str] = (), key: str = "") -> dict[str, Any]:
    """A bench document's values by dotted key, for comparing two. Keys named in `skipped` are left out at any depth."""
    if isinstance(node, list) and any(isinstance(item, dict) for item in node):
        node = {str(index): item for index, item in enumerate(node)}
    if not isinstance(node, dict):
        return {key: node}
    values: dict[str, Any] = {}
    for name in node:
        if name not in skipped:
            values |= dotted_values(node[name], skipped, f"{key}.{name}" if key else name)
    return values


def change_bench(bench: Bench, changes: Mapping[str, Any]) -> Bench:
    """`bench` with dotted keys set to values that the program chose. Users' values go through load_bench."""
    link = bench.link.model_dump(mode="json", exclude_unset=True)  # only noise keys that were set can be contradicted
    return Bench.model_validate(override(bench.model_dump(mode="json") | {"link": link}, changes))
