"""A pseudo-terminal with a device behind it, served by a thread. POSIX only."""

import os
import selectors
import threading
import tty
from collections.abc import Callable
from contextlib import suppress


class PtyPort:
    """`respond(data)` gets what a program writes to `path`, and returns what that program then reads."""

    def __init__(self, respond: Callable[[bytes], bytes]) -> None:
        self._respond = respond
        # The program's end is held open here too, or the terminal would hang up between two programs.
        self._device_end, self._program_end = os.openpty()
        tty.setraw(self._program_end)
        os.set_blocking(self._device_end, False)
        self.path = os.ttyname(self._program_end)
        self._stop_reader, self._stop_writer = os.pipe()
        self._thread = threading.Thread(target=self._serve, name=f"virtual {self.path}", daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        """As on a real line, bytes that nobody collects are lost."""
        with suppress(BlockingIOError):
            os.write(self._device_end, data)

    def close(self) -> None:
        """A program that has the port open now gets I/O errors."""
        os.write(self._stop_writer, b".")
        self._thread.join()
        for descriptor in (self._device_end, self._program_end, self._stop_reader, self._stop_writer):
            os.close(descriptor)

    def _serve(self) -> None:
        with selectors.SelectSelector() as selector:  # the only kind that takes terminals on macOS
            selector.register(self._device_end, selectors.EVENT_READ)
            selector.register(self._stop_reader, selectors.EVENT_READ)
            while all(key.fd == self._device_end for key, _ in selector.select()):
                with suppress(BlockingIOError):
                    self.send(self._respond(os.read(self._device_end, 4096)))
