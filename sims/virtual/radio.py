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

_SAMPLE_RATE_HZ = 200e3  # unless the bench has one
_MOST_BEHIND_S = 1.0  # then samples are lost, as in a radio's overflow
_IDLE_MS, _MOST_JOINED = 50, 16


@contextmanager
def serve_radio(
    bench: Bench, read_codes: Callable[[], np.ndarray], *, latency_s: float, seed: int = 0, message_s: float = 0.004
) -> Iterator[dict[str, str]]:
    """Publish, with tags, what the twin receives through the [K,L] codes that `read_codes` gives at each moment.

    Yields the dotted bench keys that reach it.
    """
    given = bench.sounder if isinstance(bench.sounder, ZmqSettings) else None
    rate_hz = given.sample_rate if given else _SAMPLE_RATE_HZ
    radio = TwinRadio(bench, rate_hz, given.full_scale if given else None, seed)
    stop = threading.Event()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        arguments = socket, radio, read_codes, rate_hz, max(round(message_s * rate_hz), 2), latency_s, stop
        thread = threading.Thread(target=_publish, args=arguments, name="virtual radio", daemon=True)
        thread.start()
        try:
            yield {
                "sounder.backend": "zmq",
                "sounder.address": f"tcp://127.0.0.1:{port}",
                "sounder.sample_rate": f"{rate_hz / 1e3:.12g} kHz",
                "sounder.full_scale": f"{dbm_from_watts(radio.full_scale_w):.9g} dBm",
            }
        finally:
            stop.set()
            thread.join()


def _publish(
    socket: zmq.Socket,
    radio: TwinRadio,
    read_codes: Callable[[], np.ndarray],
    rate_hz: float,
    size: int,
    latency_s: float,
    stop: threading.Event,
) -> None:
    began, made = time.monotonic(), 0
    on_the_way: deque[tuple[float, bytes]] = deque()
    subscriptions, codes = 0, read_codes()
    while not stop.is_set():
        # Nothing is computed while nobody listens.
        while socket.poll(0 if subscriptions else _IDLE_MS):
            subscriptions += 1 if socket.recv().startswith(b"\x01") else -1
        now = time.monotonic() - began
        if not subscriptions or now - made / rate_hz > _MOST_BEHIND_S:
            made, codes = int(now * rate_hz), read_codes()
            on_the_way.clear()
        elif now >= (made + size) / rate_hz:
            count = size * min(max(int(now * rate_hz - made) // size, 1), _MOST_JOINED)  # catching up must be cheap
            before, codes = codes, read_codes()
            # When the codes changed within this message is not known, so say half way.
            half = 0 if np.array_equal(before, codes) else count // 2
            parts = [radio.samples(before, made, half)] if half else []
            samples = np.vstack([*parts, radio.samples(codes, made + half, count - half)])
            message = struct.pack("<HBQQ", 0x5FF0, 1, made, 0) + samples.astype("<c8").tobytes()
            made += count
            on_the_way.append((now + latency_s, message))
        else:
            stop.wait(min((made + size) / rate_hz, on_the_way[0][0] if on_the_way else np.inf) - now)
        while on_the_way and on_the_way[0][0] <= time.monotonic() - began:
            socket.send_multipart([TWIN_KEY, on_the_way.popleft()[1]])
