"""The keys of any sounder that gives one number for each pattern."""

import math
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from dmactl.settings.bench import SounderSettings
from dmactl.settings.fields import Decibels, Seconds

LevelUnit = Literal["dBm", "dB", "dB SNR", "W", "mW", "bit/s", "kbit/s", "Mbit/s"]
_MILLIWATTS = {"W": 1e3, "mW": 1.0}
_BITS = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6}
_SPELLINGS = {unit.lower(): unit for unit in get_args(LevelUnit) if unit != "mW"}  # MW is not mW
_SPELLINGS |= {"snr": "dB SNR", "watts": "W", "bps": "bit/s", "kbps": "kbit/s", "mbps": "Mbit/s"}


def level_unit(typed: Any) -> Any:
    """Our spelling of a unit, if it is one of ours."""
    return _SPELLINGS.get(str(typed).strip().lower(), typed)


class LevelSettings(SounderSettings):
    """`captures` is a cycle's budget of readings. Every number becomes a level in dB, in `shown_unit`."""

    captures: int = Field(500, ge=1, le=10_000)
    """A cycle's budget of readings, checks included. At least 24."""
    unit: Annotated[LevelUnit, BeforeValidator(level_unit)] = "dBm"
    """Of the number. A rate becomes the SNR that Shannon's formula needs in `link.bandwidth`."""
    goal: Literal["maximise", "minimise"] = "maximise"
    """Minimising nulls an interferer."""
    lag: Seconds | None = Field(None, le=600)
    """From a new pattern until the number shows it alone. It is found if absent; set it if it is over 3 s."""
    retune_after: Decibels = Field(3.0, gt=0)
    """The loss at which a later cycle tunes again."""

    @property
    def sign(self) -> int:
        return 1 if self.goal == "maximise" else -1

    @property
    def shown_unit(self) -> str:
        return "dBm" if self.unit in _MILLIWATTS else "dB SNR" if self.unit in _BITS else self.unit

    def level_db(self, number: float, bandwidth_hz: float) -> float:
        """A rate becomes the SNR that Shannon's formula needs for it. NaN for no power, or no rate."""
        if self.unit.startswith("dB"):
            return number
        if not number > 0:
            return math.nan
        if self.unit in _MILLIWATTS:
            return 10 * math.log10(number * _MILLIWATTS[self.unit])
        nats = number * _BITS[self.unit] / bandwidth_hz * math.log(2)
        return 10 * (nats / math.log(10) + math.log10(-math.expm1(-nats)))

    def number(self, level_db: float, bandwidth_hz: float) -> float:
        """The reverse of `level_db`."""
        if self.unit.startswith("dB"):
            return level_db
        ratio = 10 ** (level_db / 10)
        if self.unit in _MILLIWATTS:
            return ratio / _MILLIWATTS[self.unit]
        return bandwidth_hz * math.log2(1 + ratio) / _BITS[self.unit]
