"""Lines with {fields} in them. Parsed here and never by str.format, so a template can only ever give text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from dmactl.errors import InputError, suggest

PLACES = ("microstrip", "element", "channel")
VALUES = ("code", "codes", "volts")
_LONGEST = 200
_TOKEN = re.compile(r"(\{\{|\}\}|\{[^{}]*\}|[{}])")
_WHOLE_FORMAT = re.compile(r"(0[1-9])?[dxX]")
_VOLTS_FORMAT = re.compile(r"\+?(0[1-9])?\.[0-9]f")
_DECIMAL = r"[+-]?(?:[0-9]{1,12}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][+-]?[0-9]{1,2})?"


@dataclass(frozen=True)
class Slot:
    """One {name:format}."""

    name: str
    format: str

    def write(self, value: float) -> str:
        return format(value, self.format)

    def read(self, text: str) -> float:
        return float(text) if self.name == "volts" else int(text, 10 if self.format.endswith("d") else 16)

    @property
    def width(self) -> int:
        """Digits of a zero-padded whole number, else 0."""
        return int(self.format[1]) if self.name != "volts" and len(self.format) == 3 else 0

    def pattern(self, packed: bool) -> str:
        if self.name == "volts":
            return _DECIMAL
        digit = "[0-9]" if self.format.endswith("d") else "[0-9a-fA-F]"
        return digit + (f"{{{self.width}}}" if packed and self.width else "{1,9}")


@dataclass(frozen=True)
class Template:
    parts: tuple[str | Slot, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > _LONGEST or text.isspace() or not (text.isascii() and text.replace("\t", " ").isprintable()):
            raise InputError(f"write one line of plain ASCII, at most {_LONGEST} characters, without its line ending.")
        return cls(tuple(_part(token) for token in _TOKEN.split(text) if token))

    def slots(self, names: Sequence[str]) -> list[Slot]:
        return [part for part in self.parts if isinstance(part, Slot) and part.name in names]

    @property
    def places(self) -> set[str]:
        return {slot.name for slot in self.slots(PLACES)}

    def write(self, place: Mapping[str, int], values: Sequence[float] = (), separator: str = "") -> str:
        return "".join(
            part
            if isinstance(part, str)
            else separator.join(map(part.write, values if part.name in VALUES else [place[part.name]]))
            for part in self.parts
        )

    def read(self, line: str, place: Mapping[str, int], count: int, separator: str) -> list[float] | None:
        """The `count` values in a reply about `place`, or None if the line is anything else."""
        (slot,) = self.slots(VALUES)
        one = slot.pattern(packed=not separator)
        between = rf"\s*{re.escape(separator.strip())}\s*" if separator.strip() else r"\s+" if separator else ""
        pattern = "".join(
            r"\s+".join(map(re.escape, re.split(r"\s+", part)))
            if isinstance(part, str)
            else rf"\s*({one}(?:{between}{one}){{{count - 1}}})"
            if part.name in VALUES
            else re.escape(part.write(place[part.name]))
            for part in self.parts
        )
        match = re.fullmatch(pattern, line)
        if match is None:
            return None
        texts = re.split(between, match[1]) if separator else re.findall(one, match[1])
        return [slot.read(text) for text in texts]


def _part(token: str) -> str | Slot:
    if token in ("{{", "}}"):
        return token[0]
    if token in ("{", "}"):
        raise InputError(f"a '{token}' has no partner. Write '{token * 2}' for the character itself.")
    if not token.startswith("{"):
        return token
    name, _, spec = token[1:-1].partition(":")
    if name not in PLACES + VALUES:
        raise InputError(f"there is no field {token}. {suggest(name, PLACES + VALUES)}")
    allowed, default, examples = (
        (_VOLTS_FORMAT, ".4f", ".3f or +07.3f") if name == "volts" else (_WHOLE_FORMAT, "d", "d, 03d or 02X")
    )
    if not allowed.fullmatch(spec or default):
        raise InputError(f"{token} has a format that is not allowed. Use one like {examples}.")
    return Slot(name, spec or default)
