"""What the analysers on a USB serial port share: owning the port, reconnecting, and waiting for a reply."""

import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dmactl.drivers.analysers.vna_plan import CheckedAnalyser
from dmactl.drivers.boards.line import PortLostError
from dmactl.drivers.boards.serial_port import SerialLine, check_port_name
from dmactl.equipment import Description, claim, report_event
from dmactl.errors import EquipmentError, ParkedError

_BAUD = 115_200


class SerialAnalyser(CheckedAnalyser):
    """After an exchange that was cut short it opens the port afresh, and checks that it has the same unit."""

    def __init__(self, port: str, timeout_s: float) -> None:
        """Connects, and takes a first sweep: only that shows whether the firmware accepts the settings."""
        self._port, self._timeout_s = check_port_name(port), timeout_s
        self._line = SerialLine(port, _BAUD, dtr=True, boot_time_s=0, explain=lambda data: "")
        self._in_step, self._identity = False, ""
        self._claim = claim(port)
        try:
            self.sweep()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def identify(self) -> str:
        """Get in step with the firmware, and return its model and version."""

    @abstractmethod
    def set_up(self) -> None:
        """Refuse a sweep that this model cannot make, and send what holds for all sweeps."""

    @abstractmethod
    def measure(self) -> tuple[np.ndarray, np.ndarray | None]:
        """As `acquire`, once it is set up."""

    @abstractmethod
    def resume(self) -> None:
        """Give the screen back to its user."""

    def describe(self) -> Description:
        return Description(f"{self._identity} at {self._port}")

    def close(self) -> None:
        if self._in_step:
            with suppress(EquipmentError, ParkedError):
                self.resume()
        self._in_step = False
        self._line.close()
        self._claim.release()

    def acquire(self) -> tuple[np.ndarray, np.ndarray | None]:
        if not self._in_step:
            try:
                self._connect()
            except BaseException:
                self._in_step = False
                raise
        return self.measure()

    def exchange(self, request: bytes, is_whole: Callable[[bytes], bool], awaited: str, extra_s: float = 0.0) -> bytes:
        """Send `request`, and return what has arrived once `is_whole` accepts it."""
        self._in_step = False
        wait_s = self._timeout_s + extra_s
        deadline, received = time.monotonic() + wait_s, b""
        try:
            self._line.send(request)
            while not is_whole(received):
                if time.monotonic() > deadline:
                    raise EquipmentError(
                        f"{self.name} did not answer {awaited} within {wait_s:.3g} s. Check that vna.address is its "
                        "port, and that it is switched on."
                    )
                received += self._line.receive()
        except PortLostError as fault:
            raise EquipmentError(f"{self.name} was disconnected: {fault}. Check its USB cable.") from fault
        self._in_step = True
        return received

    def _connect(self) -> None:
        self._line.close()
        self._line.open()
        identity = self.identify()
        if self._identity not in ("", identity):
            raise EquipmentError(f"{self.name} was {self._identity!r} and is now {identity!r}. Check the USB cables.")
        if self._identity:
            report_event("reconnection", f"{self.name} was connected again.")
        self._identity = identity
        self.set_up()
