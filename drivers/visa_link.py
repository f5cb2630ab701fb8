"""A dialogue with one instrument through pyvisa, in which no reply is ever taken for another query's."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from dmactl.core import Description, Equipment, EquipmentError, InputError
from dmactl.drivers.profile import Profile

VIRTUAL_SERIAL = "dmactl-virtual"  # in the identity of our own virtual instruments

_MOST_STALE_LINES = 20
_STALE_WAIT_S = 0.3
_MOST_ERRORS = 120  # longer than any instrument's queue
_STATUS_ERRORS = {32: "command error", 16: "execution error", 8: "device error", 4: "query error"}
_SCPI_INFINITY = 9.9e37


class VisaLink(Equipment):
    """Connects on first use, by queries only. After a failure it reconnects, and checks that it has the same unit."""

    def __init__(self, address: str, profile: Profile, library: str, timeout_s: float) -> None:
        import pyvisa

        self.name = f"the {profile.model} at {address}"
        self.timeout_s = timeout_s
        self.connections = 0  # when this changes, whatever was known of the instrument's state is void
        self._address, self._profile = address, profile
        self._resource: Any = None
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
        resource, self._resource, self._in_step = self._resource, None, False
        if resource is not None:
            with suppress(Exception):  # a dead link may fail to close in any way
                resource.close()

    def connect(self) -> None:
        """Make sure of a connection on which the next reply belongs to the next query."""
        if self._in_step:
            return
        self.close()
        try:
            self._open()
            self._check_identity(self._identify())
        except BaseException:
            self.close()
            raise
        self._in_step = True
        self.connections += 1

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
            return np.array(self._resource.read_binary_values("d", is_big_endian=False, container=np.array))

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

    def _open(self) -> None:
        with self._translated("a connection", self.timeout_s):
            self._resource = self._manager.open_resource(self._address, open_timeout=math.ceil(1e3 * self.timeout_s))
            self._resource.encoding = "latin-1"
            self._resource.read_termination = self._profile.read_ending
            self._resource.write_termination = self._profile.write_ending
            self._resource.timeout = math.ceil(1e3 * self.timeout_s)
            if self._address.upper().startswith("ASRL"):
                self._resource.baud_rate = self._profile.baud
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
        if self._identity not in ("", identity):
            raise EquipmentError(
                f"another instrument has taken the address {self._address}: it was {self._identity!r} and is now "
                f"{identity!r}. Check the cabling and the address, then start again."
            )
        oldest = self._profile.oldest_firmware
        versions = re.findall(r"[0-9]+(?:\.[0-9]+)+", identity)
        if oldest and versions and _numbers(versions[-1]) < _numbers(oldest):
            raise EquipmentError(f"{self.name} runs version {versions[-1]}. Update it to {oldest} or later.")
        self._identity = identity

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
        # On a raw socket a second small write waits for the first one's delayed ACK, some 40 ms, and pyvisa-py
        # cannot switch that off. The stream is the same if they go together. Other buses frame each message.
        for message in [self._profile.write_ending.join(messages)] if self._is_socket else messages:
            self._resource.write(message)

    def _line(self) -> str:
        """The next line that is not blank: telnet servers greet with one, and some instruments pad with them."""
        for _ in range(_MOST_STALE_LINES):
            if line := self._resource.read_raw().decode("latin-1").strip():
                break
        return str(line)


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]
