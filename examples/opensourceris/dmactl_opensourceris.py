"""A dmactl array back end for OpenSourceRIS: 16 × 16 one-bit elements behind a USB serial port.

Microstrip k is row k from the top, and element l is column l from the left, seen from the front. Code 1 is on.
"""

import re
import time
from contextlib import suppress
from typing import Any, Self

import numpy as np
import serial
from pydantic import Field, model_validator

from dmactl import ArraySettings, Backend, Bench, Description, DMAArray, EquipmentError, InputError, StateUnknownError

SHAPE = (16, 16)
_ATTEMPTS = 4

TEMPLATE = """\
# This board needs microstrips: 16, elements: 16 and bias.bits: 1.
port: null       # such as /dev/ttyUSB0 or COM3
timeout_ms: 500  # for one reply
"""


class RisSettings(ArraySettings):
    port: str | None = None
    timeout_ms: int = Field(500, ge=1, le=60_000)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_this_board(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        bias = values.get("bias") or {}
        bias = {"bits": 1, "max": 1, **bias} if isinstance(bias, dict) else bias
        return {"microstrips": SHAPE[0], "elements": SHAPE[1], "frequency": 5.5e9, **values, "bias": bias}

    @model_validator(mode="after")
    def _is_this_board(self) -> Self:
        if self.shape != SHAPE or self.bias.bits != 1:
            raise ValueError("an OpenSourceRIS has microstrips: 16, elements: 16 and bias.bits: 1.")
        return self


class OpenSourceRis(DMAArray):
    settings: RisSettings

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench.array)
        self._port = serial.Serial()
        self._serial_number = ""
        self._connect()

    def describe(self) -> Description:
        return Description(f"OpenSourceRIS no. {self._serial_number}")

    def write_frame(self, codes: np.ndarray) -> None:
        # The line has no checksum, so #OK only says that some pattern was latched.
        for _ in range(_ATTEMPTS):
            self._ask(f"!0x{_hex_digits(codes)}", "#OK")
            if np.array_equal(self._pattern(), codes):
                return
        raise StateUnknownError(f"{self.settings.port}: the board keeps reading back another pattern. Check its cable.")

    def read_frame(self) -> np.ndarray:
        for _ in range(_ATTEMPTS):
            if np.array_equal(codes := self._pattern(), self._pattern()):
                return codes
        raise StateUnknownError(f"{self.settings.port}: no two read-backs agree. Check the board's cable.")

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _pattern(self) -> np.ndarray:
        digits = self._ask("?Pattern", "#0X([0-9A-F]{64})")[1]
        return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8)).reshape(SHAPE)

    def _connect(self) -> None:
        """Queries only. `!Reset` would clear the pattern."""
        if self.settings.port is None:
            raise InputError("set array.port to the board's serial port, such as /dev/ttyUSB0 or COM3.")
        timeout_s = self.settings.timeout_ms / 1000
        try:
            self._port = serial.Serial(self.settings.port, 115200, timeout=timeout_s, write_timeout=5, exclusive=True)
        except OSError as fault:
            raise EquipmentError(f"{fault}. Check array.port, and that no other program has it open.") from None
        number = self._ask("?SerialNo", "#SerNo: *([0-9]+)")[1]
        if self._serial_number not in ("", number):
            self.close()
            raise EquipmentError(f"{self.settings.port}: this is board no. {number}, not no. {self._serial_number}.")
        self._serial_number = number

    def _ask(self, command: str, reply: str) -> re.Match[str]:
        """The board meets a damaged command with silence, so silence means: send it again."""
        if not self._port.is_open:
            self._connect()
        try:
            for _ in range(_ATTEMPTS):
                self._port.read(self._port.in_waiting)  # late replies
                self._port.write(command.encode("ascii") + b"\n")  # a \r would discard the command
                deadline = time.monotonic() + self.settings.timeout_ms / 1000
                while time.monotonic() < deadline:  # past boot text
                    if match := re.fullmatch(reply + "\n", self._port.read_until(size=80).decode("latin-1")):
                        return match
            problem = f"no answer to {command[:9]}"
        except OSError as fault:
            problem = f"the link was lost ({fault})"
        self.close()
        raise StateUnknownError(f"{self.settings.port}: {problem}. Check the board's power and cable.")


def _hex_digits(codes: np.ndarray) -> str:
    """Reading order, from the most significant bit."""
    return np.packbits(codes.astype(np.uint8)).tobytes().hex().upper()


def _preview(bench: Bench, codes: np.ndarray) -> list[bytes]:
    return [_hex_digits(row).encode("ascii") for row in codes]


BACKEND = Backend(RisSettings, OpenSourceRis, TEMPLATE, _preview)
