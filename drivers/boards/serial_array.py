"""The `serial` array back end: the framed protocol, or the text protocol if the bench describes one."""

from typing import cast

import numpy as np

from dmactl.drivers.boards import serial_framed, text_array
from dmactl.drivers.boards.serial_settings import SerialSettings
from dmactl.drivers.boards.text_layout import Layout
from dmactl.equipment import DMAArray
from dmactl.settings import Backend, Bench

_TEMPLATE = """\
port: null        # such as /dev/serial/by-id/..., COM3, tcp://HOST:PORT or udp://HOST:PORT
baud: 115200
timeout: 250 ms   # for one reply, before the request is repeated
boot_time: 2.5 s  # how long a board that restarts may stay silent
identity: null    # text that the board's identity must contain
watchdog: 0 s     # the board goes to its safe bias after this long without a job; 0 s holds for ever
text: null        # the messages of a board with firmware of its own: see docs/own-firmware.md
"""


def _open(bench: Bench) -> DMAArray:
    settings = cast(SerialSettings, bench.array)
    return text_array.TextBoard(settings, settings.text) if settings.text else serial_framed.FramedBoard(settings)


def _preview(bench: Bench, codes: np.ndarray) -> list[bytes]:
    settings = cast(SerialSettings, bench.array)
    if settings.text:
        return Layout(settings, settings.text).by_microstrip(codes)
    return serial_framed.preview(settings, codes)


BACKEND = Backend(SerialSettings, _open, _TEMPLATE, _preview)
