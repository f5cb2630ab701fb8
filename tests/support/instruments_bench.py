"""Stand-ins for instruments: a literal dialogue, and a tap that records or spoils a virtual one's."""

import os
import select
import threading
import tty
from contextlib import contextmanager

from dmactl.readers.settings_file import load_bench
from dmactl.sims.virtual.scpi import serve_lines

# Only tests that wait for a silence use this; the others keep timeouts that a loaded machine cannot reach.
SHORT_TIMEOUT = "0.7 s"


@contextmanager
def dialogue(*script, greeting=b""):
    """Yields the address of an instrument that expects exactly these messages: text, or (query, reply)."""
    expected = [entry if isinstance(entry, tuple) else (entry, None) for entry in script]
    heard = []

    def respond(message):
        heard.append(message)
        on_script = heard == [message for message, _ in expected[: len(heard)]]
        return expected[len(heard) - 1][1] if on_script else "off the script"

    with serve_lines(respond, greeting) as address:
        try:
            yield address
        finally:
            assert heard == [message for message, _ in expected]


@contextmanager
def usb_port(respond):
    """`respond` takes the bytes that arrive, and gives those to send."""
    master, slave = os.openpty()
    tty.setraw(slave)
    stop = threading.Event()

    def serve():
        while (ready := select.select([master], [], [], 0.02)[0]) or not stop.is_set():
            reply = respond(os.read(master, 4096)) if ready else b""
            while reply:
                reply = reply[os.write(master, reply) :]

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stop.set()
        thread.join()
        os.close(master)
        os.close(slave)


class Tap:
    """Sits in front of an instrument. `instead[message]` is a list of functions, each used once in place of it."""

    def __init__(self, instrument):
        self.instrument, self.heard, self.instead, self.dead = instrument, [], {}, False

    def __call__(self, message):
        self.heard.append(message)
        if self.dead:
            return "the line is garbled"
        if self.instead.get(message):
            return self.instead[message].pop(0)()
        return self.instrument.respond(message)

    @property
    def commands(self):
        return [message for message in self.heard if "?" not in message]


def vna_bench(address, profile, **keys):
    """Three points from 3.4 to 3.6 GHz."""
    vna = {"address": address, "profile": profile, "span": "200 MHz", "points": 3} | keys
    return load_bench(None, {f"vna.{key}": value for key, value in vna.items()})


def visa_bench(sources, shape=(1, 2), bias=None, **keys):
    """By default, code n is n volts."""
    bias = {"bits": 3, "min": 0, "max": 7, "settle": 0} | (bias or {})
    array = {"backend": "visa", "microstrips": shape[0], "elements": shape[1], "sources": sources, "bias": bias} | keys
    return load_bench(None, {f"array.{key}": value for key, value in array.items()})
