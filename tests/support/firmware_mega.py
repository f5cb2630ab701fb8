"""A compiled image under simavr, between a pseudo-terminal and models of its DACs."""

import os
import socket
import subprocess
import threading
import tty
from concurrent.futures import ThreadPoolExecutor

import numpy as np


def make_image(root, folder, **settings):
    """Run the firmware's own Makefile."""
    assignments = [f"{name}={value}" for name, value in {"BUILD": folder, **settings}.items()]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    command = ["make", "-C", root / "firmware_interface/firmware", *assignments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


class SimulatedMega:
    """`history` holds the volts on all DAC channels after each event that changed any of them."""

    def __init__(self, simulator, image, dacs):
        self._simulator, self._image, self.dacs = simulator, image, dacs
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        self.port = os.ttyname(self._host_end)
        self.history = [self.volts()]
        self.dacs_connected = True
        self._pool = ThreadPoolExecutor(1)
        self._start()

    def volts(self):
        return np.concatenate([dac.volts for dac in self.dacs])

    def reset(self):
        """The DACs keep their registers."""
        self._stop()
        self._start()

    def close(self):
        try:
            self._stop()
        finally:
            self._pool.shutdown()
            os.close(self._board_end)
            os.close(self._host_end)

    def _start(self):
        ours, theirs = socket.socketpair()
        with theirs:
            descriptors = (self._board_end, theirs.fileno())
            self._process = subprocess.Popen(
                [self._simulator, self._image, *map(str, descriptors)], pass_fds=descriptors, stdout=subprocess.DEVNULL
            )
        self._booted = threading.Event()
        self._pins = self._pool.submit(self._serve_pins, ours)
        self._pins.add_done_callback(lambda _: self._booted.set())
        self._booted.wait()

    def _stop(self):
        self._process.kill()
        self._process.wait()
        fault = self._pins.exception()
        if fault and not isinstance(fault, ConnectionError):
            raise fault

    def _serve_pins(self, connection):
        with connection, connection.makefile(encoding="ascii") as events:
            for event in events:
                name, *numbers = event.split()
                answer = getattr(self, f"_on_{name}")(*map(int, numbers))
                if name != "select" and not np.array_equal(volts := self.volts(), self.history[-1]):
                    self.history.append(volts)
                connection.sendall(b"%d\n" % (answer or 0))

    def _selected(self, chips):
        assert 0 < chips < 1 << len(self.dacs)
        return [dac for index, dac in enumerate(self.dacs) if chips >> index & 1 and self.dacs_connected]

    def _on_select(self, chips):
        (miso,) = {dac.miso for dac in self._selected(chips)} or {0xFFFFFFFF}  # two values would be a short circuit
        return miso

    def _on_word(self, chips, control, length, word):
        for dac in self._selected(chips):
            assert control & 0x7C == 0x50 | dac.spi_mode << 2  # enabled, master, high bit first
            assert length == dac.word_bytes
            dac.take(word)

    def _on_pins(self, port):
        for dac in self.dacs:
            dac.set_pins(ldac=port & 1, clr=port & 2)

    def _on_baud(self, rate):
        self.baud = rate
        self._booted.set()
