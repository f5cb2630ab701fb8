"""The newest samples of all outputs, put together from one sink's messages or from one sink for each output."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dmactl.drivers.radio.messages import MOST_MESSAGE_BYTES, StreamMessage
from dmactl.drivers.radio.settings import channel_advice
from dmactl.errors import EquipmentError

BUFFER_BYTES = 2 * MOST_MESSAGE_BYTES
_AGREEING = 6  # messages that must agree on a wrong channel count: one dropped message looks like half as many


class StreamReset(Exception):
    """The samples from here on do not continue the earlier ones. Its text says why."""


@dataclass
class Sink:
    """What is known of one publisher. It is forgotten when the stream breaks."""

    address: str
    outputs: slice
    tagged: bool | None = None
    first: int | None = None  # the positions of its first sample, and after its last
    end: int | None = None
    previous: tuple[int, int] | None = None  # the offset and size of a message, until its channel count is known
    mismatches: int = 0
    suspected: int = 0  # the channel count that the mismatches agree on

    @property
    def channels(self) -> int:
        return self.outputs.stop - self.outputs.start


class SampleBuffer:
    """A ring of fixed size, which holds NaN where messages were dropped. Its owner locks it."""

    def __init__(self, addresses: tuple[str, ...], outputs: int) -> None:
        self._addresses, self._outputs = addresses, outputs
        self._ring = np.empty((BUFFER_BYTES // (8 * outputs), outputs), np.complex64)
        self.dropped = 0  # samples, as far as tags show
        self.clear()

    def clear(self) -> None:
        each = self._outputs // len(self._addresses)
        self.sinks = [Sink(name, slice(at * each, (at + 1) * each)) for at, name in enumerate(self._addresses)]
        self._gaps: deque[tuple[int, int]] = deque(maxlen=4096)
        self._origin: int | None = None  # the tags' offset of position 0
        self.span = 0, 0  # the positions from which, and before which, every output is held. It may be empty

    def add(self, sink: Sink, message: StreamMessage) -> int:
        """Returns how many samples were dropped just before it. EquipmentError if it does not suit the array."""
        if not message.values.size:
            return 0
        sink.tagged = message.offset is not None
        if message.offset is None and len(self.sinks) > 1:
            raise EquipmentError(
                f"{sink.address} sends no tags, and only their offsets can align one address with the next. Turn "
                "on Pass Tags in every sink, or send all channels as one vector."
            )
        if sink.end is None and message.offset is not None and not self._count_confirmed(sink, message.offset, message):
            return 0
        count, spare = divmod(message.values.size, sink.channels)
        if spare:
            raise EquipmentError(
                f"{sink.address} sent a message of {message.values.size} samples, which is malformed or has the wrong "
                f"channel count: it does not divide into {sink.channels}. {channel_advice(None, self._outputs)}"
            )
        if 2 * count > len(self._ring):
            most = MOST_MESSAGE_BYTES >> 20
            raise EquipmentError(f"a message from {sink.address} is refused: the limit is {most} MiB for all together.")
        start = sink.end or 0
        if message.offset is not None:
            self._origin = message.offset if self._origin is None else self._origin
            start = message.offset - self._origin
        if sink.end is None:
            sink.first = sink.end = start
        missing = start - sink.end
        if missing < 0:
            raise StreamReset("the flowgraph restarted")
        if missing >= len(self._ring):
            raise StreamReset(f"{missing:,} samples were dropped, or the flowgraph restarted")
        if missing:
            self._write(sink.end, np.broadcast_to(np.complex64(math.nan), (missing, sink.channels)), sink.outputs)
            self._gaps.append((sink.end, start))
            self.dropped += missing
        self._write(start, message.values.reshape(count, -1), sink.outputs)
        sink.end = start + count
        ends = [each.end for each in self.sinks if each.end is not None]
        if len(ends) == len(self.sinks):
            self.span = max(max(ends) - len(self._ring), *[each.first or 0 for each in self.sinks]), min(ends)
        return missing

    def read(self, start: int, count: int) -> tuple[np.ndarray, int | None]:
        """[K,count] samples, NaN where dropped or overwritten; and if any are, the position to try again from."""
        (oldest, newest), at = self.span, start % len(self._ring)
        if start < oldest:
            return np.full((self._outputs, count), np.nan, complex), max(oldest, newest - count)
        items, wrapped = self._ring[at : at + count], self._ring[: max(at + count - len(self._ring), 0)]
        resume = max((end for begin, end in self._gaps if begin < start + count and end > start), default=None)
        return (np.concatenate([items, wrapped]) if len(wrapped) else items).T.astype(complex, order="C"), resume

    def _write(self, start: int, items: np.ndarray, outputs: slice) -> None:
        at = start % len(self._ring)
        fitting = min(len(items), len(self._ring) - at)
        self._ring[at : at + fitting, outputs] = items[:fitting]
        if fitting < len(items):
            self._ring[: len(items) - fitting, outputs] = items[fitting:]

    def _count_confirmed(self, sink: Sink, offset: int, message: StreamMessage) -> bool:
        """Whether the offsets have shown the right vector length. They count items, whatever an item holds."""
        previous, sink.previous = sink.previous, (offset, message.values.size)
        if previous is None or offset <= previous[0]:
            return False
        channels, spare = divmod(previous[1], offset - previous[0])
        if spare or channels == sink.channels:
            return not spare
        sink.mismatches, sink.suspected = sink.mismatches + 1 if channels == sink.suspected else 1, channels
        if sink.mismatches < _AGREEING:
            return False
        if len(self.sinks) > 1:
            raise EquipmentError(f"{sink.address} sends {channels} channels. With several addresses, each sends one.")
        raise EquipmentError(f"{sink.address} sends {channels} channels. {channel_advice(channels, self._outputs)}")
