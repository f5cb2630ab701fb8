"""What a pattern's real numbers are: what a heading, or a name or comment that says nothing else, calls them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from dmactl.errors import InputError
from dmactl.readers.text import excerpt, plain_symbols

Unit = Literal["codes", "volts", "millivolts", "weights", "degrees", "radians"]
UNITS: tuple[Unit, ...] = get_args(Unit)
HEADING = "the heading"  # the data's own words: a column's heading, a title, or an attribute

_BIASES = "bias|biases|dc|dacs?|tune|tuning|ctrl|control|varactors?"
_UNIT_WORDS: dict[Unit, str] = {
    "codes": "codes?|codewords?|lsbs?|states?",
    "volts": f"({_BIASES})?(volts?|voltages?|v)|v({_BIASES})|mv|millivolts?|spannung(en)?|tension[es]?|voltajes?"
    "|电压|電圧|напряжение",
    "weights": "weights?|amplitudes?",
    "degrees": "degrees?|degs?",
    "radians": "radians?|rads?",
}
_NEUTRAL = (
    f"{_BIASES}|phases?|phaseshifts?|phasemap|shifts?|units?|values?|outputs?|all|are|at|each|for|in|of|per|the|to|"
    "array|beam|best|design|dma|final|map|matrix|opt|optimal|pattern|steer|table|test|out|data|var|[a-z]|bits?|hex|"
    "binary|microstrips?|strips?|ms|waveguides?|guide|wg|elements?|elem|el|cells?|rows?|col|columns?|channels?|ch|index"
)
_RULED_OUT: dict[str, tuple[Unit, ...]] = {
    "[pf]f|capacitances?|dbm?|[ku]v|mrad|percent|pi|π": UNITS,
    "normali[sz]ed|relative|scaled": ("codes", "volts", "degrees", "radians"),
}
# In "steer_20deg", "0 to 20 V" or "angle (deg): 30" the unit belongs to that number, and says nothing of the table.
_UNIT = r"(?:° ?[cf]\b|°|(?:deg(?:ree)?s?|rad(?:ian)?s?|m?v|volts?|dbm?|[pf]f|[kmg]hz|pi|π)(?![a-z]))"
_MEASURE = re.compile(rf"[0-9][ _*]?{_UNIT}|(?<![a-z]){_UNIT}[)\]]? ?[:=] ?[-+]?[0-9]|(?<![a-z])v[0-9]", re.IGNORECASE)
_BEARING = re.compile(r"(?!.*phase).*\b(az|azimuth|elevation|steer(ing|ed)?|scan|direction|aoa|aod)\b")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")


@dataclass(frozen=True)
class Clue:
    """Words that came with the numbers."""

    source: str  # HEADING, or such as "the comment" or "the file's name"
    text: str

    def __str__(self) -> str:
        return f"{self.source} {excerpt(self.text)}"

    @cached_property
    def words(self) -> list[str]:
        text = _MEASURE.sub(" ", plain_symbols(self.text[:500].lstrip("#% ")))
        text = _CAMEL_CASE.sub(" ", text).lower().replace("°", " deg ").replace("%", " percent ")
        words = re.findall(r"[^\W\d_]+", text)
        beams = _BEARING.match(" ".join(words))  # those degrees are the beam's
        return [word for word in words if not (beams and re.fullmatch(_UNIT_WORDS["degrees"], word))]

    @property
    def units(self) -> set[Unit]:
        """Those that it mentions. Millivolts count as volts."""
        return {unit for unit, pattern in _UNIT_WORDS.items() if self.has(pattern)}

    @property
    def is_plain(self) -> bool:
        """Whether every word is understood, so that it can only speak of the numbers."""
        known = "|".join([_NEUTRAL, *_UNIT_WORDS.values(), "normali[sz]ed"])
        # In a name, `beam_MV` may be someone's initials: a symbol needs a quantity, as in `bias_mV`.
        if self.source.endswith("name") and self.has("m?v|deg|rad"):
            known = known if self.has(f"{_BIASES}|phases?|volts?|voltages?") else ""
        return all(re.fullmatch(known, word) for word in self.words)

    @property
    def states(self) -> Unit | None:
        """The one unit that it gives the numbers."""
        bracketed = self.source == HEADING and re.search(rf"[(\[] *{_UNIT} *[)\]]$", self.text, re.IGNORECASE)
        if len(self.units) != 1 or not (self.is_plain or bracketed):
            return None
        return "millivolts" if self.has("mv|millivolts?") else self.units.pop()

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    def contradicts(self, unit: Unit) -> bool:
        kind = "volts" if unit == "millivolts" else unit
        other_quantity = self.is_plain and kind in ("codes", "volts") and self.has("phases?") and not self.units
        ruled_out = any(kind in units and self.has(pattern) for pattern, units in _RULED_OUT.items())
        return bool(self.units - {kind}) or ruled_out or other_quantity


def stated_unit(label: str, clues: Sequence[Clue], allowed: Sequence[Unit]) -> tuple[Unit, Clue]:
    """The unit, and what states it. InputError, with the flags for the `allowed` units, unless all the clues agree."""
    stating = sorted((clue for clue in clues if clue.states), key=lambda clue: clue.states != "millivolts")
    if not stating or not (unit := stating[0].states):
        mention = next((f" ({clue} is not clear enough)" for clue in clues if clue.units), "")
        raise InputError(f"{label} names no unit{mention}. Say what the numbers are with {flags(allowed)}.")
    if against := next((clue for clue in clues if clue.contradicts(unit)), None):
        said = " and ".join(map(str, dict.fromkeys([stating[0], against])))
        raise InputError(f"{label}: by {said}, the numbers could be several things. Say which with {flags(allowed)}.")
    return unit, stating[0]


def check_code_format(label: str, clues: Iterable[Clue], largest: int, bits: int, *, asked: bool) -> None:
    """InputError for codes that are said to be in another base or, unless they were `asked` for, for another DAC."""
    for clue in clues:
        base = clue.has("hex|hexadecimal|octal") or (clue.has("binary") and set(str(largest)) <= {"0", "1"})
        if base and largest > 9 and (clue.source == HEADING or not (asked or clue.source.endswith("name"))):
            raise InputError(f"{label}: by {clue}, the codes are not decimal. Write them in decimal, or as 0x1F.")
        said = re.findall(r"(?<![0-9.])([0-9]{1,2})[ _-]?bits?(?![a-z])", clue.text[:500].lower())
        if said and str(bits) not in said and not asked:
            raise InputError(
                f"{label}: by {clue}, the codes are not for this bench's {bits} bits. Convert them, or correct "
                "array.bias.bits. If they are right as they stand, add --as codes."
            )


def flags(units: Iterable[Unit]) -> str:
    return " or ".join(", ".join(f"--as {unit}" for unit in units).rsplit(", ", 1))
