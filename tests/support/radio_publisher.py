"""A live radio as the wire format describes it, built from a plan's own files and no code of the sounder's."""

import struct
import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import zmq
from small_bench import small_bench
from sounding_radio import FULL_SCALE, FULL_SCALE_W, arriving, complex_noise, sent_waveforms

from dmactl.api.sounding import plan_sounding
from dmactl.calibration.nominal import nominal_calibration
from dmactl.equipment import Description, open_sounder
from dmactl.equipment.array import DMAArray
from dmactl.settings.bench import change_bench

RATE = 100_000
NOISE_W = 5e-15  # in each sample: about what the default bench implies at that rate


def header(offset, tags=()):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags)


class LoggedArray(DMAArray):
    """It remembers when it took each frame."""

    def __init__(self, settings):
        super().__init__(settings)
        self.history = [(-np.inf, settings.safe_codes)]

    def describe(self):
        return Description("logged")

    def write_frame(self, codes):
        self.history.append((time.monotonic(), codes))

    def read_frame(self):
        return self.history[-1][1]

    def close(self):
        pass


class Publisher:
    """Its attributes may be changed while it runs.

    latency: a sample shows the codes of that long before it is due. held_up: its message is sent that much later still.
    fading: each user's amplitude is drawn afresh for each frame. edit(samples [W,K], first) may spoil or withhold them.
    """

    def __init__(self, bench, array, waveforms, *, rate=RATE, addresses=1, **options):
        self.rng, self.array, self.rate = np.random.default_rng(3), array, rate
        self.latency, self.held_up, self.fading, self.tags, self.key = 0.0, 0.0, False, True, None
        self.sizes, self.edit, self.paused = (700, 1100), lambda samples, first: samples, False
        users, antennas, self.frame = waveforms.shape
        self.offsets = np.linspace(-0.02, 0.02, users) + 0.003
        self.channel = 2e-6 * complex_noise(self.rng, users, *bench.array.shape, antennas)
        self._looped = arriving(waveforms, self.frame, self.rng.uniform(-9, 9, users), np.zeros(users), loop=True)
        self._fades = complex_noise(self.rng, 1009, users)
        self._table, self._context = nominal_calibration(bench.array), zmq.Context()
        self.colouring = np.eye(bench.array.microstrips)
        self._gain_variance = NOISE_W / (bench.sounder.pilot_symbols * 2 * bench.sounder.pilot_power / antennas)
        vars(self).update(options)
        self.addresses = ["tcp://127.0.0.1:*"] * addresses
        self.start()

    def start(self):
        self._sockets = [self._context.socket(zmq.PUB) for _ in self.addresses]
        for socket, address in zip(self._sockets, self.addresses, strict=True):
            socket.linger = 0
            for _ in range(200):  # a port that was closed a moment ago may not be free yet
                try:
                    socket.bind(address)
                    break
                except zmq.ZMQError:
                    time.sleep(0.01)
        self.addresses = [socket.last_endpoint.decode() for socket in self._sockets]
        self._stop, self._extra = threading.Event(), []
        self._thread = threading.Thread(target=self._publish, daemon=True)
        self._thread.start()

    def stop(self):
        self._stop.set()
        self._thread.join()
        for socket in self._sockets:
            socket.close()

    def close(self):
        self.stop()
        self._context.term()

    def inject(self, *parts):
        self._extra.append(parts)

    def gains(self, codes):
        """[U,K,N] the channel through these codes, before any fading."""
        return np.einsum("kl,ukln->ukn", self._table.weights(codes), self.channel)

    def mismatch(self, outputs, codes):
        """The largest share of a user's power in a capture that these codes cannot have given, noise apart."""
        truth = self.gains(codes)
        power = (abs(outputs) ** 2).sum((1, 2))
        explained = abs((outputs * truth.conj()).sum((1, 2))) ** 2 / (abs(truth) ** 2).sum((1, 2))
        # In a deep fade, noise is a good share of a user's power. It passes this bound once in 10⁹ captures.
        noise = (2 * truth[0].size + 20) * self._gain_variance
        return (np.maximum(power - explained - noise, 0) / power).max()

    def samples(self, first, count, began):
        index = first + np.arange(count)
        turned = np.exp(2j * np.pi * self.offsets[:, None] * index)
        if self.fading:
            turned *= self._fades[index // self.frame % len(self._fades)].T
        sent = (self._looped[..., index % self.frame] * turned[:, None]).reshape(-1, count).T
        noise = self.rng.standard_normal((count, 2 * len(self.colouring))).view(complex)
        outputs, end = noise @ (np.sqrt(NOISE_W / 2) * self.colouring.T), count
        for when, codes in self.array.history[::-1]:
            start = int(np.ceil(min(max((when + self.latency - began) * self.rate - first, 0), end)))
            if start < end:
                outputs[start:end] += sent[start:end] @ self.gains(codes).swapaxes(1, 2).reshape(sent.shape[1], -1)
            if not (end := start):
                break
        return outputs / np.sqrt(FULL_SCALE_W)

    def _publish(self):
        began, first = time.monotonic(), 0
        while True:
            count = int(self.rng.integers(self.sizes[0], self.sizes[1] + 1))
            if self._stop.wait(began + (first + count) / self.rate + self.held_up - time.monotonic()):
                return
            while self._extra:
                self._sockets[0].send_multipart(self._extra.pop())
            samples = None if self.paused else self.edit(self.samples(first, count, began), first)
            for number, socket in enumerate(self._sockets if samples is not None else ()):
                part = samples if len(self._sockets) == 1 else samples[:, number]
                message = (header(first * len(part) // count) if self.tags else b"") + part.astype("<c8").tobytes()
                socket.send_multipart([self.key, message] if self.key else [message])
            first += count


class SelfPaced(Publisher):
    """It keeps no clock: it sleeps between messages, sees the codes once for each, and delays them in a queue."""

    def _publish(self):
        first, count = 0, self.sizes[0]
        queue = [None] * round(self.latency * self.rate / count)
        self.latency = 0
        while not self._stop.wait(self.pause * self.rng.uniform(0.7, 1.3)):
            queue.append(self.samples(first, count, time.monotonic() - first / self.rate))
            if (samples := queue.pop(0)) is not None:
                self._sockets[0].send(samples.astype("<c8").tobytes())
            first += count


@contextmanager
def live_radio(folder, changes=None, kind=Publisher, **options):
    """A publisher behind a logged array, the bench that reaches it, and `open()` for a sounder."""
    bench = small_bench(changes)
    plan_sounding(bench, folder / "plan", overwrite=True)
    with ExitStack() as stack:
        array = LoggedArray(bench.array)
        publisher = kind(bench, array, sent_waveforms(folder / "plan"), **options)
        stack.callback(publisher.close)
        keys = {"backend": "zmq", "address": publisher.addresses, "sample_rate": RATE, "full_scale": FULL_SCALE}

        bench = change_bench(bench, {f"sounder.{key}": value for key, value in keys.items()})

        def open_one(more=None):
            return stack.enter_context(open_sounder(change_bench(bench, more or {}), array))

        yield SimpleNamespace(array=array, publisher=publisher, open=open_one, bench=bench)
