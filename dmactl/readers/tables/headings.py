"""What a column holds, from its heading as people, network analysers and simulators write it.

Every word of a heading must be known, so that "phase error (deg)" or "insertion loss (dB)" is never taken for S21.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from dmactl.readers.numerals import parse_real
from dmactl.readers.text import plain_symbols

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "millivolts": 1e-3}
# `magnitude` and `phase` name no unit. `complex` is a whole value in one cell.
SIZES, PHASES = ("db", "linear", "magnitude"), ("degrees", "radians", "phase")
PARTS = ("real", "imag", *SIZES, *PHASES, "complex")

_PORT = r"\s*([^,()]{1,40}?(?:\([0-9]+\))?)\s*"
_PARAMETERS = [
    re.compile(rf"(?<![a-z])st?\({_PORT},{_PORT}\)"),  # HFSS and ADS: S(2,1), S(FloquetPort1:1,FloquetPort1:1)
    re.compile(r"(?<![a-z])s((?:zm..|[0-9]+)(?:\([0-9]+\))?),((?:zm..|[0-9]+)(?:\([0-9]+\))?)"),  # CST: S2,1
    re.compile(r"(?:(?<![a-z])|(?<=re|im|db)|(?<=mag|ang|abs|arg))s_?([0-9])_?([0-9])(?![0-9])"),
]
_PLAIN_PORT = re.compile(r"(?:[a-z]*port|p)?([0-9])(?::1|\(1\))?")
_NAMED = {"transmission": "S21", "reflection": "S11", "gamma": "S11", "γ": "S11"}
_VARIATION = re.compile(r"\s-\s(?=[\w$]+=')")  # HFSS: dB(S(2,1)) [] - bias='2V' Freq='3.5GHz'
_SETTING = re.compile(
    r"(?<![\w$])(?<!start )(?<!stop )(?<!if )(?P<name>[a-z$][\w$]{0,30}(?: ?[\[(]\w{1,4}[\])])?) ?[=:] ?'?"
    r"(?P<value>[-+−]?[0-9.,]*[0-9](?:e[-+]?[0-9]+)?)(?![0-9]|[ .,][0-9]) ?(?P<unit>(?![a-z]+ ?[=:])[a-z]+\b)?",
    re.IGNORECASE,
)
_TRACE = re.compile(r"(?:trc|trace|tr|ch) ?[0-9]+")
_FILLERS = {"in", "of", "part", "coefficient", "unwrapped", "unwrap", "shift", "response"}
_SPELLINGS = {
    "real": "re real",
    "imag": "im imag imaginary",
    "magnitude": "mag magnitude abs amplitude amp ampl",
    "linear": "lin linear linmag u",
    "db": "db db20 log logmag",
    "phase": "phase angle ang cang arg pha",
    "degrees": "deg degree degrees phasedeg",
    "radians": "rad radian radians phaserad",
}
_WORDS = {word: part for part, words in _SPELLINGS.items() for word in words.split()}
_UNIT_OF = {"db": "magnitude", "linear": "magnitude", "degrees": "phase", "radians": "phase"}
_PLAIN_BIAS = re.compile(r"(bias )?(volts?|voltage|bias|v)( m?v| volts)?")
_BIAS_WORD = re.compile(
    r"dc|dac|reverse|control|ctrl|tuning|tune|varactor|applied|set|in|b|r|biasv?|voltage|volts?|millivolts|mv"
    r"|v(b|r|c|t|dc|bias|tune|ctrl|var)?"
)
_FREQUENCY_WORD = re.compile(r"(freq|frequency|f)([kmgt]?hz)?|frq|f0|fc|stimulus|carrier|cw|cent(er|re)|in|[kmgt]?hz")
_FREQUENCY_STEM = re.compile(r"\bfr[eé][qc]|частота|频率|頻率|周波数")
_NO_CARRIER = re.compile(r"res|bw|band|span|step|cut|offset|\bif\b|rate")
_INDICES = {
    "code": r"(dac |bias )?codes?|(diode )?states?",
    "microstrip": r"(microstrip|strip)( index)?",
    "element": r"element( index)?",
}


@dataclass(frozen=True)
class Heading:
    """`role` is one of PARTS, or volts, code, frequency, microstrip or element; None for any other column."""

    text: str
    role: str | None = None
    scale: float | None = None  # to volts or hertz, if the heading gives the unit
    parameter: str = ""  # such as "S21", if it names one
    doubt: int = 0  # of two columns with one role, the plainer heading has less
    variation: str = ""  # the settings that this column alone was simulated with


@dataclass(frozen=True)
class Setting:
    """Such as `bias = 3 V`, in a comment or after a heading."""

    name: Heading
    value: float  # in volts or hertz, if it has such a unit
    has_unit: bool


def parameter_name(text: str) -> str:
    """Such as "S21", for s21, S(2,1) or S2,1. Ports' names are kept. Empty if the text names none."""
    return _split_parameter(text.lower())[0]


def is_reflection(parameter: str) -> bool:
    return bool(re.fullmatch(r"S([0-9])\1|S\((.+),\2\)", parameter))


@lru_cache(maxsize=1024)
def parse_heading(text: str) -> Heading:
    title, *variation = _VARIATION.split(plain_symbols(text[:400]), 1)
    title = re.sub(r"([a-z]{3})([A-Z][a-z]|dB)", r"\1 \2", title).lower()
    parameter, rest = _split_parameter(title.replace("°", " deg ").replace("∠", " phase "))
    if parameter and re.search(r"mem[0-9]", rest):  # an analyser's stored trace, from some earlier sweep
        return Heading(text, parameter=parameter)
    words = re.findall(r"[^\W_]+", _TRACE.sub(" ", rest) if parameter else rest)
    if part := _part(words + ["abs"] * (rest.count("|") == 2), parameter):
        # ADS's phase() and Rohde & Schwarz's ang: are in degrees.
        in_degrees = part == "phase" and re.search(r"phase\(s\(|^ang:?trc", title)
        return Heading(text, "degrees" if in_degrees else part, None, parameter, 0, "".join(variation))
    if parameter or not words:
        return Heading(text, parameter=parameter)
    return _coordinate(text, words, bracketed=bool(re.search(r"[\[(/] ?m?v ?[\])]?\"?$", title)))


def parse_settings(text: str) -> list[Setting]:
    settings = []
    for match in _SETTING.finditer(text[:20_000]):
        unit = (match["unit"] or "").lower()
        known = unit in VOLTS or unit in HERTZ
        name = parse_heading(match["name"].lstrip("$") + (f" [{unit}]" if known else ""))
        if (value := parse_real(match["value"])) is None:
            continue
        if name.role not in ("volts", "frequency") or (unit and not known):
            name = Heading(match["name"])
        settings.append(Setting(name, value * (name.scale or 1), name.scale is not None))
    return settings


def sole_setting(settings: list[Setting], role: str) -> Setting | None:
    """The bias or the frequency that these settings give, unless they give several."""
    found = [setting for setting in settings if setting.name.role == role]
    least = min((setting.name.doubt for setting in found), default=0)
    found = [setting for setting in found if setting.name.doubt == least]
    return found[0] if len({setting.value for setting in found}) == 1 else None


def _split_parameter(title: str) -> tuple[str, str]:
    for pattern in _PARAMETERS:
        if match := pattern.search(title):
            plain = [found[1] for port in match.groups() if (found := _PLAIN_PORT.fullmatch(port.replace(" ", "")))]
            name = "S" + "".join(plain) if len(plain) == 2 else f"S({match[1]},{match[2]})".upper().replace(" ", "")
            rest = f"{title[: match.start()]} {title[match.end() :]}"
            rest = re.sub(r"\([0-9]+\)|_[0-9]+\b", " ", rest)  # a simulator's number for the run
            return name, re.sub("|".join(_NAMED), " ", rest)
    word = re.search(rf"(?<![a-z])({'|'.join(_NAMED)})(?![a-z])", title)
    return (_NAMED[word[1]], re.sub("|".join(_NAMED), " ", title)) if word else ("", title)


def _part(words: list[str], parameter: str) -> str | None:
    words = [word for word in words if word not in _FILLERS and not (word == "gain" and "db" in words)]
    if not set(words) <= _WORDS.keys():
        return None
    parts = {_WORDS[word] for word in words}
    parts -= {_UNIT_OF.get(part) for part in parts}
    if parts & {"real", "imag"}:
        parts.discard("linear")
    if not parts:
        return "complex" if parameter else None
    return parts.pop() if len(parts) == 1 and (parameter or words not in (["u"], ["log"])) else None


def _coordinate(text: str, words: list[str], *, bracketed: bool) -> Heading:
    joined = " ".join(words)
    for role, pattern in _INDICES.items():
        if re.fullmatch(pattern, joined):
            return Heading(text, role)
    hertz = next((HERTZ[word] for word in words if word in HERTZ), None)
    if all(map(_FREQUENCY_WORD.fullmatch, words)) and (hertz or re.search(r"\bf|stim|carrier", joined)):
        return Heading(text, "frequency", hertz)
    if (hertz or _FREQUENCY_STEM.search(joined)) and not _NO_CARRIER.search(joined):
        return Heading(text, "frequency", hertz, doubt=2)
    volts = min((VOLTS[word] for word in words if word in VOLTS), default=None)
    if all(map(_BIAS_WORD.fullmatch, words)) and re.search(r"\bm?v|volt|bias", joined):
        return Heading(text, "volts", volts, doubt=0 if _PLAIN_BIAS.fullmatch(joined) else 1)
    return Heading(text, "volts", volts, doubt=2) if bracketed else Heading(text)
