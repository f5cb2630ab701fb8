"""The messages of GNU Radio's ZMQ sinks. Tags are only measured, so as to step over them: none is decoded."""

import struct
from dataclasses import dataclass

import numpy as np

MOST_MESSAGE_BYTES = 32 << 20
_MOST_TAG_VALUES = 100_000
_HEADER = struct.Struct("<HBQQ")  # magic, version, the first item's offset, the number of tags
_MAGIC, _VERSION = 0x5FF0, 1
_SAMPLE = np.dtype("<c8")

# By a serialised PMT's first byte.
_PLAIN_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class MalformedMessage(ValueError):
    """Its text completes "a message is refused: …"."""


@dataclass(frozen=True, eq=False)
class StreamMessage:
    values: np.ndarray  # complex64, the channels of one item side by side
    offset: int | None  # the first item's number in the stream; None without tags


def parse_message(data: bytes | memoryview, tagged: bool | None = None) -> StreamMessage:
    """Once a stream has shown whether it is `tagged`, say so: a sample may happen to look like a header."""
    if len(data) > MOST_MESSAGE_BYTES:
        raise MalformedMessage(f"it has {len(data):,} bytes, and the limit is {MOST_MESSAGE_BYTES >> 20} MiB")
    magic = len(data) >= 3 and struct.unpack_from("<H", data)[0] == _MAGIC
    if tagged is None:
        tagged = magic and (data[2] == _VERSION or len(data) % _SAMPLE.itemsize != 0)
    offset, start = None, 0
    if tagged:
        if not magic or len(data) < _HEADER.size:
            raise MalformedMessage("it is malformed, with no whole tag header")
        _, version, offset, tags = _HEADER.unpack_from(data)
        if version != _VERSION:
            raise MalformedMessage(f"its tag header is malformed, or of version {version} and not {_VERSION}")
        start = _after_tags(data, tags)
    if (len(data) - start) % _SAMPLE.itemsize:
        raise MalformedMessage(f"it is malformed, since {len(data) - start} bytes are not whole complex64 samples")
    return StreamMessage(np.frombuffer(data[start:], _SAMPLE), offset)


def _after_tags(data: bytes | memoryview, tags: int) -> int:
    """Where the samples start. A loop and not recursion, so that no nesting is too deep."""
    at, allowed = _HEADER.size, _MOST_TAG_VALUES
    try:
        for _ in range(tags):
            at, pending = at + 8, 3  # its offset; then its key, value and source
            while pending:
                if pending > allowed:
                    raise MalformedMessage(f"its tags are malformed, or pass the limit of {_MOST_TAG_VALUES:,} values")
                size, members = _extent(data, at)
                at, pending, allowed = at + size, pending - 1 + members, allowed - 1
    except (IndexError, struct.error):
        at = len(data) + 1
    if at > len(data):
        raise MalformedMessage("its tags are malformed, or cut short")
    return at


def _extent(data: bytes | memoryview, at: int) -> tuple[int, int]:
    """The bytes of the PMT at `at`, without its members, and how many members follow."""
    code = data[at]
    if code in _PLAIN_BYTES:
        return 1 + _PLAIN_BYTES[code], 0
    if code == _SYMBOL:
        return 3 + struct.unpack_from(">H", data, at + 1)[0], 0
    if code in (_PAIR, _DICT):
        return 1, 2
    if code in (_VECTOR, _TUPLE):
        return 5, struct.unpack_from(">I", data, at + 1)[0]
    if code == _UNIFORM_VECTOR:
        kind, count, padding = struct.unpack_from(">BIB", data, at + 1)
        return 7 + padding + count * _UNIFORM_ITEM_BYTES[kind], 0
    raise MalformedMessage(f"its tags are malformed, with the unknown type {code} at byte {at}")
