"""A subscription to the receivers' samples. A thread takes each message as it comes, so none waits and goes stale."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from dmactl.drivers.radio.arrivals import Arrivals
from dmactl.drivers.radio.buffer import BUFFER_BYTES, SampleBuffer, StreamReset
from dmactl.drivers.radio.messages import MOST_MESSAGE_BYTES, MalformedMessage, parse_message
from dmactl.drivers.radio.settings import ZmqSettings
from dmactl.equipment import EVENTS, WIRE, SystemClock
from dmactl.errors import EquipmentError, InputError

TWIN_KEY = b"dmactl twin"  # the PUB key of a stream that is simulated
_QUEUED = 16  # messages that ZMQ may hold for us; more wait at the publisher, which drops them in the end
_SLOWEST = 10  # times the usual time for some samples; a trickle must not keep us waiting for ever


def log_event(kind: str, text: str) -> None:
    EVENTS.info("%s", text, extra={"kind": kind})


class StreamClock(SystemClock):
    """All the time that the driver knows. A test passes its own, and publishes while the driver waits on it."""

    def now(self) -> float:
        return time.perf_counter()  # before Python 3.13, `monotonic` ticks every 15.6 ms on Windows

    def wait(self, condition: threading.Condition, seconds: float) -> None:
        condition.wait(seconds)


class Stream:
    """Positions count samples. After StreamReset, which any wait may raise once, they start afresh."""

    def __init__(self, addresses: tuple[str, ...], outputs: int, settings: ZmqSettings, clock: StreamClock) -> None:
        self.name, self.timeout_s, self.simulated = ", ".join(addresses), settings.timeout, False
        self.clock, self.nominal_rate = clock, settings.sample_rate
        self._buffer, self._arrivals = SampleBuffer(addresses, outputs), Arrivals(self.nominal_rate)
        self.capacity = BUFFER_BYTES // (8 * outputs)  # samples that are kept
        self._changed, self._wanted = threading.Condition(), 0
        self._fault: Exception | None = None
        self._hung_up, self._heard_at = False, clock.now()
        self._context = zmq.Context()
        try:
            sockets = [self._subscribe(address) for address in addresses]
        except zmq.ZMQError as fault:
            self._context.destroy(linger=0)
            raise InputError(f"sounder.address: cannot connect to {self.name} ({fault.strerror}).") from None
        self._thread = threading.Thread(target=self._listen, args=(sockets,), name=f"zmq {self.name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._context.term()  # which ends the thread's wait
        self._thread.join()

    @property
    def end(self) -> int:
        """The position after the newest sample."""
        with self._changed:
            return self._buffer.span[1]

    @property
    def dropped(self) -> int:
        """How many samples the tags have shown to be missing."""
        return self._buffer.dropped

    @property
    def tagged(self) -> bool:
        """Whether it has tags, whose offsets confirm the channel count."""
        return bool(self._buffer.sinks[0].tagged)

    @property
    def rate(self) -> float:
        """Samples a second, as they really come."""
        return self._arrivals.rate

    @property
    def rate_in_words(self) -> str:
        return (
            f"samples come at {self.rate / 1e6:.3g} MS/s, but sounder.sample_rate is {self.nominal_rate / 1e6:g} MS/s"
        )

    @property
    def clocked(self) -> bool:
        """Whether they come at the sample rate, as from a radio's clock."""
        return self.rate == self.nominal_rate

    @contextmanager
    def arrivals(self) -> Iterator[Arrivals]:
        with self._changed:
            self._raise_fault()
            yield self._arrivals

    def wait_for(self, position: int) -> None:
        """Until the samples before that position have come. EquipmentError if they stop coming."""
        with self._changed:
            began, self._wanted = self.clock.now(), position
            latest = began + _SLOWEST * max(position - self._buffer.span[1], 0) / self.rate
            while True:
                self._raise_fault()
                oldest, end = self._buffer.span
                if end >= position and end > oldest:
                    return
                if (left := min(max(self._heard_at, began), latest) + self.timeout_s - self.clock.now()) <= 0:
                    raise EquipmentError(self._why_silent(began))
                self.clock.wait(self._changed, min(left, 0.25))  # in steps: Windows lets no Ctrl-C through meanwhile

    def read(self, start: int, count: int) -> tuple[np.ndarray, int | None]:
        """[K,count] samples once they have come, as `SampleBuffer.read` gives them."""
        self.wait_for(start + count)
        with self._changed:
            self._raise_fault()
            return self._buffer.read(start, count)

    def _raise_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    def _why_silent(self, since_s: float) -> str:
        sinks, wait = self._buffer.sinks, f"{self.timeout_s:g} s (sounder.timeout)"
        if self._hung_up:
            return (
                f"the stream from {self.name} has stopped: its connection closed, and nothing came for {wait}. Start "
                f"the flowgraph again. A message far over the limit of {MOST_MESSAGE_BYTES >> 20} MiB also ends it."
            )
        if silent := [sink.address for sink in sinks if sink.end is None]:
            return (
                f"no samples came from {', '.join(silent)} in {wait}. Check that the flowgraph is running, and that "
                "sounder.address is its ZMQ PUB sink's."
            )
        oldest, end = self._buffer.span
        slowest = min(sinks, key=lambda sink: sink.end or 0).address
        if end <= oldest:
            return (
                f"{slowest} has stopped, or its offsets are too far behind the others' to be aligned. Put all the "
                "sinks in one flowgraph, behind one multi-channel source."
            )
        if self._heard_at > max(since_s, self.clock.now() - self.timeout_s):
            return f"the stream from {slowest} has almost stopped. Check the flowgraph, and sounder.sample_rate."
        return f"the stream from {slowest} has stopped: nothing came for {wait}. Check the flowgraph and its radio."

    def _subscribe(self, address: str) -> tuple[zmq.Socket, zmq.Socket]:
        socket = self._context.socket(zmq.SUB)
        # ZMQ hangs up on a larger message, and says no more. Up to this size, we can name the cause.
        socket.maxmsgsize, socket.rcvhwm, socket.ipv6 = 2 * MOST_MESSAGE_BYTES, _QUEUED, "[" in address
        socket.subscribe(b"")
        monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        socket.connect(address)
        return socket, monitor

    def _listen(self, sockets: list[tuple[zmq.Socket, zmq.Socket]]) -> None:
        poller = zmq.Poller()
        for socket in (socket for pair in sockets for socket in pair):
            poller.register(socket, zmq.POLLIN)
        try:
            while True:
                ready = dict(poller.poll())
                for number, (socket, monitor) in enumerate(sockets):
                    if socket in ready:
                        self._drain(number, socket)
                    if monitor in ready:
                        monitor.recv_multipart()
                        self._drain(number, socket)  # the old connection's last messages
                        self._hang_up()
        except zmq.ContextTerminated:
            pass
        finally:
            for socket, _ in poller.sockets:
                socket.close(linger=0)

    def _drain(self, number: int, socket: zmq.Socket) -> None:
        for _ in range(4 * _QUEUED):
            try:
                parts = [socket.recv(zmq.NOBLOCK, copy=False)]
            except zmq.Again:
                return
            arrived = self.clock.now()
            while parts[-1].more:
                parts = [*parts[:2], socket.recv(copy=False)]
            with self._changed:
                address = self._buffer.sinks[number].address
                try:
                    self._take(number, parts, arrived)
                except MalformedMessage as fault:
                    advice = "Check that it is a ZMQ PUB sink of complex samples."
                    self._reset(EquipmentError(f"a message from {address} is refused: {fault}. {advice}"))
                except (EquipmentError, StreamReset) as fault:
                    self._reset(fault)
                WIRE.debug("%s < a message of %d bytes", address, len(parts[-1]))

    def _take(self, number: int, parts: list[zmq.Frame], arrived: float) -> None:
        if len(parts) > 2:
            raise MalformedMessage("it is malformed, with more parts than a key and the samples")
        self.simulated = len(parts) == 2 and parts[0].buffer == TWIN_KEY
        sink, before = self._buffer.sinks[number], self._buffer.span[1]
        if missing := self._buffer.add(sink, parse_message(parts[-1].buffer, sink.tagged)):
            log_event("dropped", f"{sink.address} dropped {missing} samples")
        oldest, end = self._buffer.span
        if end != before and end > oldest:
            self._heard_at, self._hung_up = arrived, False
            self._arrivals.note(arrived, end)
            if end >= self._wanted:
                self._changed.notify()

    def _hang_up(self) -> None:
        with self._changed:
            if not self._hung_up:
                self._hung_up = True
                self._reset(StreamReset("the flowgraph restarted"))
            WIRE.debug("%s < the connection closed", self.name)

    def _reset(self, fault: Exception) -> None:
        """Nothing from before may be taken for part of what follows."""
        self._buffer.clear()
        self._arrivals = Arrivals(self.nominal_rate)
        if not isinstance(self._fault, EquipmentError):
            self._fault = fault
        self._changed.notify()
