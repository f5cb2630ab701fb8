"""The bias, and optionally the element, that a Touchstone file's name carries."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from dmactl.core import InputError

EXAMPLES = "such as V3.5.s2p, bias_3.5V.s2p or k2_l5_3.5V.s2p"

_INDEX = r"(?<![a-z])(?:{})[ _=-]?([0-9]{{1,6}})(?![0-9]|[.,p][0-9]|m?v(?![0-9]))"
_MICROSTRIP = re.compile(_INDEX.format("microstrip|strip|ms|k"))
_ELEMENT = re.compile(_INDEX.format("element|elem|el|l"))
_NUMBER = r"(?P<sign>[+-]|minus_?|neg_?)?(?<![0-9.,])(?P<digits>[0-9]+(?:[.,p][0-9]+)?|[.,][0-9]+)(?![.,]*[0-9])"
_BIAS = [
    re.compile(r"(?P<sign>[+-])?(?<![0-9.,a-z])(?P<digits>[0-9]+v[0-9]+)(?![0-9.,])"),  # 3V3
    re.compile(rf"{_NUMBER} ?(?P<unit>mv|v|volts?|vdc)(?![a-z0-9])"),
    re.compile(rf"(?<![a-z0-9])(?:v|vb|vbias|bias|volts?|voltage)[ _=]?{_NUMBER}(?![a-z]| m?v)"),
    re.compile(rf"^[ _|]*{_NUMBER}(?P<bare>)$"),
]
# Spellings with two readings: 3_5V may be 3.5 V or the third try at 5 V, m3V may be −3 V, and 1e3V anything.
_DOUBTFUL = re.compile(
    r"(?<![0-9a-z.,])(?<![0-9][_-])(v?[0-9]{1,2}[_-][0-9]{1,3}v|v[0-9]{1,2}[_-][0-9]{1,3}|[mn][0-9.,p]+v)(?![0-9a-z])"
    r"|[0-9]e[+-]?[0-9]+ ?m?v"
)


@dataclass(frozen=True)
class Named:
    volts: float  # negative wherever a hyphen stands before it
    microstrip: int | None
    element: int | None
    hyphenated: bool  # that hyphen follows a word, as in bias-3V, so it may only be a separator
    bare: bool  # the name gives no unit


def parse_name(path: Path) -> Named | None:
    """None if the name holds no digit, as a thru or a reference does. InputError if it has two readings, or none."""
    text = unicodedata.normalize("NFKC", path.stem).lower().replace("−", "-").replace("–", "-").strip()
    if not re.search(r"[0-9]", text):
        return None
    indices = []
    for pattern, noun in ((_MICROSTRIP, "microstrip"), (_ELEMENT, "element")):
        found = pattern.findall(text)
        if len(found) > 1:
            raise InputError(f"{path}: the name gives the {noun} twice. Rename it, {EXAMPLES}.")
        indices.append(int(found[0]) if found else None)
        text = pattern.sub("|", text)
    readings = {_volts(match): match for pattern in _BIAS for match in pattern.finditer(text)}
    if len(readings) > 1 or _DOUBTFUL.search(text):
        raise InputError(f"{path}: the bias in the name can be read in more than one way. Rename it, {EXAMPLES}.")
    if not readings:
        raise InputError(f"{path}: the name gives no bias. Rename it, {EXAMPLES}, or move it out of the folder.")
    ((volts, match),) = readings.items()
    hyphenated = match["sign"] == "-" and bool(re.search(r"[a-z0-9|]$", text[: match.start("sign")]))
    return Named(volts, indices[0], indices[1], hyphenated, bare="bare" in match.groupdict())


def _volts(match: re.Match[str]) -> float:
    size = float(re.sub(r"[,pv]", ".", match["digits"]))
    if match.groupdict().get("unit") == "mv":
        size /= 1000
    return size if match["sign"] in (None, "+") else 0.0 - size
