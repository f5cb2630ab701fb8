"""The bias, and optionally the element, that a sweep's file name carries."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from dmactl.errors import InputError, warn
from dmactl.settings import BiasSettings

EXAMPLES = "such as V3.5.s2p, bias_3.5V.s2p or k2_l5_3.5V.s2p"

_INDEX = r"(?<![a-z])(?:{})[ _=-]?([0-9]{{1,6}})(?![0-9]|[.,p][0-9]|m?v(?![0-9]))"
_MICROSTRIP = re.compile(_INDEX.format("microstrip|strip|ms|k"))
_ELEMENT = re.compile(_INDEX.format("element|elem|el|l"))
_NUMBER = r"(?P<sign>[+-]|minus_?|neg_?)?(?<![0-9.,])(?P<digits>[0-9]+(?:[.,p][0-9]+)?|[.,][0-9]+)(?![.,]*[0-9])"
_BIAS = [
    re.compile(r"(?P<sign>[+-])?(?<![0-9.,a-z])(?P<digits>[0-9]+v[0-9]+)(?![0-9.,])"),  # 3V3
    re.compile(rf"{_NUMBER}(?: ?|_(?=mv|volt|v$))(?P<unit>mv|v|volts?|vdc)(?![a-z0-9])"),
    re.compile(rf"(?<![a-z0-9])(?:v|vb|vbias|bias|volts?|voltage)[ _=]?{_NUMBER}(?![a-z]|[ _]m?v(?![a-z0-9])| m?v)"),
    re.compile(rf"^[ _|]*{_NUMBER}(?P<bare>)$"),
]
_DATE = re.compile(
    r"(?<![0-9])(?:19|20)[0-9]{2}(?:[_-][0-9]{2}){2}(?:(?:[ _t-][0-9]{2}){3})?(?![0-9])"
    r"|(?<![0-9.,pv])[0-9]{6,}(?![0-9]|mv)"
)
_BIAS_WORD = "v|vb|vbias|vdc|vr|dc|bias|volts?|voltage"
# Spellings with two readings: 3_5V may be 3.5 V or the third try at 5 V, m3V may be −3 V, and 1e3V anything.
_DOUBTFUL = re.compile(
    rf"(?<![0-9a-z.,])(?:{_BIAS_WORD})?[0-9]{{1,2}}[_-][0-9]{{1,3}}[ _]?(?:m?v|volts?|vdc)(?![0-9a-z])"
    rf"|(?<![0-9a-z.,])(?:{_BIAS_WORD})[ _=]?[+-]?[0-9]{{1,2}}[_-][0-9]{{1,3}}(?![0-9a-z.,])"
    r"|(?<![0-9a-z.,])[mn][0-9.,p]+v(?![0-9a-z])|[0-9]e[+-]?[0-9]+ ?m?v|(?<![0-9])[1-9][0-9]?[.,][0-9]{3} ?mv"
)
_COUNTER_WORD = "rep|repeat|run|try|trial|take|meas|measurement|sweep|pass|scan|test|copy|no|n|r|t"
_COUNTER = re.compile(rf"(?:{_COUNTER_WORD})?[0-9]*|up|down|again|fwd|rev|\|[a-z]")
_WORD_AND_NUMBER = re.compile(r"([a-z]+)(?:[ _-]?([0-9]+(?:\.[0-9]+)?)(?![0-9a-z]))?|[0-9.]+[a-z]*|\|[a-z]$")
# Numbers beside a whole bias, which could be its other half: cell3_5V and 3V_5.
_BEFORE = re.compile(r"([a-z]+)([0-9]{1,2})_[0-9]{1,3}v(?![0-9a-z])")
_AFTER = re.compile(r"(?<![0-9.,p])[0-9]{1,2}v_([0-9]{1,3})(?![0-9a-z.,])")


@dataclass(frozen=True)
class Named:
    volts: float | None  # negative wherever a hyphen stands before it; None if the name gives no bias
    microstrip: int | None
    element: int | None
    hyphenated: bool  # that hyphen follows a word, as in bias-3V, so it may only be a separator
    bare: bool  # the name gives no unit
    prefixed: bool  # it gives a word before the number and no unit after it, as V3 and bias03 do
    subject: tuple[str, ...]  # its other words, such as "cell2"
    counters: tuple[str, ...]  # and those that only tell repeats apart, such as "2" or "run2"


def has_number(path: Path) -> bool:
    """A thru or a reference has none in its name."""
    return bool(re.search("[0-9]", _plain(path)))


def parse_name(path: Path) -> Named:
    """InputError if the name has two readings."""
    text, indices = _plain(path), []
    dates, text = _DATE.findall(text), _DATE.sub("~", text)
    for pattern, noun in ((_MICROSTRIP, "microstrip"), (_ELEMENT, "element")):
        found = pattern.findall(text)
        if len(found) > 1:
            raise InputError(f"{path}: the name gives the {noun} twice. Rename it, {EXAMPLES}.")
        indices.append(int(found[0]) if found else None)
        text = pattern.sub("|", text)
    readings = {_volts(match): match for pattern in _BIAS for match in pattern.finditer(text)}
    if len(readings) > 1 or _DOUBTFUL.search(text):
        raise InputError(f"{path}: the bias in the name can be read in more than one way. Rename it, {EXAMPLES}.")
    volts, hyphenated, bare, prefixed = None, False, False, False
    if readings:
        ((volts, match),) = readings.items()
        hyphenated = match["sign"] == "-" and bool(re.search(r"[a-z0-9|~]$", text[: match.start("sign")]))
        prefixed = match.re is _BIAS[2]
        bare, text = "bare" in match.groupdict(), f"{text[: match.start()]}|{text[match.end() :]}"
    text = re.sub(r"\|[ _-]+", "|", text)  # a last letter counts repeats only right after the bias
    words = [match[1] + (match[2] or "") if match[1] else match[0] for match in _WORD_AND_NUMBER.finditer(text)]
    subject = tuple(word for word in words if not _COUNTER.fullmatch(word))
    counters = (*filter(_COUNTER.fullmatch, words), *dates)
    return Named(volts, indices[0], indices[1], hyphenated, bare, prefixed, subject, counters)


def check_together(folder: Path, names: Mapping[Path, Named]) -> None:
    """InputError if, seen together, the names may have an underscore for the decimal point."""
    before = {
        path: match
        for path in names
        if (match := _BEFORE.search(_ELEMENT.sub("|", _MICROSTRIP.sub("|", _plain(path)))))
    }
    before = {path: match for path, match in before.items() if not _COUNTER.fullmatch(match[1])}
    after = {path: int(match[1]) for path in names if (match := _AFTER.search(_plain(path)))}
    numbers = sorted(set(after.values()))
    counts = not numbers or (numbers[0] <= 2 and numbers == list(range(numbers[0], numbers[-1] + 1)))
    doubtful = [*before] * (len({match[2] for match in before.values()}) > 1)
    doubtful += [*after] * (not counts and (len(numbers) > 1 or len(after) < len(names)))
    if doubtful:
        raise InputError(
            f"{folder}: in names such as {doubtful[-1].name}, the underscore may be a decimal point, or set off some "
            f"other number. Rename them, {EXAMPLES}."
        )


def check_not_steps(folder: Path, names: Mapping[Path, Named], bias: BiasSettings) -> None:
    """v1, v2, v3 may count steps. They are volts beyond doubt only if they end where the bench's range does."""
    numbers = sorted({name.volts or 0.0 for name in names.values()})
    counting = len(numbers) > 2 and any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))
    if not counting or not all(name.prefixed for name in names.values()) or abs(numbers[-1] - bias.max) < 1:
        return
    said = f"{folder}: names such as {max(names).name} run from {numbers[0]:g} to {numbers[-1]:g} in steps of 1"
    if len({name.subject for name in names.values()}) >= len(numbers):
        raise InputError(f"{said}, and hold another number that may be the bias. Rename them, {EXAMPLES}.")
    warn(f"{said}, and were read as volts. If they only count the steps, rename them, {EXAMPLES}.")


def _plain(path: Path) -> str:
    return unicodedata.normalize("NFKC", path.stem).lower().replace("−", "-").replace("–", "-").strip()


def _volts(match: re.Match[str]) -> float:
    size = float(re.sub(r"[,pv]", ".", match["digits"]))
    if match.groupdict().get("unit") == "mv":
        size /= 1000
    return size if match["sign"] in (None, "+") else 0.0 - size
