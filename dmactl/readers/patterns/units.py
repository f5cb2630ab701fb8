"""What a pattern's real numbers are, from what its file says of them. A wrong guess would set wrong voltages."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.readers.text import excerpt, plain_symbols
from dmactl.settings import BiasSettings

Unit = Literal["codes", "volts", "weights", "degrees", "radians"]
UNITS: tuple[Unit, ...] = get_args(Unit)

_BIASES = "bias|dc|dac|tune|tuning|ctrl|control|varactor"
_UNIT_WORDS: dict[Unit, str] = {
    "codes": "codes?|codewords?|lsbs?",
    "volts": f"({_BIASES})?(volts?|voltages?)|millivolts?|spannung(en)?|tension[es]?|voltajes?",
    "weights": "weights?|amplitudes?",
    "degrees": "degrees?|degs?",
    "radians": "radians?|rads?",
}
# Words that narrow the choice and do not make it.
_QUANTITY_WORDS: dict[str, set[Unit]] = {
    "bias|biases|dac|dacs": {"codes", "volts"},
    "phases?|phaseshifts?|phasemap": {"degrees", "radians"},
}
_FOREIGN_WORDS = re.compile("capacitances?|picofarads?|pf|ff|db|dbm|kv|uv|milliamps?|mrad|percent|turns|cycles")
# Where nothing else names the unit, these speak against weights. A number after one makes it a version or a bearing.
_HINT = re.compile(
    r"(?<![a-z0-9])(v|v_?[bcrt]|varactors?|theta|phi|psi|[θφϕψ])(?![a-z]|[ _=:-]*[-+]?[0-9])", re.IGNORECASE
)
_BASE = re.compile(r"\b(?:(hex|hexadecimal|octal)|binary)\b", re.IGNORECASE)
_BITS = re.compile(r"(?<![0-9.])([0-9]{1,2})[ _-]?bits?(?![a-z])", re.IGNORECASE)
_SCALED = re.compile("normali[sz]ed|relative|scaled")
# In "steer_20deg", "0 to 20 V" or "angle (deg): 30" the unit belongs to that number, and says nothing of the table.
_UNIT = r"(?:°|(?:deg(?:ree)?s?|rad(?:ian)?s?|m?v|volts?|dbm?|[pf]f)(?![a-z]))"
_MEASURE = re.compile(rf"[0-9][ _]?{_UNIT}|(?<![a-z]){_UNIT}[)\]]? ?[:=] ?[-+]?[0-9]", re.IGNORECASE)
_BEARING = re.compile("az|azimuth|elevation|steer(ing|ed)?|scan|direction|aoa|aod")
_SYMBOLS = {
    re.compile(r"(?<![a-z])mv(?![a-z])", re.IGNORECASE): " millivolts ",
    re.compile(r"[(\[/] *v *(?:[)\]]|$)|\b(?:in|units?[ :=]) *v\b", re.IGNORECASE): " volts ",
    re.compile(rf"(?<![a-z])v[ _-]?(?:{_BIASES})(?![a-z])", re.IGNORECASE): " volts ",
    re.compile(rf"(?:{_BIASES})[ _-]?v(?![a-z0-9])|电压|電圧|напряжение", re.IGNORECASE): " volts ",
    re.compile(r"°(?! ?[CF]\b)"): " degrees ",
    re.compile(r"[(\[] *%|% of\b"): " percent ",
    re.compile(r"(?<![0-9])(?<![0-9] )(?:[(\[/×*]|\bx|units of) *(?:pi|π)(?![a-z0-9])", re.IGNORECASE): " turns ",
    re.compile(r"(?<![A-Za-z])(dB|pF|fF|kV|uV)"): lambda match: match[1].lower(),
    re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})"): " ",
}
_ORDINARY_WEIGHT, _LARGEST_WEIGHT = 2.0, 5.0  # the paper's amplitude-only weights reach 5
_PHASE_RMS = 1.25  # phases spread over ±π have an RMS of 1.8, and normalised weights one of 1 at most


@dataclass(frozen=True)
class Clue:
    """Words that came with the numbers."""

    source: str  # such as "the heading"
    text: str

    def __str__(self) -> str:
        return f"{self.source} {excerpt(self.text)}"

    @property
    def words(self) -> list[str]:
        text = _MEASURE.sub(" ", plain_symbols(self.text[:500]))
        for symbol, word in _SYMBOLS.items():
            text = symbol.sub(word, text)  # type: ignore[call-overload]
        words = re.findall("[a-z]+", text.lower())
        if any(map(_BEARING.fullmatch, words)) and "phase" not in text.lower():  # those degrees are the beam's
            return [word for word in words if not re.fullmatch(_UNIT_WORDS["degrees"], word)]
        return words

    @property
    def units(self) -> set[Unit]:
        """Those that these words allow: all of them if they say nothing, and none if they contradict themselves."""
        allowed = set(UNITS)
        for word in self.words:
            allowed -= set(UNITS) if _FOREIGN_WORDS.fullmatch(word) else set()
            for unit, pattern in _UNIT_WORDS.items():
                allowed &= {unit} if re.fullmatch(pattern, word) else allowed
            for pattern, units in _QUANTITY_WORDS.items():
                allowed &= units if re.fullmatch(pattern, word) else allowed
        return allowed if "weights" in allowed or not any(map(_SCALED.fullmatch, self.words)) else set()


def stated_unit(label: str, clues: Sequence[Clue]) -> tuple[Unit, str] | None:
    """The unit that the clues name, and where; None if they say nothing. InputError if they conflict or half say it."""
    telling = [clue for clue in clues if clue.units != set(UNITS)]
    if not telling:
        if hint := next((clue for clue in clues if _HINT.search(_MEASURE.sub(" ", clue.text[:500]))), None):
            raise InputError(f"{label}: by {hint}, these may not be weights. Say what they are with {_flags(UNITS)}.")
        return None
    allowed = set.intersection(*(clue.units for clue in telling))
    said = " and ".join(map(str, telling[:4]))
    if len(allowed) == 1:
        return allowed.pop(), f"from {min(telling, key=lambda clue: len(clue.units))}"
    if allowed:
        raise InputError(f"{label}: by {said}, the unit is open. Say which with {_flags(allowed)}.")
    raise InputError(
        f"{label}: by {said}, the numbers could be several things, or are in a unit that cannot be pushed. Say what "
        f"they are with {_flags(UNITS)}."
    )


def volts_per_unit(clues: Iterable[Clue]) -> float:
    return 1e-3 if any(word.startswith("millivolt") for clue in clues for word in clue.words) else 1.0


def check_code_format(label: str, clues: Iterable[Clue], codes: np.ndarray, bias: BiasSettings, *, asked: bool) -> None:
    """InputError for codes that are said to be in another base or, unless they were `asked` for, for another DAC."""
    largest = int(abs(codes).max())
    for clue in clues:
        base = _BASE.search(clue.text[:500]) if clue.source == "the text" else None
        if base and largest > 9 and (base[1] or set(str(largest)) <= {"0", "1"}):
            raise InputError(f"{label}: by {clue}, the codes are not decimal. Write them as decimal numbers.")
        bits = set(map(int, _BITS.findall(clue.text[:500])))
        if bits and bias.bits not in bits and not asked:
            raise InputError(
                f"{label}: by {clue}, the codes are not for this bench's {bias.bits} bits. Convert them, or correct "
                "array.bias.bits. If they are right as they stand, add --as codes."
            )


def check_plausible_weights(label: str, values: np.ndarray, bias: BiasSettings) -> None:
    """InputError unless real numbers, of which the file says nothing, can hardly be anything but weights."""
    low, high, peak = values.min(), values.max(), abs(values).max()
    across_bias = bias.min <= low and high <= bias.max and peak > max(1, -bias.min / 2, bias.max / 2)
    if (values == values.round()).all():
        doubt = "only whole numbers, which could be codes, volts, degrees or weights"
    elif peak > _LARGEST_WEIGHT or across_bias or (low < 0 and np.sqrt((values**2).mean()) > _PHASE_RMS):
        doubt = f"real numbers from {low:.4g} to {high:.4g}, which are more like volts or phases than weights"
    else:
        if peak > _ORDINARY_WEIGHT:
            warn(
                f"{label} names no unit, and reaches {peak:.3g}. If these are not weights, say what they are with --as."
            )
        return
    raise InputError(f"{label} holds {doubt}, and names no unit. Say what they are with {_flags(UNITS)}.")


def _flags(units: Iterable[Unit]) -> str:
    *first, last = (f"--as {unit}" for unit in UNITS if unit in units)
    return f"{', '.join(first)} or {last}"
