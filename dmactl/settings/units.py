"""Quantities as people type them, turned into SI numbers."""

import math
import re
from typing import Literal

from dmactl.errors import InputError

Kind = Literal["frequency", "voltage", "current", "time", "length", "power", "level", "fraction", "rate"]

# The empty unit is what a bare number means. A power or a rate has none: it could be watts or dBm, bit/s or Mbit/s.
_SCALES: dict[Kind, dict[str, float]] = {
    "frequency": {"": 1, "Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    "voltage": {"": 1, "V": 1, "mV": 1e-3},
    "current": {"": 1, "A": 1, "mA": 1e-3, "uA": 1e-6},
    "time": {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600},
    "length": {"": 1, "m": 1, "cm": 1e-2, "mm": 1e-3},
    "power": {"dBm": 1e-3, "dBW": 1, "W": 1, "kW": 1e3, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12},
    "level": {"": 1, "dB": 1},
    "fraction": {"": 1, "%": 1e-2},
    "rate": {
        prefix + unit: scale
        for unit in ("bit/s", "bps", "b/s")
        for prefix, scale in (("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9))
    },
}
# A unit may be in any letter case, unless that could be another prefix: MW is not mW, nor MB/s Mb/s.
_OTHER_PREFIX = re.compile("mHz|M[VvWwAa]|P[Ww]|.?B(/s|ps)")
_QUANTITY = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)\s*([A-Za-z%/]*)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "µ": "u", "μ": "u"})
_LONGEST = 80


def parse_quantity(value: object, kind: Kind) -> float:
    """`3.5e9`, "3.5 GHz" or "3,5 GHz" in hertz; likewise volts, amperes, seconds, metres, watts, dB or a ratio."""
    scales = _SCALES[kind]
    units = ", ".join(unit for unit in scales if unit)
    text = str(value).translate(_TYPOGRAPHY).strip()
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        raise InputError(f"'{text[:_LONGEST]}' is not a {kind}. Write a number and a unit ({units}).")
    digits, unit = match.groups()
    if _THOUSANDS.fullmatch(digits):
        choices = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise InputError(f"'{text}' is ambiguous: the comma may mark decimals or thousands. Write {choices}.")
    if not _OTHER_PREFIX.fullmatch(unit):
        unit = next((known for known in scales if known.lower() == unit.lower()), unit)
    if not unit and unit not in scales:
        usual = ("Mbit/s", "kbit/s") if kind == "rate" else ("dBm", "W")
        raise InputError(f"'{text}' needs a unit. Write '{text} {usual[0]}' or '{text} {usual[1]}'.")
    if unit not in scales:
        raise InputError(f"'{text}' is not a {kind}. Use one of these units: {units}.")
    number = float(digits.replace(",", "."))
    if unit in ("dBm", "dBW"):
        number = 10 ** (number / 10) if number < 3000 else math.inf
    # Rounding to 15 digits makes "5.8 GHz" and 5.8e9 the same float.
    result = number if scales[unit] == 1 else float(f"{number * scales[unit]:.15g}")
    if not math.isfinite(result):
        raise InputError(f"'{text}' is too large to be a {kind}.")
    return result


def dbm_from_watts(watts: float) -> float:
    return 10 * math.log10(watts) + 30 if watts > 0 else -math.inf
