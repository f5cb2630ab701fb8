"""A virtual board on a pseudo-terminal, with line faults, reboots and a cable to pull. POSIX only."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.equipment import SystemClock
from dmactl.errors import InputError
from dmactl.settings import ArraySettings, Bench
from dmactl.sims.virtual.board_firmware import FramedFirmware
from dmactl.sims.virtual.line import NoisyLine
from dmactl.sims.virtual.text_board import DIALOGUE, TextFirmware

_MOST_VOLTS = 2147  # the protocol gives microvolts in 32 bits


class VirtualBoard:
    """It has a supply of its own, so its outputs hold while it is unplugged."""

    def __init__(self, array: ArraySettings, text: bool, fault_rate: float, seed: int, link: Path | None) -> None:
        self._array, self._text, self._link = array, text, link
        self.to_board, self.to_host = (NoisyLine(fault_rate, np.random.default_rng([seed, way])) for way in (0, 1))
        self.on_latch: Callable[[np.ndarray], None] | None = None  # sees every [K,L] frame that the outputs take
        self._lock = threading.Lock()
        self._pty: Any = None
        self.port = ""
        self.reboot()

    @property
    def overrides(self) -> dict[str, Any]:
        """Dotted bench keys that reach this board."""
        dialogue = dict(DIALOGUE) if self._text else None
        keys = {"array.backend": "serial", "array.port": self.port, "array.identity": None, "array.text": dialogue}
        return keys | ({"array.watchdog": 0} if self._text else {})

    def codes(self) -> np.ndarray:
        """The [K,L] codes on the outputs."""
        with self._lock:
            self._firmware.receive(b"")
            return self._outputs.copy()

    def reboot(self) -> None:
        """Lose everything, go to the safe bias and print boot text."""
        with self._lock:
            self._firmware = (
                TextFirmware(self._array, self._latch)
                if self._text
                else FramedFirmware(self._array, self._latch, SystemClock())
            )
            if self._pty:
                self._pty.send(self._firmware.boot_text)

    def unplug(self) -> None:
        with self._lock:
            pty, self._pty = self._pty, None
        if pty:
            if self._link:
                self._link.unlink(missing_ok=True)
            pty.close()

    def plug(self) -> None:
        """Like a USB device, it may come back under another name, unless it has a link."""
        from dmactl.sims.virtual.pty_port import PtyPort

        if self._pty is None:
            self._pty = PtyPort(self._respond)
            if self._link:
                self._link.symlink_to(self._pty.path)
            self.port = str(self._link or self._pty.path)

    def _respond(self, data: bytes) -> bytes:
        with self._lock:
            return self.to_host.carry(self._firmware.receive(self.to_board.carry(data)))

    def _latch(self, codes: np.ndarray) -> None:
        self._outputs = codes
        if self.on_latch:
            self.on_latch(codes)


@contextmanager
def serve_board(
    bench: Bench, *, text: bool = False, fault_rate: float = 0.0, seed: int = 0, link: Path | None = None
) -> Iterator[VirtualBoard]:
    """A board of the bench's size and bias range. `fault_rate` is the share of bytes damaged in each direction."""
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
