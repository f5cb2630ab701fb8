"""Messages on a byte stream: COBS framing and a CRC-32. docs/protocol.md is the specification."""

import struct
import zlib
from dataclasses import dataclass

from cobs import cobs

_HEADER = struct.Struct("<BH")
_CRC_BYTES = 4
OVERHEAD = _HEADER.size + _CRC_BYTES  # bytes of a message besides its body
# One zero would do. With two, a fault that hits the end of a message does not cost a timeout.
_END = b"\0\0"


@dataclass(frozen=True)
class Message:
    kind: int  # a Request or a Status
    sequence: int
    body: bytes = b""


def encode(message: Message) -> bytes:
    plain = _HEADER.pack(message.kind, message.sequence) + message.body
    return bytes(cobs.encode(plain + _crc(plain))) + _END


class Decoder:
    """Cuts a stream into messages of at most `longest` bytes, however its bytes are grouped."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._pending = b""

    def feed(self, data: bytes) -> list[Message | None]:
        """The messages that `data` completes, with None for each that is damaged."""
        *complete, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: 2 * self._longest]  # enough to stay too long, while noise cannot fill the memory
        return [self._decode(stuffed) for stuffed in complete if stuffed]

    def _decode(self, stuffed: bytes) -> Message | None:
        try:
            plain = cobs.decode(stuffed)
        except cobs.DecodeError:
            return None
        if not OVERHEAD <= len(plain) <= self._longest or plain[-_CRC_BYTES:] != _crc(plain[:-_CRC_BYTES]):
            return None
        kind, sequence = _HEADER.unpack_from(plain)
        return Message(kind, sequence, plain[_HEADER.size : -_CRC_BYTES])


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")
