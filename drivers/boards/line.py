"""Bytes to and from a board, traced, over whatever carries them."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

from dmactl.equipment import WIRE, checkpoint, trace_wire
from dmactl.errors import EquipmentError

POLL_S = 0.02
_LONGEST_TRACED = 4096  # bytes received without an end of line or of message


class PortLostError(EquipmentError):
    """Reading or writing failed, and the port has been closed."""


class Line(ABC):
    """It starts closed, and can be opened again after a fault."""

    hang_ups = 0  # how often the far end has ended the connection

    def __init__(self, port: str, explain: Callable[[bytes], str]) -> None:
        self._port = port
        self._untraced = b""  # so that the trace has whole messages, however their bytes arrive
        self._explain = explain  # a note for the trace

    @abstractmethod
    def open(self) -> None:
        """Sends nothing. Opening twice is harmless."""

    @abstractmethod
    def await_boot(self) -> None:
        """After silence, wait for as long as our bytes could keep the board from starting."""

    @abstractmethod
    def start_afresh(self) -> bool:
        """Make the board forget a part of a message, and lose its late answers. False if this line cannot."""

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _read(self, wait: bool) -> bytes: ...

    @abstractmethod
    def _release(self) -> None: ...

    def send(self, data: bytes) -> None:
        """In one write."""
        self._trace_received()
        checkpoint()
        self._trace(">", data)
        self._write(data)

    def receive(self, wait: bool = True) -> bytes:
        """Whatever has arrived, after a short wait if nothing has."""
        checkpoint()
        data = self._read(wait)
        self._untraced += data
        is_whole = self._untraced.endswith(b"\0") or (self._untraced.endswith(b"\n") and self._untraced.isascii())
        if is_whole or not data or len(self._untraced) > _LONGEST_TRACED:
            self._trace_received()
        return data

    def close(self) -> None:
        self._trace_received()
        self._release()

    def _trace_received(self) -> None:
        data, self._untraced = self._untraced, b""
        self._trace("<", data)

    def _trace(self, direction: Literal[">", "<"], data: bytes) -> None:
        if data and WIRE.isEnabledFor(logging.DEBUG):
            trace_wire(self._port, direction, data, self._explain(data))

    def _lost(self, fault: Exception) -> PortLostError:
        self.close()  # while the old device is held open, the board would come back under another name
        return PortLostError(f"the link was lost ({fault})")
