"""Opening the one serial port that the user named, and a line over it that closes when it breaks."""

import errno
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from dmactl.drivers.boards.line import POLL_S, Line
from dmactl.equipment import SystemClock, current_reservation, pause
from dmactl.errors import EquipmentError, InputError

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # pyserial lets termios.error through

_WRITE_TIMEOUT_S = 5.0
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


class SerialLine(Line):
    def __init__(self, port: str, baud: int, dtr: bool, boot_time_s: float, explain: Callable[[bytes], str]) -> None:
        super().__init__(port, explain)
        self._baud, self._dtr, self._boot_time_s = baud, dtr, boot_time_s
        self._handle = serial.Serial()

    def open(self) -> None:
        if self._handle.is_open:
            return
        self._handle = open_port(self._port, self._baud, POLL_S, dtr=self._dtr)
        if _has_modem_lines(self._handle) and _prevent_next_reset(self._handle):
            # Bytes sent now would reach the boot loader, and keep it from starting the firmware.
            pause(self._boot_time_s, SystemClock())

    def await_boot(self) -> None:
        """After silence, send nothing until the board speaks: our repeats may be what holds it in its boot loader."""
        if self._handle.is_open and _has_modem_lines(self._handle):
            deadline = time.monotonic() + _BOOT_LOADER_WAIT * self._boot_time_s
            while time.monotonic() < deadline and not self.receive():
                pass

    def start_afresh(self) -> bool:
        return False

    def _write(self, data: bytes) -> None:
        try:
            self._handle.write(data)
        except _PORT_ERRORS as fault:
            raise self._lost(fault) from None

    def _read(self, wait: bool) -> bytes:
        try:
            data = self._handle.read(1) if wait else b""
            return data + self._handle.read(self._handle.in_waiting)
        except _PORT_ERRORS as fault:
            raise self._lost(fault) from None

    def _release(self) -> None:
        with suppress(*_PORT_ERRORS):
            self._handle.close()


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
