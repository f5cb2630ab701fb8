"""Line-based firmware of the kind that labs write for themselves, for trying the text protocol."""

import re
from collections.abc import Callable

import numpy as np

from dmactl.drivers import VIRTUAL_IDENTITY
from dmactl.settings import ArraySettings

# The bench's `array.text` for this firmware.
DIALOGUE = {
    "write": "SET {microstrip} {codes}",
    "commit": "LATCH",
    "ack": "OK",
    "read": "GET {microstrip}",
    "reply": "STRIP {microstrip} {codes}",
    "identify": "ID?",
}
_LONGEST_LINE = 1 << 15


class TextFirmware:
    """Making one is a boot. `latch` gets each [K,L] frame that reaches the outputs."""

    boot_text = b"\r\nBias board starting\r\nREADY\r\n"

    def __init__(self, array: ArraySettings, latch: Callable[[np.ndarray], None]) -> None:
        self._array, self._on_latch = array, latch
        self._pending = b""
        self._staged = np.full(array.shape, array.bias.safe_code)
        self._latch()

    def receive(self, data: bytes) -> bytes:
        *lines, self._pending = (self._pending[-_LONGEST_LINE:] + data).split(b"\n")
        return "".join(f"{self._answer(line.decode('ascii', 'replace').strip())}\r\n" for line in lines).encode()

    def _answer(self, line: str) -> str:
        if line == "ID?":
            return VIRTUAL_IDENTITY
        if line == "LATCH":
            self._latch()
            return "OK"
        match = re.fullmatch(r"(GET|SET) ([0-9]{1,5})(?: ([0-9]{1,5}(?:,[0-9]{1,5})*))?", line)
        if match is None or (strip := int(match[2])) >= self._array.microstrips:
            return "ERROR"
        codes = [int(code) for code in match[3].split(",")] if match[3] else []
        if match[1] == "GET" and not codes:
            return f"STRIP {strip} {','.join(map(str, self._latched[strip]))}"
        if match[1] == "SET" and len(codes) == self._array.elements and max(codes) <= self._array.bias.top_code:
            self._staged[strip] = codes
            return "OK"
        return "ERROR"

    def _latch(self) -> None:
        self._latched = self._staged.copy()
        self._on_latch(self._latched)
