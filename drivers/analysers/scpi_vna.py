"""The driver for every SCPI network analyser. What differs between them is in `profiles/vna`."""

import re
import time
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from dmactl.drivers.analysers.vna_plan import CheckedAnalyser, SweepPlan
from dmactl.drivers.profile import Command, Pattern, Profile, template
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import Description
from dmactl.errors import EquipmentError
from dmactl.settings import Settings, VnaSettings, dbm_from_watts

_SWEEPS_PER_TRIGGER = 4  # an analyser with error correction on sweeps from each of its ports
_POLL_S = 0.005
_RETRY_S = 0.05
_FREQUENCY_TOLERANCE = 1e-6
_TOLERANCES = {"points": 0, "power": 0.3, "if_bandwidth": np.inf}  # an analyser takes the nearest bandwidth that it has
_SETTINGS_FIX = "Check array.frequency and the vna section (span, points, if_bandwidth, power) against its limits."
_DISTURBED = (
    "Another program, or someone at its panel, has used it meanwhile, so that sweep was dropped. Stop them; the same "
    "command then continues."
)

SetupCommand = Annotated[str, template("start", "stop", "points", "if_bandwidth", "power", "trace")]


class StateCheck(Settings):
    """Unless the reply to `ask` has `expect` in it, fail with `fix`."""

    ask: Command
    """A query."""
    expect: Pattern
    """A regular expression that its reply must contain."""
    fix: str = ""
    """What to tell the user if it does not."""


class Condition(StateCheck):
    """With `otherwise`, those commands are sent instead of failing."""

    otherwise: tuple[SetupCommand, ...] = ()
    """Commands to send in place of failing."""


def _step(entry: Any) -> Any:
    return Condition.model_validate(entry) if isinstance(entry, dict) else entry


class ReadBack(Settings):
    """Queries for what the analyser made of its settings: some clip a value without a word."""

    start: Command
    """Asks for the first frequency."""
    stop: Command
    """Asks for the last."""
    points: Command
    """Asks for their number."""
    power: Command | None = None
    """Asks for the power."""
    if_bandwidth: Command | None = None
    """Asks for the IF bandwidth."""


class VnaProfile(Profile):
    kind: ClassVar[str] = "vna"

    setup: tuple[Annotated[SetupCommand | Condition, BeforeValidator(_step)], ...]
    """Commands, and conditions as in `after_sweep`. They may hold `{start}`, `{stop}` and `{if_bandwidth}` in Hz,
    `{points}`, `{power}` in dBm, and `{trace}`."""
    traces_in_use: Command | None = None
    """A query that lists the numbers which `{trace}` must avoid."""
    read_back: ReadBack
    """Asked after `setup` and after each trace, since some analysers clip a value without a word."""
    checks: tuple[StateCheck, ...] = ()
    """Made at the same times, such as that the RF output is on."""
    sweep_time: Command | None = None
    """A query, in seconds. Without it, the points over the IF bandwidth."""
    trigger: tuple[Command, ...]
    """Commands that start one sweep."""
    finished: Command = "*OPC?"
    """Asked until it gives 1 or `TRUE`."""
    after_sweep: tuple[Condition, ...] = ()
    """Conditions to check after each sweep."""
    data: Command
    """Asks for S21, as real and imaginary parts."""
    data_format: Literal["float64", "text", "text-with-frequency"]
    """`float64` is a little-endian block."""


class ScpiAnalyser(CheckedAnalyser):
    """Uses channel 1, and leaves the analyser's own error correction as the user set it."""

    def __init__(self, address: str, profile: VnaProfile, settings: VnaSettings, plan: SweepPlan) -> None:
        self._link = VisaLink(address, profile, settings.library, settings.timeout)
        self._profile = profile
        self._values: dict[str, float] = {
            "start": plan.start_hz,
            "stop": plan.stop_hz,
            "points": plan.points,
            "if_bandwidth": round(settings.if_bandwidth),
            "power": round(dbm_from_watts(settings.power), 2),
        }
        self.name = self._link.name
        self._set_up_on: int | None = None  # the connection on which its settings were last found right
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def describe(self) -> Description:
        return self._link.describe()

    def close(self) -> None:
        self._link.close()

    def acquire(self) -> tuple[np.ndarray, np.ndarray | None]:
        self._link.connect()
        if self._link.connections != self._set_up_on:  # it may have been restarted meanwhile
            self._set_up()
        self._set_up_on = None  # whatever fails from here on, its settings are in doubt
        self._trigger_and_wait()
        self._perform(self._profile.after_sweep, "sweeping", "Check its screen, and that no other program is using it.")
        trace = self._read_trace()
        self._confirm_unchanged()  # after the trace, so that no change can come between the two
        self._set_up_on = self._link.connections
        return trace

    def _set_up(self) -> None:
        self._perform(self._profile.setup, "being set up", _SETTINGS_FIX)
        if self._profile.no_unit:
            self._link.check_identity()
        self._settings = self._read_back()
        for key, actual in self._settings.items():
            wanted = self._values[key]
            tolerance = _FREQUENCY_TOLERANCE * wanted if key in ("start", "stop") else _TOLERANCES[key]
            if abs(actual - wanted) > tolerance:
                raise EquipmentError(f"{self.name} set its {key} to {actual:.12g}, not {wanted:.12g}. {_SETTINGS_FIX}")
        for check in self._profile.checks:
            self._require(check, self._link.ask(check.ask))
        start, stop, points = (self._settings[key] for key in ("start", "stop", "points"))
        self.frequencies_hz = np.linspace(start, stop, int(points))
        query = self._profile.sweep_time
        sweep_s = self._link.ask_number(query) if query else points / self._values["if_bandwidth"]
        self._sweep_allowance_s = _SWEEPS_PER_TRIGGER * max(sweep_s, 0)
        self.retry_after_s = self._sweep_allowance_s / points + _RETRY_S
        self._set_up_on = self._link.connections

    def _read_back(self) -> dict[str, float]:
        return {key: self._link.ask_number(query) for key, query in self._profile.read_back if query}

    def _confirm_unchanged(self) -> None:
        """Other programs ignore our lock, and so does a hand on the front panel."""
        for key, now in self._read_back().items():
            if now != self._settings[key]:
                raise EquipmentError(
                    f"{self.name} had its {key} changed from {self._settings[key]:.12g} to {now:.12g}. {_DISTURBED}"
                )
        for check in self._profile.checks:
            self._require(check, self._link.ask(check.ask), _DISTURBED)

    def _require(self, check: StateCheck, reply: str, more: str = "") -> None:
        if not re.search(check.expect, reply, re.IGNORECASE):
            parts = (f"{self.name} answered `{check.ask}` with {reply[:80]!r}.", check.fix, more)
            raise EquipmentError(" ".join(filter(None, parts)))

    def _perform(self, steps: Sequence[str | Condition], purpose: str, fix: str) -> None:
        """Go through a profile's steps, then ask for errors."""
        pending: list[str] = []
        for step in steps:
            if isinstance(step, str):
                pending.append(self._filled(step))
                continue
            reply, pending = self._link.ask(step.ask, after=pending), []
            if not step.otherwise:
                self._require(step, reply)
            elif not re.search(step.expect, reply, re.IGNORECASE):
                pending = [self._filled(command) for command in step.otherwise]
        self._link.command(pending, purpose, fix)

    def _filled(self, command: str) -> str:
        trace = 1
        if "{trace}" in command and self._profile.traces_in_use:
            used = {int(number) for number in re.findall("[0-9]+", self._link.ask(self._profile.traces_in_use))}
            trace = min(set(range(1, len(used) + 2)) - used)
        return command.format(trace=trace, **{key: f"{value:.15g}" for key, value in self._values.items()})

    def _trigger_and_wait(self) -> None:
        link, query = self._link, self._profile.finished
        allowed_s = link.timeout_s + self._sweep_allowance_s
        deadline = time.monotonic() + allowed_s
        reply = link.ask(query, after=self._profile.trigger, extra_s=self._sweep_allowance_s)
        while reply.upper().lstrip("+") not in ("1", "TRUE"):
            if reply.upper().lstrip("+") not in ("0", "FALSE"):
                raise link.unexpected(query, reply)
            if time.monotonic() > deadline:
                raise EquipmentError(
                    f"{self.name} did not finish a sweep within {allowed_s:.3g} s. Check that it is not waiting for "
                    "an external trigger, or raise vna.timeout."
                )
            time.sleep(_POLL_S)
            reply = link.ask(query)

    def _read_trace(self) -> tuple[np.ndarray, np.ndarray | None]:
        query, layout = self._profile.data, self._profile.data_format
        columns = 3 if layout == "text-with-frequency" else 2
        reply = "a block that is not pairs of numbers"
        try:
            if layout == "float64":
                numbers = self._link.ask_block(query)
            else:
                reply = self._link.ask(query)
                numbers = np.array([float(word.strip("[] ")) for word in reply.split(",")])
            table = numbers.reshape(-1, columns)
        except ValueError:
            raise self._link.unexpected(query, reply) from None
        return table[:, -2] + 1j * table[:, -1], table[:, 0] if columns == 3 else None
