"""What files' names say of their sweeps: as `--names` tells, or else if each part that changes is understood."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile, zip_longest
from pathlib import Path

from dmactl.errors import InputError
from dmactl.readers import WHOLE, name_fields, plain_name
from dmactl.settings import BiasSettings

_SIGN = r"(?:[+-]|minus_?|neg_?)?(?<![0-9.,])"
_TOLD = rf"{_SIGN}(?:[0-9]+(?:[.,pv_][0-9]+)?|[.,][0-9]+)(?![0-9])"
_FIELDS = {"volts": _TOLD, "millivolts": _TOLD, "state": f"on|off|{WHOLE}", "repeat": r"[^\W_]+"}
_FIELDS |= dict.fromkeys(("code", "microstrip", "element"), WHOLE)

_NUMBER = rf"{_SIGN}(?:[0-9]+(?:[.,p][0-9]+)?|[.,][0-9]+)(?![.,]*[0-9])"
_INDEX = r"(?<![a-z])(?:{})[ _=-]?(?P<{}>[0-9]{{1,6}})(?![0-9]|[.,p][0-9]|m?v(?![0-9]))"
# The parts of a name that say what they are.
_PLAIN = [
    _INDEX.format("microstrip|strip|ms|k", "microstrip"),
    _INDEX.format("element|elem|el|l", "element"),
    r"(?P<volts>[+-]?(?<![0-9.,a-z])[0-9]+v[0-9]+)(?![0-9.,])",  # 3V3
    rf"(?P<millivolts>{_NUMBER})[ _]?mv(?![a-z0-9])",
    rf"(?P<volts>{_NUMBER})(?: ?|_(?=volt|v$))(?:v|volts?|vdc)(?![a-z0-9])",
    rf"(?<![a-z0-9])(?<!volts\}})(?:v|vb|vbias|bias|volts?|voltage)[ _=]?(?P<volts>{_NUMBER})(?![a-z]|[ _]m?v\b)",
    _INDEX.format("state", "state"),
    r"(?<![a-z])(?:all|state)?(?P<state>on|off)(?![a-z])",
]
_BIAS = r"\{(?:milli)?volts\}"
_DOUBTFUL = re.compile(rf"(?:(?<![0-9a-z])[mn]|[0-9]e){_BIAS}")  # m3V may be −3 V, and 1e3V anything
_DATE = r"(?:19|20)[0-9]{2}(?:[_-][0-9]{2}){2}(?:(?:[ _t-][0-9]{2}){3})?"
_COUNTS = rf"(?:rep|repeat|run|try|trial|take)[ _-]?[0-9]*|{_DATE}|[0-9]{{3,}}"
_MAY_COUNT = r"(?:meas|measurement|sweep|pass|scan|test|copy|no|n|r|t)[ _-]?[0-9]*|up|down|again|fwd|rev"
_COUNTER = re.compile(rf"(?<![0-9a-z.])(?:{_COUNTS}|{_MAY_COUNT})(?![0-9a-z.])")
_LAST_COUNTER = re.compile(r"(?<=\})(?:m?v|volts?)?[ _(-]+([0-9]+|[a-z])\)?$|\([0-9]+\)$")

_Parsed = tuple[str, dict[str, str]]  # a name as a pattern, and the text of its fields


@dataclass(frozen=True)
class Named:
    volts: float | None  # None if the name gives no bias
    microstrip: int | None
    element: int | None
    repeat: str


def told_names(paths: Sequence[Path], pattern: str, bias: BiasSettings) -> dict[Path, Named]:
    """Of the files that fit the pattern."""
    found = {path: name_fields(pattern, path, _FIELDS) for path in paths}
    return {path: _named(path, fields, bias) for path, fields in found.items() if fields}


def plain_names(paths: Sequence[Path], bias: BiasSettings) -> dict[Path, Named]:
    """Of the files that may be sweeps, which a thru or a reference with no number in its name is not."""
    parsed = {path: _parse(path) for path in paths}
    in_volts = not bias.switched and any(re.search(_BIAS, form) for form, _ in parsed.values())
    for path, (_, fields) in list(parsed.items()):
        if in_volts and not fields.get("state", "").isdigit():
            fields.pop("state", None)
        if "state" not in fields and not re.search("[0-9]", plain_name(path.stem)):
            del parsed[path]
    biased = {path: each for path, each in parsed.items() if re.search(_BIAS, each[0]) or "state" in each[1]}
    names = {path: _named(path, fields, bias) for path, (_, fields) in parsed.items()}
    doubt = biased and _doubt(biased, [names[path].volts or 0.0 for path in biased], bias)
    if bias.max > 0 and _hyphens(biased):
        doubt = doubt or f"the hyphen in {max(biased).name} may be a minus or a separator" * (bias.min < 0)
        names = {path: replace(name, volts=name.volts and abs(name.volts)) for path, name in names.items()}
    if doubt:
        raise InputError(f"{paths[0].parent}: {doubt}. {advice(list(parsed), bias)}")
    return names


def advice(paths: Sequence[Path], bias: BiasSettings) -> str:
    """Patterns that fit all these names, each with what it makes of one."""
    stems, field = [plain_name(path.stem) for path in paths], "{state}" if bias.switched else "{volts}"
    head, tail = _shared_start(stems), _shared_start([stem[::-1] for stem in stems])[::-1]
    example = max(paths, key=lambda path: len(path.stem))
    form = re.sub(r"[0-9]+", "*", _parse(example)[0])
    offers = {}
    counted = re.sub(r"\*(?=\)?$)", "{repeat}", form)
    for pattern in (head + field + tail, re.sub(r"-$|[0-9]+_$", "", head) + field + tail, counted):
        with suppress(InputError):
            names = told_names(paths, pattern, bias)
            if len(set(names.values())) == len(paths) and (volts := names[example].volts) is not None:
                offers[pattern] = f'--names "{pattern}" reads {example.name} as {named_volts(volts, bias)}'
    return "Say how they are named: " + ("; ".join(offers.values()) or f"give --names a name with {field} in it") + "."


def _shared_start(stems: Sequence[str]) -> str:
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))
    return "".join(letters[0] for letters in same).rstrip("0123456789.,")


def named_volts(volts: float, bias: BiasSettings) -> str:
    return f"state {volts:g}" if bias.switched else f"{volts:g} V"


def _parse(path: Path) -> _Parsed:
    """A field that is given twice has two texts, split by `|`."""
    form, fields = plain_name(path.stem).replace("{", "(").replace("}", ")"), dict[str, str]()
    for pattern in _PLAIN:
        while (match := re.search(pattern, form)) and (key := match.lastgroup):
            fields[key] = f"{fields[key]}|{match[key]}" if key in fields else match[key]
            form = f"{form[: match.start(key)]}{{{key}}}{form[match.end(key) :]}"
    last = _LAST_COUNTER.search(_COUNTER.sub("", form).rstrip(" _-"))
    return form, fields | {"repeat": " ".join([*_COUNTER.findall(form), *([last[1] or last[0]] if last else [])])}


def _hyphens(parsed: Mapping[Path, _Parsed]) -> bool:
    """Whether every bias but 0 follows a hyphen, as in bias-3V, so that it may only be a separator."""
    signed = [(form, _bias(fields)) for form, fields in parsed.values() if re.search("[1-9]", _bias(fields))]
    return bool(signed) and all(text[0] == "-" and re.search(rf"[^\W_]\}}?{_BIAS}", form) for form, text in signed)


def _bias(fields: Mapping[str, str]) -> str:
    return fields.get("volts", fields.get("millivolts", ""))


def _doubt(parsed: Mapping[Path, _Parsed], volts: list[float], bias: BiasSettings) -> str:
    """Why these names might mean something else than they were taken for; empty if they cannot."""
    labels: dict[tuple[str, ...], str] = {}
    texts, repeats = zip(*((_bias(fields), fields["repeat"]) for _, fields in parsed.values()), strict=True)
    # A decimal part has no mark of its own, and would not be written as 5 in one name and as 10 in another.
    halves = not any(re.search("[.,pv]", text) or (text[-1:] == "0" and text[min(map(len, texts)) :]) for text in texts)
    lasts = {int(repeat) for repeat in repeats if re.fullmatch("[0-9]{1,3}", repeat)}
    counting = (len(set(repeats)) == 1) or not lasts or (min(lasts) <= 2 and max(lasts) - min(lasts) < len(lasts))
    for path, (form, fields) in parsed.items():
        twice = any("|" in text for text in fields.values()) or len(re.findall(_BIAS, form)) > 1
        if twice or _DOUBTFUL.search(form) or re.fullmatch("[1-9][0-9]?[.,][0-9]{3}", fields.get("millivolts", "")):
            return f"{path.name} can be read in more than one way"
        before = halves and re.search(rf"[0-9]_?{_BIAS}", re.sub(rf"{_COUNTS}|(?<![a-z])s[12][12]", "#", form))
        after = re.search(rf"{_BIAS}{'' if counting else 'v?'}[_-][0-9]{{1,3}}(?![0-9a-z.,])", form)
        if before or (after and _bias(fields).lstrip("+-").isdigit()):
            return f"in {path.name}, the underscore may be a decimal point"
        rest = re.sub(r"\{\w+\}", " ", _LAST_COUNTER.sub("", _COUNTER.sub("", form).rstrip(" _-")))
        words = [word for word in re.findall(r"[^\W_]+", rest) if not re.fullmatch("bias|m?v|volts?|k|l", word)]
        labels.setdefault((*words, "_" * bool(re.search(rf"[0-9]_{_BIAS}", form))), path.name)
    if len(labels) > 1 and not (len(labels) == len(parsed) and _running([*labels])):
        return "{} and {} differ in more than a bias, a place or a repeat".format(*labels.values())
    steps, has_unit = sorted(set(volts)), any(re.search(rf"{_BIAS}[ _]?m?v", form) for form, _ in parsed.values())
    if any(texts) and not has_unit and steps == list(range(1, max(len(steps), 3) + 1)) and steps[-1] <= bias.max - 1:
        return f"names such as {max(parsed).name} run from 1 to {len(steps)} in steps of 1, so may only count them"
    return ""


def _running(labels: Sequence[tuple[str, ...]]) -> bool:
    """Whether they differ only in a number that counts the files, as step1 and step2 do."""
    varying = [words for words in zip_longest(*labels, fillvalue="") if len(set(words)) > 1]
    stem = varying[0][0].rstrip("0123456789")
    numbers = {word.removeprefix(stem).lstrip("0") or "0" for word in varying[0] if word != stem}
    return len(varying) == 1 and any(numbers == set(map(str, range(n, n + len(labels)))) for n in (0, 1))


def _named(path: Path, fields: Mapping[str, str], bias: BiasSettings) -> Named:
    texts = {key: text.partition("|")[0] for key, text in fields.items()}
    volts = None
    if state := texts.get("state", texts.get("code")):
        code = int({"off": 0, "on": 1}.get(state, state))
        if code > bias.top_code or (not state.isdigit() and bias.bits > 1):
            raise InputError(
                f"{path}: the bench has {bias.top_code + 1} states, so `{state}` names none of them. If the elements "
                f"have {2 ** max(code.bit_length(), 1)}, add --set array.bias.bits={max(code.bit_length(), 1)}."
            )
        volts = float(bias.volts(code))
    elif text := texts.get("volts", texts.get("millivolts")):
        if bias.switched:
            raise InputError(f"{path}: the elements are switched, so name the files as on, off or state1 do.")
        size = float(re.sub("[,pv_]", ".", text.lstrip("+-minuseg_"))) / (1 if "volts" in texts else 1000)
        volts = 0.0 - size if text[0] in "-mn" else size
    strip, element = (int(texts[key]) if key in texts else None for key in ("microstrip", "element"))
    return Named(volts, strip, element, texts.get("repeat", ""))
