"""A virtual board on a pseudo-terminal (POSIX only) or a socket, with line faults, reboots and a cable to pull."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.drivers import TextSettings
from dmactl.equipment import SystemClock
from dmactl.errors import InputError
from dmactl.settings import ArraySettings, Bench
from dmactl.sims.virtual.board_firmware import FramedFirmware
from dmactl.sims.virtual.described_board import DescribedFirmware
from dmactl.sims.virtual.line import NoisyLine
from dmactl.sims.virtual.socket_port import SocketPort
from dmactl.sims.virtual.text_board import DIALOGUE, TextFirmware

_MOST_VOLTS = 2147  # the protocol gives microvolts in 32 bits


class VirtualBoard:
    """It has a supply of its own, so its outputs hold while it is unplugged."""

    def __init__(
        self, array: ArraySettings, text: bool | TextSettings, fault_rate: float, seed: int, link: Path | None
    ) -> None:
        self._array, self._text, self._link = array, text, link
        scheme = str(getattr(array, "port", "")).partition("://")[0].lower()
        self._protocol = scheme if isinstance(text, TextSettings) and scheme in ("tcp", "udp") else None
        self.to_board, self.to_host = (NoisyLine(fault_rate, np.random.default_rng([seed, way])) for way in (0, 1))
        self.on_latch: Callable[[np.ndarray], None] | None = None  # sees every [K,L] frame that the outputs take
        self._lock = threading.Lock()
        self._end: Any = None
        self.port = ""
        self.reboot()

    @property
    def overrides(self) -> dict[str, Any]:
        """Dotted bench keys that reach this board."""
        keys = {"array.backend": "serial", "array.port": self.port, "array.identity": None}
        if isinstance(self._text, TextSettings):
            return keys
        return keys | ({"array.text": dict(DIALOGUE), "array.watchdog": 0} if self._text else {"array.text": None})

    def codes(self) -> np.ndarray:
        """The [K,L] codes on the outputs."""
        with self._lock:
            self._firmware.receive(b"")
            return self._outputs.copy()

    def reboot(self) -> None:
        """Lose everything, go to the safe bias and print boot text."""
        with self._lock:
            self._firmware: Any
            if isinstance(self._text, TextSettings):
                self._firmware = DescribedFirmware(self._array, self._text, self._latch)
            elif self._text:
                self._firmware = TextFirmware(self._array, self._latch)
            else:
                self._firmware = FramedFirmware(self._array, self._latch, SystemClock())
            if self._end:
                self._end.send(self._firmware.boot_text)

    def unplug(self) -> None:
        with self._lock:
            end, self._end = self._end, None
        if end:
            if self._link:
                self._link.unlink(missing_ok=True)
            end.close()

    def plug(self) -> None:
        """Like a USB device, it may come back under another name, unless it has a link."""
        if self._end is None and self._protocol:
            number = int(self.port.rpartition(":")[2] or 0)
            self._end = SocketPort(self._respond, lambda: self._firmware.hang_up(), self._protocol, number)
            self.port = self._end.path
        elif self._end is None:
            if os.name != "posix":
                raise InputError(
                    "a virtual serial port needs a pseudo-terminal, which Windows lacks. Use --visa or WSL."
                )
            from dmactl.sims.virtual.pty_port import PtyPort

            self._end = PtyPort(self._respond)
            if self._link:
                self._link.symlink_to(self._end.path)
            self.port = str(self._link or self._end.path)

    def _respond(self, data: bytes) -> bytes:
        with self._lock:
            return self.to_host.carry(self._firmware.receive(self.to_board.carry(data)))

    def _latch(self, codes: np.ndarray) -> None:
        self._outputs = codes
        if self.on_latch:
            self.on_latch(codes)


@contextmanager
def serve_board(
    bench: Bench, *, text: bool | TextSettings = False, fault_rate: float = 0.0, seed: int = 0, link: Path | None = None
) -> Iterator[VirtualBoard]:
    """A board of the bench's size and bias range. `fault_rate` is the share of bytes damaged in each direction.

    With `text` it speaks our example of a text protocol, or the dialogue given: on a socket, if array.port is one.
    """
    if max(bench.array.bias.max, -bench.array.bias.min) > _MOST_VOLTS:
        raise InputError(f"a board's bias range must lie within ±{_MOST_VOLTS} V. Check array.bias.")
    if link and (os.path.lexists(link) or not link.parent.is_dir()):
        raise InputError(f"{link}: the virtual port's link needs a name that is free, in a folder that exists.")
    board = VirtualBoard(bench.array, text, fault_rate, seed, link and link.absolute())
    try:
        board.plug()
        yield board
    finally:
        board.unplug()
