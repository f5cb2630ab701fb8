"""Opening the one serial port that the user named, and a line over it that closes when it breaks."""

import errno
import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import serial

from dmactl.equipment import WIRE, SystemClock, checkpoint, current_reservation, pause, trace_wire
from dmactl.errors import EquipmentError, InputError

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # pyserial lets termios.error through

_WRITE_TIMEOUT_S = 5.0
_POLL_S = 0.02
_LONGEST_TRACED = 4096  # bytes received without an end of line or of message
_BOOT_LOADER_WAIT = 4  # boot times: a Mega's boot loader gives up some 7 s after the last byte that it heard


def check_port_name(port: str) -> str:
    if not port.strip() or "://" in port or not port.isprintable():
        raise InputError(f"{port!r} is not a serial port. Give a device path or a name such as COM3, not a URL.")
    return port


def open_port(port: str, baud: int, timeout_s: float, *, dtr: bool = True) -> serial.Serial:
    """Open a device path or COM name for this program alone, at 8N1. Ports are never listed: that resets boards."""
    reservation = current_reservation()
    exclusive = None if reservation and reservation.purpose == "overriding" else True  # past a suspended job
    handle = serial.Serial(baudrate=baud, timeout=timeout_s, write_timeout=_WRITE_TIMEOUT_S, exclusive=exclusive)
    handle.port = check_port_name(port)
    handle.dtr = handle.rts = dtr
    try:
        handle.open()
    except (*_PORT_ERRORS, ValueError) as fault:
        raise EquipmentError(f"the port {port} {_diagnosis(fault)}") from None
    return handle


def _diagnosis(fault: Exception) -> str:
    # On Windows, pyserial gives no error number, only the name of the error in its text.
    number, text = getattr(fault, "errno", None), str(fault)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return (
            "does not exist. Check the cable and the name. On Linux, a name under /dev/serial/by-id/ stays the same "
            "when the board is plugged in again."
        )
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return "is in use. Close the other program: a serial monitor, or another dmactl."
    if number in (errno.EACCES, errno.EPERM):
        return "may not be opened by this user. On Linux, join its group (usually dialout), then log in again."
    return f"cannot be opened as a serial port ({text}). Check its name and the baud rate."


class PortLostError(EquipmentError):
    """Reading or writing failed, and the port has been closed."""


class SerialLine:
    """Bytes to and from a board. It starts closed, and can be opened again after a fault."""

    def __init__(self, port: str, baud: int, dtr: bool, boot_time_s: float, explain: Callable[[bytes], str]) -> None:
        self._port, self._baud, self._dtr, self._boot_time_s = port, baud, dtr, boot_time_s
        self._handle = serial.Serial()
        self._untraced = b""  # so that the trace has whole messages, however their bytes arrive
        self._explain = explain  # a note for the trace

    def open(self) -> None:
        if self._handle.is_open:
            return
        self._handle = open_port(self._port, self._baud, _POLL_S, dtr=self._dtr)
        if _has_modem_lines(self._handle) and _prevent_next_reset(self._handle):
            # Bytes sent now would reach the boot loader, and keep it from starting the firmware.
            pause(self._boot_time_s, SystemClock())

    def await_boot(self) -> None:
        """After silence, send nothing until the board speaks: our repeats may be what holds it in its boot loader."""
        if self._handle.is_open and _has_modem_lines(self._handle):
            deadline = time.monotonic() + _BOOT_LOADER_WAIT * self._boot_time_s
            while time.monotonic() < deadline and not self.receive():
                pass

    def send(self, data: bytes) -> None:
        self._trace_received()
        checkpoint()
        self._trace(">", data)
        try:
            self._handle.write(data)
        except _PORT_ERRORS as fault:
            raise self._lost(fault) from None

    def receive(self, wait: bool = True) -> bytes:
        """Whatever has arrived, after a short wait if nothing has."""
        checkpoint()
        try:
            data = self._handle.read(1) if wait else b""
            data += self._handle.read(self._handle.in_waiting)
        except _PORT_ERRORS as fault:
            raise self._lost(fault) from None
        self._untraced += data
        is_whole = self._untraced.endswith(b"\0") or (self._untraced.endswith(b"\n") and self._untraced.isascii())
        if is_whole or not data or len(self._untraced) > _LONGEST_TRACED:
            self._trace_received()
        return data

    def close(self) -> None:
        self._trace_received()
        with suppress(*_PORT_ERRORS):
            self._handle.close()

    def _trace_received(self) -> None:
        data, self._untraced = self._untraced, b""
        self._trace("<", data)

    def _trace(self, direction: Literal[">", "<"], data: bytes) -> None:
        if data and WIRE.isEnabledFor(logging.DEBUG):
            trace_wire(self._port, direction, data, self._explain(data))

    def _lost(self, fault: Exception) -> PortLostError:
        self.close()  # while the old device is held open, the board would come back under another name
        return PortLostError(f"the link was lost ({fault})")


def _has_modem_lines(handle: serial.Serial) -> bool:
    """A pseudo-terminal has none, and no boot loader behind it."""
    try:
        return handle.dsr is not None
    except _PORT_ERRORS:
        return False


def _prevent_next_reset(handle: serial.Serial) -> bool:
    """Keep DTR up after closing, since its next rise would reset an Arduino. True if this opening raised it."""
    if sys.platform == "win32":
        return bool(handle.dtr)
    try:
        attributes = termios.tcgetattr(handle.fileno())
        was_down = bool(attributes[2] & termios.HUPCL)
        attributes[2] &= ~termios.HUPCL
        termios.tcsetattr(handle.fileno(), termios.TCSANOW, attributes)
    except _PORT_ERRORS:
        return True
    return was_down or not handle.dtr
