"""A live radio as the wire format describes it, built from a plan's own files and no code of the sounder's.

Time is simulated. It passes only while somebody waits on the radio's clock, which then publishes each message that
falls due, on loopback, and goes on once the driver's trace shows it taken. So a test is the same on any machine.
"""

import logging
import struct
import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import zmq
from small_bench import small_bench
from sounding_radio import FULL_SCALE, FULL_SCALE_W, arriving, complex_noise, sent_waveforms

from dmactl.api.sounding import plan_sounding
from dmactl.calibration.nominal import nominal_calibration
from dmactl.drivers.radio.sounder import ZmqSounder
from dmactl.equipment import WIRE, Description
from dmactl.equipment.array import DMAArray
from dmactl.settings.bench import change_bench
from dmactl.sims.twin.array import SimArray
from dmactl.sims.virtual.radio import VirtualRadio

RATE = 100_000
NOISE_W = 5e-15  # in each sample: about what the default bench implies at that rate
STUCK_S = 60  # of real time, for loopback to deliver


def header(offset, tags=()):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags)


class RadioClock:
    def __init__(self):
        self._now, self.publisher = 1000.0, None

    def now(self):
        return self._now

    def sleep(self, seconds):
        until = self._now + seconds
        while self._step(until):
            pass

    def wait(self, condition, seconds):
        condition.release()
        try:
            self._step(self._now + seconds)
        finally:
            condition.acquire()

    def _step(self, until):
        """To the next message, if one falls due by then."""
        due = self.publisher.due() if self.publisher else np.inf
        self._now = max(self._now, min(due, until))
        if due <= until:
            self.publisher.publish()
        return due <= until


class Receipts(logging.Handler):
    """Counts the messages and the hang-ups that the driver's threads have dealt with."""

    def __init__(self):
        super().__init__()
        self._taken = threading.Semaphore(0)

    def emit(self, record):
        if record.threadName.startswith("zmq "):
            self._taken.release()

    def expect(self, count):
        for _ in range(count):
            assert self._taken.acquire(timeout=STUCK_S), "the driver did not take a message"


class LoggedArray(DMAArray):
    """It remembers when it took each frame."""

    def __init__(self, settings, clock):
        super().__init__(settings, clock)
        self.history = [(-np.inf, settings.safe_codes)]

    def describe(self):
        return Description("logged")

    def write_frame(self, codes):
        self.history.append((self.clock.now(), codes))

    def read_frame(self):
        return self.history[-1][1]

    def close(self):
        pass


class Publisher:
    """Its attributes may be changed while it runs.

    latency: a sample shows the codes of that long before it is due. held_up: its message is sent that much later still.
    jitter: the mean of a further, random delay of each message.
    fading: each user's amplitude is drawn afresh for each frame. edit(samples [W,K], first) may spoil or withhold them.
    """

    full_scale = FULL_SCALE

    def __init__(self, bench, array, waveforms, receipts, *, rate=RATE, addresses=1, **options):
        self.rng, self.array, self.rate = np.random.default_rng(3), array, rate
        self.latency, self.held_up, self.fading, self.tags, self.key = 0.0, 0.0, False, True, None
        self.clock, self._receipts, self.jitter = array.clock, receipts, 2e-4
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
        self._sockets = [self._context.socket(zmq.XPUB) for _ in self.addresses]
        for socket, address in zip(self._sockets, self.addresses, strict=True):
            socket.linger, socket.xpub_verbose, socket.rcvtimeo = 0, True, 1000 * STUCK_S
            for _ in range(200):  # a port that was closed a moment ago may not be free yet
                try:
                    socket.bind(address)
                    break
                except zmq.ZMQError:
                    time.sleep(0.01)
        self.addresses = [socket.last_endpoint.decode() for socket in self._sockets]
        self._subscribed, self._extra = set(), []
        self._began, self._first, self.clock.publisher = self.clock.now(), 0, self
        self._plan_next()
        self._listeners()

    def stop(self):
        hang_ups, self.clock.publisher = self._listeners() * len(self._sockets), None
        for socket in self._sockets:
            socket.close()
        self._receipts.expect(hang_ups)

    def close(self):
        self._context.destroy(linger=0)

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
        for when, codes in reversed(self.array.history):
            start = int(np.ceil(min(max((when + self.latency - began) * self.rate - first, 0), end)))
            if start < end:
                outputs[start:end] += sent[start:end] @ self.gains(codes).swapaxes(1, 2).reshape(sent.shape[1], -1)
            if not (end := start):
                break
        return outputs / np.sqrt(FULL_SCALE_W)

    def due(self):
        return self._began + (self._first + self._count) / self.rate + self.held_up + self._late

    def publish(self):
        if listeners := self._listeners():
            while self._extra:
                self._send(self._sockets[0], self._extra.pop(), listeners)
            samples = None if self.paused else self._next_samples()
            for number, socket in enumerate(self._sockets if samples is not None else ()):
                part = samples if len(self._sockets) == 1 else samples[:, number]
                head = header(self._first * len(part) // self._count) if self.tags else b""
                message = head + part.astype("<c8").tobytes()
                self._send(socket, [self.key, message] if self.key else [message], listeners)
        self._first += self._count
        self._plan_next()

    def _plan_next(self):
        self._count = int(self.rng.integers(self.sizes[0], self.sizes[-1] + 1))
        self._late = self.rng.exponential(self.jitter)

    def _next_samples(self):
        return self.edit(self.samples(self._first, self._count, self._began), self._first)

    def _send(self, socket, parts, listeners):
        socket.send_multipart(parts)
        self._receipts.expect(listeners)

    def _listeners(self):
        """How many sounders are open, once each has subscribed: what is sent before that would be lost."""
        threads = {each for each in threading.enumerate() if each.name == f"zmq {', '.join(self.addresses)}"}
        for _ in threads - self._subscribed:
            for socket in self._sockets:
                while socket.recv() != b"\x01":
                    pass
        self._subscribed = threads
        return len(threads)


class SelfPaced(Publisher):
    """It keeps no clock: it sleeps between messages, sees the codes once for each, and delays them in a queue."""

    def start(self):
        self._queue = [None] * round(self.latency * self.rate / self.sizes[0])
        self.latency, self.tags = 0, False
        super().start()

    def due(self):
        return self._due

    def _plan_next(self):
        self._count, self._due = self.sizes[0], self.clock.now() + self.pause * self.rng.uniform(0.7, 1.3)

    def _next_samples(self):
        self._queue.append(self.samples(self._first, self._count, self.clock.now() - self._first / self.rate))
        return self._queue.pop(0)


class Emulated(Publisher):
    """The messages are those of `dmactl emulate --radio`, so its channel is the twin's and not `channel`."""

    def __init__(self, bench, array, *arguments, latency, seed, fault=None, **options):
        self.radio = VirtualRadio(bench, array.read_frame, latency, seed, fault=fault)
        super().__init__(bench, array, *arguments, **options)
        self.rate, self.full_scale = self.radio.stated_rate_hz, f"{self.radio.twin.full_scale_w} W"

    def due(self):
        return self._began + self.radio.due_s + 1e-9  # so that rounding cannot make it early

    def publish(self):
        listeners = self._listeners()
        for parts in self.radio.step(self.clock.now() - self._began, listeners > 0):
            self._send(self._sockets[0], parts, listeners)


@contextmanager
def live_radio(folder, changes=None, kind=Publisher, jobs=False, **options):
    """A publisher behind a logged array, the bench that reaches it, their `clock`, and `open()` for a sounder.

    A sounder that a whole job opens meanwhile is on that clock too. With `jobs`, its array is the logged one.
    """
    bench = small_bench(changes)
    plan_sounding(bench, folder / "plan", overwrite=True)
    with ExitStack() as stack:
        clock, receipts = RadioClock(), Receipts()
        stack.enter_context(patch("dmactl.drivers.radio.sounder.StreamClock", lambda: clock))
        stack.enter_context(patch.object(WIRE, "handlers", [*WIRE.handlers, receipts]))
        stack.callback(WIRE.setLevel, WIRE.level)
        WIRE.setLevel(logging.DEBUG)
        array = LoggedArray(bench.array, clock)
        publisher = kind(bench, array, sent_waveforms(folder / "plan"), receipts, **options)
        stack.callback(publisher.close)
        keys = {"backend": "zmq", "address": publisher.addresses, "sample_rate": publisher.rate}
        keys["full_scale"] = publisher.full_scale
        bench = change_bench(bench, {f"sounder.{key}": value for key, value in keys.items()})

        if jobs:
            stack.enter_context(patch.object(SimArray, "write_frame", lambda _, codes: array.write_frame(codes)))
            stack.enter_context(patch.object(SimArray, "read_frame", lambda _: array.read_frame()))

        def open_one(more=None):
            return stack.enter_context(ZmqSounder(change_bench(bench, more or {}), array, clock=clock))

        yield SimpleNamespace(array=array, publisher=publisher, open=open_one, bench=bench, clock=clock)
