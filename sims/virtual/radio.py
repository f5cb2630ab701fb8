"""A virtual radio on loopback: the twin's outputs, published late as GNU Radio's ZMQ PUB sink would."""

import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from dmactl.drivers import TWIN_KEY, ZmqSettings
from dmactl.settings import Bench, dbm_from_watts
from dmactl.sims.twin.radio import TwinRadio
from dmactl.sims.virtual.radio_faults import SLOW_SHARE, FaultyReceivers

_SAMPLE_RATE_HZ = 200e3  # unless the bench has one
_MOST_BEHIND_S = 1.0  # then samples are lost, as in a radio's overflow
_IDLE_MS, _MOST_JOINED = 50, 16


class VirtualRadio:
    """The tagged messages of what the twin receives through the [K,L] codes that `read_codes` gives at each moment.

    It reads no clock: its owner calls `step` once `due_s` has come. Both count seconds from the stream's start.
    """

    def __init__(
        self,
        bench: Bench,
        read_codes: Callable[[], np.ndarray],
        latency_s: float,
        seed: int,
        message_s: float = 0.004,
        fault: str | None = None,
    ) -> None:
        given = bench.sounder if isinstance(bench.sounder, ZmqSettings) else None
        self.stated_rate_hz = given.sample_rate if given else _SAMPLE_RATE_HZ
        self.rate_hz = self.stated_rate_hz * (SLOW_SHARE if fault == "slow" else 1)
        self.twin = TwinRadio(bench, self.rate_hz, given.full_scale if given else None, seed)
        self._read_codes, self._latency_s, self._size = read_codes, latency_s, max(round(message_s * self.rate_hz), 2)
        self._codes, self._made = read_codes(), 0
        self._receivers = FaultyReceivers(fault, self.twin, self._codes) if fault else lambda samples: samples
        self._on_the_way: deque[tuple[float, bytes]] = deque()

    @property
    def due_s(self) -> float:
        return min((self._made + self._size) / self.rate_hz, self._on_the_way[0][0] if self._on_the_way else np.inf)

    def step(self, now_s: float, subscribed: bool) -> Iterator[list[bytes]]:
        """The parts of each message that arrives by then. Nothing is computed while nobody listens."""
        made, size = self._made, self._size
        if not subscribed or now_s - made / self.rate_hz > _MOST_BEHIND_S:
            self._made, self._codes = round(now_s * self.rate_hz), self._read_codes()
            self._on_the_way.clear()
        elif now_s >= (made + size) / self.rate_hz:
            count = size * min(max(int(now_s * self.rate_hz - made) // size, 1), _MOST_JOINED)  # to catch up cheaply
            before, self._codes = self._codes, self._read_codes()
            # When the codes changed within this message is not known, so say half way.
            half = 0 if np.array_equal(before, self._codes) else count // 2
            parts = [self.twin.samples(before, made, half)] if half else []
            samples = self._receivers(np.vstack([*parts, self.twin.samples(self._codes, made + half, count - half)]))
            message = struct.pack("<HBQQ", 0x5FF0, 1, made, 0) + samples.astype("<c8").tobytes()
            self._made += count
            self._on_the_way.append((now_s + self._latency_s, message))
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            yield [TWIN_KEY, self._on_the_way.popleft()[1]]


@contextmanager
def serve_radio(radio: VirtualRadio) -> Iterator[dict[str, str]]:
    """Publish it in real time. Yields the dotted bench keys that reach it."""

    def publish() -> None:
        began, subscriptions = time.perf_counter(), 0
        while not stop.wait(began + radio.due_s - time.perf_counter()):
            while socket.poll(0 if subscriptions else _IDLE_MS):
                subscriptions += 1 if socket.recv().startswith(b"\x01") else -1
            for parts in radio.step(time.perf_counter() - began, subscriptions > 0):
                socket.send_multipart(parts)

    stop, thread = threading.Event(), threading.Thread(target=publish, name="virtual radio", daemon=True)
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        thread.start()
        try:
            yield {
                "sounder.backend": "zmq",
                "sounder.address": f"tcp://127.0.0.1:{port}",
                "sounder.sample_rate": f"{radio.stated_rate_hz / 1e3:.12g} kHz",
                "sounder.full_scale": f"{dbm_from_watts(radio.twin.full_scale_w):.9g} dBm",
            }
        finally:
            stop.set()
            thread.join()
