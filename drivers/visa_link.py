"""A dialogue with one instrument through pyvisa, in which no reply is ever taken for another query's."""

import math
import re
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from dmactl.drivers.profile import Profile
from dmactl.equipment import Claim, Description, Equipment, checkpoint, claim, report_event, trace_wire
from dmactl.errors import EquipmentError, InputError, ParkedError

VIRTUAL_SERIAL = "dmactl-virtual"  # in the identity of our own virtual instruments

_MOST_STALE_LINES = 20
_STALE_WAIT_S = 0.3
_MOST_ERRORS = 120  # longer than any instrument's queue
_STATUS_ERRORS = {32: "command error", 16: "execution error", 8: "device error", 4: "query error"}
_SCPI_INFINITY = 9.9e37


class VisaLink(Equipment):
    """Connects on first use, by queries only. After a failure it reconnects, and checks that it has the same unit.

    It owns its address from then until `close`, unless that is `reserved` already, as an array's sources are.
    """

    def __init__(self, address: str, profile: Profile, library: str, timeout_s: float, reserved: bool = False) -> None:
        import pyvisa

        self.name = f"the {profile.model} at {address}"
        self.timeout_s = timeout_s
        self.connections = 0  # when this changes, whatever was known of the instrument's state is void
        self._address, self._profile = address, profile
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._claim: Claim | None = None
        self._needs_claim = not reserved and is_shared(library)
        self._in_step = False
        self._identity = ""
        self._is_socket = address.upper().endswith("::SOCKET")
        try:
            self._manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError, pyvisa.Error) as fault:
            raise InputError(f"the VISA library '{library}' does not load ({fault}). The default is '@py'.") from None
        if library == "@py":  # a vendor's library also takes aliases
            try:
                pyvisa.rname.parse_resource_name(address)
            except ValueError:
                raise InputError(
                    f"'{address}' is not a VISA address. Write it like TCPIP::HOST::5025::SOCKET, "
                    "TCPIP::HOST::hislip0::INSTR, GPIB::16::INSTR or ASRL/dev/ttyUSB0::INSTR."
                ) from None

    def describe(self) -> Description:
        self.connect()
        return Description(f"{self._identity} at {self._address}", simulated=VIRTUAL_SERIAL in self._identity)

    def close(self) -> None:
        self._disconnect()
        if self._claim:
            self._claim.release()
            self._claim = None

    def connect(self) -> None:
        """Make sure of a connection on which the next reply belongs to the next query."""
        if self._in_step:
            return
        self._disconnect()
        if self._needs_claim and not self._claim:
            self._claim = claim(self._address)
        try:
            self._open()
            self._check_identity(self._identify())
        except BaseException:
            (self._disconnect if self.connections else self.close)()
            raise
        self._in_step = True
        if self.connections:
            report_event("reconnection", f"{self.name} was connected again.")
        self.connections += 1

    def check_identity(self) -> None:
        """Ask again which unit this is, as after commands that make a PC program connect to one."""
        self._check_identity(self.ask(self._profile.identify))

    def ask(self, query: str, after: Sequence[str] = (), extra_s: float = 0.0) -> str:
        """Send the commands `after`, then `query`, and return its reply, which may take `extra_s` longer than usual."""
        with self._exchange(query, extra_s):
            self._send([*after, query])
            return self._line()

    def ask_number(self, query: str) -> float:
        """A finite number. ON and OFF count as 1 and 0."""
        reply = self.ask(query)
        with suppress(ValueError):
            number = float({"ON": "1", "OFF": "0"}.get(reply.upper(), reply))
            if abs(number) < _SCPI_INFINITY:
                return number
        raise self.unexpected(query, reply)

    def ask_block(self, query: str) -> np.ndarray:
        """The little-endian float64 numbers of an IEEE 488.2 block."""
        with self._exchange(query):
            self._send([query])
            numbers = np.array(self._resource.read_binary_values("d", is_big_endian=False, container=np.array))
            trace_wire(self._address, "<", numbers.astype("<f8").tobytes(), f"a block of {len(numbers)} float64")
            return numbers

    def errors(self, after: Sequence[str] = ()) -> list[str]:
        """Send the commands `after`, then take everything that the instrument has to complain of."""
        profile = self._profile
        if profile.error_queue:
            return self._pop_errors(profile.error_queue, after)
        if profile.event_status:
            reply = self.ask(profile.event_status, after)
            if not reply.lstrip("+").isdecimal():
                raise self.unexpected(profile.event_status, reply)
            return [meaning for bit, meaning in _STATUS_ERRORS.items() if int(reply) & bit]
        if after:
            with self._exchange(after[-1]):
                self._send(after)
        return []

    def command(self, commands: Sequence[str], purpose: str, fix: str) -> None:
        """Send commands, and raise EquipmentError if the instrument then reports an error."""
        if errors := self.errors(after=commands):
            raise EquipmentError(f"{self.name} reported an error while {purpose}: {'; '.join(errors[:3])}. {fix}")

    def unexpected(self, query: str, reply: str) -> EquipmentError:
        """The error for a reply that makes no sense. It may be a stray one, so the link starts afresh."""
        self._in_step = False
        return EquipmentError(
            f"{self.name} answered `{query}` with {reply[:80]!r}. Check that the profile suits this model and its "
            "firmware, and that no other program is using it."
        )

    def _pop_errors(self, query: str, after: Sequence[str]) -> list[str]:
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            reply = self.ask(query, () if errors else after)
            code = re.match(r"([+-]?[0-9]+)\s*(,|$)", reply)
            if code is None:
                raise self.unexpected(query, reply)
            if int(code[1]) == 0:
                break
            errors.append(reply)
        return errors

    def _disconnect(self) -> None:
        resource, self._resource, self._socket, self._in_step = self._resource, None, None, False
        if resource is not None:
            with suppress(Exception):  # a dead link may fail to close in any way
                resource.close()

    def _open(self) -> None:
        checkpoint()
        with self._translated("a connection", self.timeout_s):
            self._resource = self._manager.open_resource(self._address, open_timeout=math.ceil(1e3 * self.timeout_s))
            self._resource.encoding = "latin-1"
            self._resource.read_termination = self._profile.read_ending
            self._resource.write_termination = self._profile.write_ending
            self._resource.timeout = math.ceil(1e3 * self.timeout_s)
            if self._address.upper().startswith("ASRL"):
                self._resource.baud_rate = self._profile.baud
        self._socket = _raw_socket(self._resource)
        self._switch_on("TCP_NODELAY")  # or a write waits some 40 ms for the delayed ACK of the one before it
        if self.connections and not self._is_socket:
            # A new socket starts empty, but other buses keep a late reply. Not all of them have a device clear.
            with suppress(Exception):
                self._resource.clear()

    def _identify(self) -> str:
        """The reply to the identifying query, past any greeting or late reply that comes before it."""
        profile = self._profile
        with self._translated(f"`{profile.identify}`", self.timeout_s):
            self._send([profile.identify])
            reply = self._line()
        for _ in range(_MOST_STALE_LINES):
            if re.search(profile.identity, reply, re.IGNORECASE):
                return reply
            try:
                with self._translated("", min(self.timeout_s, _STALE_WAIT_S)):
                    reply = self._line()
            except EquipmentError:
                break
        raise EquipmentError(
            f"the instrument at {self._address} is not a {profile.model}: it answers `{profile.identify}` with "
            f"{reply[:80]!r}. Correct its address or its profile in the bench file."
        )

    def _check_identity(self, identity: str) -> None:
        if self._names_no_unit(identity):
            self._identity = self._identity or identity
        elif self._identity in ("", identity) or self._names_no_unit(self._identity):
            self._identity = identity
        else:
            raise EquipmentError(
                f"another instrument has taken the address {self._address}: it was {self._identity!r} and is now "
                f"{identity!r}. Check the cabling and the address, then start again."
            )
        oldest = self._profile.oldest_firmware
        versions = re.findall(r"[0-9]+(?:\.[0-9]+)+", identity)
        if oldest and versions and _numbers(versions[-1]) < _numbers(oldest):
            raise EquipmentError(f"{self.name} runs version {versions[-1]}. Update it to {oldest} or later.")

    def _names_no_unit(self, identity: str) -> bool:
        """As a PC program's does, before it has connected to its hardware."""
        return bool(self._profile.no_unit and re.search(self._profile.no_unit, identity))

    @contextmanager
    def _exchange(self, message: str, extra_s: float = 0.0) -> Iterator[None]:
        """An exchange that is cut short, even by Ctrl-C, leaves the link out of step: its reply may yet come."""
        self.connect()
        self._in_step = False
        with self._translated(f"`{message}`", self.timeout_s + extra_s):
            yield
        self._in_step = True

    @contextmanager
    def _translated(self, awaited: str, wait_s: float) -> Iterator[None]:
        """Wait this long for replies, and turn failures into EquipmentError."""
        unusual = wait_s != self.timeout_s
        try:
            if unusual:
                self._resource.timeout = math.ceil(1e3 * wait_s)
            yield
            if unusual:
                self._resource.timeout = math.ceil(1e3 * self.timeout_s)
        except ParkedError:
            raise
        except Exception as fault:  # pyvisa-py raises everything from OSError to a bare Exception
            from pyvisa.constants import StatusCode

            if getattr(fault, "error_code", None) == StatusCode.error_timeout:
                problem = f"did not answer {awaited} within {wait_s:.3g} s"
                fix = "Check its cable, that no other program is using it, and that the profile suits it."
            else:
                problem = f"cannot be reached ({' '.join(str(fault).split())})"
                fix = "Check that it is on and connected, and its address in the bench file."
            raise EquipmentError(f"{self.name} {problem}. {fix} {self._profile.advice}".strip()) from fault

    def _send(self, messages: Sequence[str]) -> None:
        ending = self._profile.write_ending
        # A raw socket's stream is the same if they go together, in one packet. Other buses frame each message.
        for batch in [messages] if self._is_socket else [[message] for message in messages]:
            checkpoint()
            for message in batch:
                trace_wire(self._address, ">", (message + ending).encode("latin-1"))
            self._resource.write(ending.join(batch))
        # An instrument that writes a reply in pieces holds the second until we acknowledge the first. Only Linux can
        # be told to do that at once, and it forgets with each write.
        self._switch_on("TCP_QUICKACK")

    def _switch_on(self, option: str) -> None:
        if self._socket and hasattr(socket, option):
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 1)

    def _line(self) -> str:
        """The next line that is not blank: telnet servers greet with one, and some instruments pad with them."""
        for _ in range(_MOST_STALE_LINES):
            received = self._resource.read_raw()
            trace_wire(self._address, "<", received)
            if line := received.decode("latin-1").strip():
                break
        return str(line)


def is_shared(library: str) -> bool:
    """Whether other processes reach the same instruments. With pyvisa-sim, each has its own."""
    return not library.endswith("@sim")


def _raw_socket(resource: Any) -> socket.socket | None:
    """pyvisa-py's socket, whose VISA attribute for TCP_NODELAY cannot be set. A vendor's library sets it by itself."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    return interface if isinstance(interface, socket.socket) else None


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]
