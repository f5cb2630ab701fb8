"""What messages mean: their kinds, the board's description, and codes as bytes."""

import struct
import zlib
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from dmactl.errors import EquipmentError
from dmactl.firmware_interface.framing import OVERHEAD

VERSION = 1
DIGEST_BYTES = 4
SPAN = struct.Struct("<HB")  # the first element, k·L + l, and how many
WATCHDOG = struct.Struct("<I")  # milliseconds
SIMULATED, UNCHECKED_DACS = 0x01, 0x02  # the flags of BoardInfo
# Holds 64 two-byte codes. On a noisy line, longer messages lose more in retries than they save in headers.
LONGEST_MESSAGE = 144
_LEAST_BUFFER = 80
_INFO = struct.Struct("<BBBHHBiiHHIB")


class Request(IntEnum):
    HELLO = 0x01
    STAGE = 0x02
    COMMIT = 0x03
    READ = 0x04
    SAFE = 0x05
    WATCHDOG = 0x06


class Status(IntEnum):
    OK = 0x80
    DAMAGED = 0x81
    NOT_GREETED = 0x82
    UNKNOWN_REQUEST = 0x83
    MALFORMED = 0x84
    OUT_OF_RANGE = 0x85
    WRONG_DIGEST = 0x86
    OUTPUT_FAULT = 0x87


class Origin(IntEnum):
    """What put the present frame on the outputs."""

    BOOT = 0
    HOST = 1
    WATCHDOG = 2


@dataclass(frozen=True)
class BoardInfo:
    """The reply to HELLO, in the order of its fields."""

    flags: int
    origin: int
    microstrips: int
    elements: int
    bits: int
    min_microvolts: int
    max_microvolts: int
    safe_code: int
    longest_message: int
    watchdog_ms: int
    identity: str

    def pack(self) -> bytes:
        name = self.identity.encode("ascii")
        return _INFO.pack(VERSION, *astuple(self)[:-1], len(name)) + name

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        """Bytes after the identity are left for later additions."""
        if body and body[0] != VERSION:
            raise EquipmentError(
                f"the board speaks protocol version {body[0]}, and this dmactl speaks {VERSION}. "
                "Upgrade dmactl, or flash the firmware that came with it."
            )
        if len(body) >= _INFO.size:
            _, *values, length = _INFO.unpack_from(body)
            name = body[_INFO.size :][:length]
            values.append(printable(name))
            info = cls(*values)
            if len(name) == length and info.longest_message >= _LEAST_BUFFER:
                return info
        raise EquipmentError("the board's description is malformed. Check its firmware against docs/protocol.md.")


def printable(data: bytes) -> str:
    """A board's bytes as text that cannot steer a terminal."""
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data)


def code_type(bits: int) -> np.dtype:
    return np.dtype("u1" if bits <= 8 else "<u2")


def digest(codes: np.ndarray) -> bytes:
    """Names a whole [K,L] frame."""
    return zlib.crc32(codes.astype("<u2").tobytes()).to_bytes(DIGEST_BYTES, "little")


def bias_bodies(codes: np.ndarray, microstrips: list[int], bits: int, longest: int = LONGEST_MESSAGE) -> list[bytes]:
    """The runs that carry some microstrips (rising) of [K,L] codes, in as few messages as hold them beside a digest."""
    flat = codes.astype(code_type(bits)).ravel()
    room = longest - OVERHEAD - DIGEST_BYTES
    bodies = [b""]
    for first, end in _joined(microstrips, codes.shape[1]):
        while first < end:
            count = min(end - first, (room - len(bodies[-1]) - SPAN.size) // flat.itemsize)
            if count > 0:
                bodies[-1] += SPAN.pack(first, count) + flat[first : first + count].tobytes()
                first += count
            else:
                bodies.append(b"")
    return bodies


def _joined(microstrips: list[int], elements: int) -> list[tuple[int, int]]:
    """Element ranges, in which neighbouring microstrips share one header."""
    ranges: list[tuple[int, int]] = []
    for strip in microstrips:
        first = ranges.pop()[0] if ranges and ranges[-1][1] == strip * elements else strip * elements
        ranges.append((first, (strip + 1) * elements))
    return ranges


def read_spans(total: int, bits: int, longest: int) -> list[tuple[int, int]]:
    """(first, count) for the READ requests that fetch `total` elements."""
    step = (longest - OVERHEAD - DIGEST_BYTES) // code_type(bits).itemsize
    return [(first, min(step, total - first)) for first in range(0, total, step)]
