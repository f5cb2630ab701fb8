"""The checksums that a template can name. The CRCs have their usual catalogue names and parameters."""

import binascii
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import xor
from typing import Literal


@dataclass(frozen=True)
class Checksum:
    size: int  # bytes
    of: Callable[[bytes], int]
    byte_order: Literal["big", "little"] = "big"  # as it is usually sent: a reflected CRC goes low byte first


def _reflected_crc(polynomial: int, crc: int, data: bytes) -> int:
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ polynomial * (crc & 1)
    return crc


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ 0x107 * (crc >> 7)
    return crc


CHECKSUMS = {
    "xor8": Checksum(1, lambda data: reduce(xor, data, 0)),
    "sum8": Checksum(1, lambda data: sum(data) & 0xFF),
    "negsum8": Checksum(1, lambda data: -sum(data) & 0xFF),
    "sum16": Checksum(2, lambda data: sum(data) & 0xFFFF),
    "crc8": Checksum(1, _crc8),
    "crc8_maxim": Checksum(1, partial(_reflected_crc, 0x8C, 0)),
    "crc16_arc": Checksum(2, partial(_reflected_crc, 0xA001, 0), "little"),
    "crc16_modbus": Checksum(2, partial(_reflected_crc, 0xA001, 0xFFFF), "little"),
    "crc16_kermit": Checksum(2, partial(_reflected_crc, 0x8408, 0), "little"),
    "crc16_xmodem": Checksum(2, lambda data: binascii.crc_hqx(data, 0)),
    "crc16_ccitt_false": Checksum(2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc32": Checksum(4, zlib.crc32, "little"),
}
