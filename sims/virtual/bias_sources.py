"""Virtual bias sources on loopback, which check their commands as the real ones do."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmactl.drivers import VIRTUAL_SERIAL
from dmactl.settings import ArraySettings, Bench
from dmactl.sims.virtual.scpi import ScpiError, ScpiInstrument, number_within, serve_lines

_CHANNELS = 24
_RANGE_VOLTS = {"LOW": 2.0, "HIGH": 10.0}
_STEP_VOLTS = 20 / 2**20


class VirtualQdac(ScpiInstrument):
    """A QDAC-II: 24 channels of 20 bits. A channel that is sweeping takes a new level only once its mode is fixed.

    With `slew_rate` in V/s, an output takes its time, and a query gives where it is now. `shortfall` is how many volts
    a range's calibrated limits lie inside the nominal ones.
    """

    def __init__(self, volts: float = 0.0, slew_rate: float | None = None, shortfall: float = 0.0) -> None:
        channel = "SOUR([0-9]{1,9})"
        super().__init__(
            f"QDevil, QDAC-II, {VIRTUAL_SERIAL}, 11-1.14",
            {
                rf"{channel}:VOLT\?": self._level,
                rf"{channel}:VOLT:MODE (FIX|SWE|LIST)": lambda number, mode: self._choose(self.modes, number, mode),
                rf"{channel}:VOLT (\S+)": self._set,
                rf"{channel}:RANG\?": lambda number: self.ranges[self._index(number)],
                rf"{channel}:RANG (LOW|HIGH)": lambda number, name: self._choose(self.ranges, number, name),
                rf"{channel}:RANG:(LOW|HIGH):(MIN|MAX)\?": self._bound,
            },
        )
        self.volts = np.full(_CHANNELS, volts)
        self.modes = ["FIX"] * _CHANNELS
        self.ranges = ["HIGH"] * _CHANNELS
        self._slew_rate, self._shortfall = slew_rate, shortfall
        self._slewing: dict[int, tuple[float, float]] = {}  # by index: the target, and when `volts` was last moved

    def _level(self, number: str) -> str:
        index = self._index(number)
        if self._slew_rate and index in self._slewing:
            (target, moved_at), now = self._slewing[index], time.monotonic()
            reach = self._slew_rate * (now - moved_at)
            self.volts[index] = np.clip(target, self.volts[index] - reach, self.volts[index] + reach)
            self._slewing[index] = target, now
        return f"{self.volts[index]:.6f}"

    def _index(self, number: str) -> int:
        if not 1 <= int(number) <= _CHANNELS:
            raise ScpiError('-114,"Header suffix out of range"')
        return int(number) - 1

    def _choose(self, choices: list[str], number: str, choice: str) -> None:
        choices[self._index(number)] = choice.upper()

    def _bound(self, number: str, name: str, end: str) -> str:
        self._index(number)
        return f"{(_RANGE_VOLTS[name.upper()] - self._shortfall) * (1 if end.upper() == 'MAX' else -1):g}"

    def _set(self, number: str, argument: str) -> None:
        index = self._index(number)
        limit = _RANGE_VOLTS[self.ranges[index]] - self._shortfall
        volts = number_within(argument, -limit, limit)
        if self.modes[index] != "FIX":
            raise ScpiError('-221,"Settings conflict"')
        target = round(volts / _STEP_VOLTS) * _STEP_VOLTS
        if self._slew_rate:
            self._level(number)
            self._slewing[index] = target, time.monotonic()
        else:
            self.volts[index] = target


@dataclass(frozen=True)
class ServedSources:
    overrides: dict[str, Any]  # dotted bench keys that reach the sources
    instruments: list[VirtualQdac]
    array: ArraySettings
    gain: float
    offset: float

    def codes(self) -> np.ndarray:
        """The [K,L] codes nearest to the voltages on the elements."""
        volts = np.concatenate([instrument.volts for instrument in self.instruments]) * self.gain + self.offset
        codes = self.array.bias.nearest_codes(volts[: math.prod(self.array.shape)])
        return codes.clip(0, self.array.bias.top_code).reshape(self.array.shape)


@contextmanager
def serve_bias_sources(bench: Bench) -> Iterator[ServedSources]:
    """As many QDAC-IIs as the array needs, at the safe bias, behind amplifiers if the bench's range needs them."""
    array, bias = bench.array, bench.array.bias
    limit = _RANGE_VOLTS["HIGH"]
    direct = -limit <= bias.min and bias.max <= limit
    offset = 0.0 if direct else (bias.min + bias.max) / 2
    gain = 1.0 if direct else float(math.ceil((bias.max - bias.min) / (2 * limit)))
    total = math.prod(array.shape)
    counts = [min(_CHANNELS, total - first) for first in range(0, total, _CHANNELS)]
    instruments = [VirtualQdac((float(bias.volts(bias.safe_code)) - offset) / gain) for _ in counts]
    with ExitStack() as servers:
        sources = [
            {
                "address": servers.enter_context(serve_lines(instrument.respond)),
                "profile": "qdac2",
                "channels": f"1-{count}",
                "gain": gain,
                "offset": offset,
            }
            for instrument, count in zip(instruments, counts, strict=True)
        ]
        overrides = {"array.backend": "visa", "array.library": "@py", "array.sources": sources}
        yield ServedSources(overrides, instruments, array, gain, offset)
