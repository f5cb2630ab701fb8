"""A compiled image under simavr, in front of models of its DACs: in lockstep, or behind a pseudo-terminal."""

import os
import select
import socket
import subprocess
import threading
import tty
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import and_

import numpy as np

from dmactl import firmware_interface as wire

_LDAC, _CLR, _RESET = 1, 2, 4  # bits of port L: pins 49, 48 and 47
_FLOATING = 0xFFFFFFFF


def make_image(root, folder, **settings):
    """Run the firmware's own Makefile."""
    assignments = [f"{name}={value}" for name, value in {"BUILD": folder, **settings}.items()]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    command = ["make", "-C", root / "firmware_interface/firmware", *assignments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


class SimulatedMega:
    """Moves only in `step`, one event at a time, so a seed fixes all that happens.

    `history` holds the volts on all DAC channels after each event that changed any of them. `faults` maps the number of
    an event on the DACs' wires to a function that is called just before it.
    """

    def __init__(self, simulator, image, dacs):
        self.dacs, self.faults, self.events, self.boots = dacs, {}, 0, 0
        self.spoil_miso = self.spoil_word = lambda value: value  # a word spoilt to None is lost
        self.history = [self.volts()]
        self._arriving, self._sent, self._idle_ms, self._reset_due = deque(), bytearray(), 0, False
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [simulator, image, str(theirs.fileno())], pass_fds=[theirs.fileno()], stdout=subprocess.DEVNULL
            )
        self._lines = self._socket.makefile(encoding="ascii")
        self.wait(1)

    def volts(self):
        return np.concatenate([dac.volts for dac in self.dacs])

    def reset(self):
        """At the next event. The DACs keep their registers."""
        self._reset_due = True

    def close(self):
        self._process.kill()
        self._process.wait()
        self._lines.close()
        self._socket.close()

    def wait(self, ms):
        """Until the processor has slept this long."""
        end = self._idle_ms + ms
        while self._idle_ms < end:
            self.step()

    def ask(self, request, body=b""):
        """The reply, or None if the processor was reset before it had given one."""
        self._sent.clear()
        self._arriving.extend(wire.encode(wire.Message(request, 1, body)))
        boots = self.boots
        while not self._sent.endswith(b"\0\0") and self.boots == boots:
            self.step()
        replies = wire.Decoder(255).feed(bytes(self._sent))
        self.wait(1)
        return replies[0] if self.boots == boots else None

    def step(self):
        name, *numbers = self._lines.readline().split()
        on_wires = name in ("select", "word", "pins")
        if on_wires:
            self.events += 1
            self.faults.pop(self.events, lambda: None)()
        if self._reset_due:
            self._reset_due, self.boots, answer = False, self.boots + 1, -1
            self._arriving.clear()
            self._on_pins(0, 0)
        else:
            answer = getattr(self, f"_on_{name}")(*map(int, numbers))
        if name in ("word", "pins") or answer == -1:
            volts = self.volts()
            if (volts != self.history[-1]).any():
                self.history.append(volts)
        self._socket.sendall(b"%d\n" % (answer or 0))

    def _selected(self):
        return [dac for dac in self.dacs if dac.selected]

    def _on_select(self, chips):
        assert 0 < chips < 1 << len(self.dacs)
        for index, dac in enumerate(self.dacs):
            dac.selected = dac.powered and chips >> index & 1
        return self.spoil_miso(reduce(and_, (dac.miso for dac in self._selected()), _FLOATING))

    def _on_word(self, control, length, word):
        word = self.spoil_word(word)
        for dac in self._selected():
            assert control & 0x7C == 0x50 | dac.spi_mode << 2  # enabled, master, high bit first
            assert length == dac.word_bytes
            dac.miso = 0  # what it had to say has been shifted out, even if the word is lost
            if word is not None:
                dac.take(word)

    def _on_pins(self, port, direction):
        levels = port & direction | _LDAC & ~direction  # a pull-up on LDAC, and pull-downs on the others
        for dac in self.dacs:
            dac.set_pins(ldac=levels & _LDAC, clr=levels & _CLR, reset=levels & _RESET)

    def _on_send(self, byte, baud):
        self.baud = baud
        self._sent.append(byte)

    def _on_idle(self, ms, high):
        self.any_pin_high = bool(high)
        if self._arriving:
            return 256 + self._arriving.popleft()
        self._idle_ms += ms
        return 0


class MegaOnPort(SimulatedMega):
    """Runs by itself, with its serial line on the pseudo-terminal `port`. Idle time passes in real time."""

    def __init__(self, simulator, image, dacs):
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        self.port = os.ttyname(self._host_end)
        self._closing, self._slept = False, threading.Event()
        super().__init__(simulator, image, dacs)
        self._pool = ThreadPoolExecutor(1)
        self._running = self._pool.submit(self._run)

    def reset(self):
        """Returns once it has booted."""
        boots = self.boots
        super().reset()
        while self.boots == boots:
            self.await_idle()
        self.await_idle()

    def await_idle(self):
        self._slept.clear()
        while not (self._slept.wait(0.1) or self._running.done()):
            pass

    def close(self):
        self._closing = True
        try:
            self._running.result()
        finally:
            super().close()
            self._pool.shutdown()
            os.close(self._board_end)
            os.close(self._host_end)

    def _run(self):
        while not self._closing:
            self.step()

    def _on_send(self, byte, baud):
        self.baud = baud
        os.write(self._board_end, bytes([byte]))

    def _on_idle(self, ms, high):
        self._slept.set()
        if not self._arriving and select.select([self._board_end], [], [], ms / 1000)[0]:
            self._arriving.extend(os.read(self._board_end, 4096))
        return super()._on_idle(ms, high)
