"""Codes as a board's shift registers take them: in the order of its wiring, and packed into bytes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

BitOrder = Literal["msb", "lsb"]
_ENDS: dict[BitOrder, Literal["big", "little"]] = {"msb": "big", "lsb": "little"}


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """How a board wants a frame of codes."""

    order: np.ndarray  # [K,L] each element's place
    places: int  # some may have no element
    bit_order: BitOrder = "msb"


def in_wire_order(codes: np.ndarray, order: np.ndarray, places: int, spare_code: int = 0) -> np.ndarray:
    """[places] codes. `order` [K,L] is the place of each of the [K,L] `codes`, and other places get `spare_code`."""
    frame = np.full(places, spare_code, np.int64)
    frame[order] = codes
    return frame


def pack_codes(codes: np.ndarray, bits: int, bit_order: BitOrder = "msb") -> bytes:
    """[N] codes of `bits` each, with no gaps, and zeros to fill the last byte.

    "msb" fills each byte from its highest bit, and starts each code with its highest. "lsb" starts both at the lowest.
    """
    digits = np.asarray(codes, np.int64).reshape(-1, 1) >> _powers(bits, bit_order) & 1
    return np.packbits(digits.astype(np.uint8), bitorder=_ENDS[bit_order]).tobytes()


def unpack_codes(data: bytes, count: int, bits: int, bit_order: BitOrder = "msb") -> np.ndarray:
    """The [count] codes that `pack_codes` made `data` from."""
    digits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder=_ENDS[bit_order])[: count * bits]
    return digits.reshape(count, bits) @ (1 << _powers(bits, bit_order))


def _powers(bits: int, bit_order: BitOrder) -> np.ndarray:
    return np.arange(bits)[:: -1 if bit_order == "msb" else 1]
