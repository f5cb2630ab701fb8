"""A turntable that takes a few lines of text, over VISA, TCP or a serial port."""

import math
import re
from typing import Literal, Self

from pydantic import Field, model_validator

from dmactl.drivers.profile import Pattern, Profile
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment import Description, Turntable
from dmactl.errors import EquipmentError, InputError
from dmactl.settings import Address, Backend, Bench, Seconds, Timeout, TurntableSettings

VIRTUAL_MOVE = "VIRTUAL:MOVE {degrees}"  # only `dmactl emulate` obeys it
_FIELD = re.compile(r"\{degrees(?::(\+?0?[0-9]?\.[0-9]f))?\}")
_ANGLE = re.compile(r"([+-]?[0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?)\.?\s*(?:deg(?:rees)?|Â?°)?", re.IGNORECASE)
_ENDINGS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}


class CommandSettings(TurntableSettings):
    address: Address
    """A VISA resource, `tcp://HOST:PORT` or a serial port."""
    move: Address
    """Goes to the absolute angle `{degrees}`."""
    position: Address | None = None
    """Asks for its angle."""
    match: Pattern | None = None
    """A regular expression whose group finds the angle in a longer reply."""
    done: Address | None = None
    """Asks whether the move is over."""
    done_reply: Pattern = r"\+?1"
    """A regular expression for yes."""
    ack: Pattern | None = None
    """Its answer to `move`, within `timeout`. With no `position` or `done`, this must mean that it has arrived."""
    stop: Address | None = None
    """Sent on Ctrl-C, by `dmactl safe`, and if it stalls or passes a limit."""
    newline: Literal["lf", "crlf", "cr"] = "lf"
    """What ends a line."""
    baud: int = Field(9600, ge=50, le=12_000_000)
    """Of a serial port."""
    boot_time: Seconds = Field(0.0, le=60)
    """For a controller that restarts when its port is opened."""
    library: str = "@py"
    """The VISA library."""
    timeout: Timeout = 5.0
    """The wait for a reply."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        rest, fields = _FIELD.subn("", self.move)
        if fields != 1 or "{degrees" in rest:
            raise ValueError('move needs the angle once, as in "MOVE {degrees}" or "MOVE {degrees:.1f}".')
        if not (self.position or self.done or self.ack):
            raise ValueError("nothing would show that it has arrived. Give position or done, or else ack.")
        return self


class _Link(VisaLink):
    """A turntable need not know `*IDN?`, so it is sent nothing but the user's own commands."""

    def _identify(self) -> str:
        return "a turntable"


class CommandedTurntable(Turntable):
    settings: CommandSettings

    def __init__(self, bench: Bench) -> None:
        assert isinstance(bench.turntable, CommandSettings)
        super().__init__(settings := bench.turntable)
        ending = _ENDINGS[settings.newline]
        profile = Profile(model="turntable", identity="", baud=settings.baud)
        profile = profile.model_copy(update={"write_ending": ending, "read_ending": ending[-1]})
        self._link = _Link(_resource(settings.address), profile, settings.library, settings.timeout)

    def describe(self) -> Description:
        return Description(self._connected().describe().identity, simulated=self.settings.move == VIRTUAL_MOVE)

    def move(self, degrees: float) -> None:
        settings = self.settings
        form = _FIELD.findall(settings.move)[0]
        typed = format(degrees + 0.0, form) if form else f"{degrees:z.3f}".rstrip("0").rstrip(".")
        if abs(settings.within_limits(float(typed)) - degrees) > settings.tolerance:
            raise InputError(f"turntable.move writes {degrees:g}° as {typed}. Choose angles that it can write.")
        line = _FIELD.sub(typed, settings.move)
        if settings.ack is None:
            self._connected().errors(after=[line])
        elif not re.fullmatch(settings.ack, reply := self._connected().ask(line)):
            raise self._unexpected(line, reply, "turntable.move and turntable.ack")

    def position(self) -> float | None:
        if not (query := self.settings.position):
            return None
        reply = self._connected().ask(query)
        found = re.search(self.settings.match, reply) if self.settings.match else None
        angle = _ANGLE.fullmatch((found[found.re.groups > 0] or "") if found else reply)
        if not angle or not math.isfinite(float(angle[1])):
            fix = "turntable.position. turntable.match picks the angle out of a longer reply, and turntable.ack is "
            raise self._unexpected(query, reply, f"{fix}for one that answers a move")
        return float(angle[1])

    def moving(self) -> bool:
        query = self.settings.done
        return bool(query and not re.fullmatch(self.settings.done_reply, self._connected().ask(query)))

    def stop(self) -> bool:
        if self.settings.stop:
            self._connected().errors(after=[self.settings.stop])
        return bool(self.settings.stop)

    def close(self) -> None:
        self._link.close()

    def _connected(self) -> VisaLink:
        before = self._link.connections
        self._link.connect()
        if self._link.connections != before:
            self.clock.sleep(self.settings.boot_time)
        return self._link

    def _unexpected(self, line: str, reply: str, keys: str) -> EquipmentError:
        self._link.unexpected(line, reply)  # so that the link starts afresh
        return EquipmentError(f"{self._link.name} answered `{line}` with {reply[:80]!r}. Check {keys}.")


def _resource(address: str) -> str:
    if socket := re.fullmatch(r"(?i)tcp://(.+):([0-9]+)/?", address):
        return f"TCPIP::{socket[1]}::{socket[2]}::SOCKET"
    if port := re.fullmatch(r"(?i)COM([0-9]+)|(/.+)", address):
        return f"ASRL{port[1] or port[2]}::INSTR"
    return address


BACKEND = Backend(CommandSettings, CommandedTurntable)
