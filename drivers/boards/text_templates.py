"""Messages with {fields} in them, each character a byte. Parsed here, since str.format can reach into objects."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dmactl.drivers.boards.checksums import CHECKSUMS
from dmactl.errors import InputError, suggest
from dmactl.model import BitOrder, pack_codes, unpack_codes

PLACES = ("microstrip", "element", "channel")
VALUES = ("code", "codes", "volts", "packed")
CHECKS = (*CHECKSUMS, "check_from")
FIELDS = (*PLACES, *VALUES, *CHECKS, "any")
_LONGEST = 200
_TOKEN = re.compile(r"(\\x[0-9a-fA-F]{2}|\{\{|\}\}|\{[^{}]*\}|[{}])")
# By field: the formats allowed, the default, and examples.
_FORMATS = {
    **dict.fromkeys((*PLACES, "code", "codes"), (r"(0[1-9])?[dxX]|byte", "d", "d, 03d, 02X or byte")),
    **dict.fromkeys(CHECKSUMS, (r"|[xX]|big|little", "", "X for hex, or big or little for the bytes' order")),
    **dict.fromkeys(("check_from", "any"), ("", "", "none")),
    "volts": (r"\+?(0[1-9])?\.[0-9]f", ".4f", ".3f or +07.3f"),
    "packed": (r"|[xX]", "", "X or x for hex, or none for raw bytes"),
}
_DECIMAL = r"[+-]?(?:[0-9]{1,12}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][+-]?[0-9]{1,2})?"
_HEX_DIGIT = "[0-9a-fA-F]"


@dataclass(frozen=True)
class Style:
    """How a list of values is written."""

    separator: str = ""
    row_separator: str | None = None  # takes the separator's place after each `row_length` values
    row_length: int = 0
    bits: int = 8
    bit_order: BitOrder = "msb"

    def rows(self, count: int) -> list[slice]:
        """Packed bits start a new byte in each."""
        length = count if self.row_separator is None else self.row_length
        return [slice(first, min(first + length, count)) for first in range(0, count, length or 1)]


_PLAIN = Style()


@dataclass(frozen=True)
class Slot:
    """One {name:format}."""

    name: str
    format: str

    @property
    def is_raw(self) -> bool:
        """Whether it gives bytes of any value, and not digits."""
        return self.format in ("", "byte", "big", "little") and self.name not in ("check_from", "any")

    @property
    def width(self) -> int:
        """The fewest characters that a whole number takes."""
        return int(self.format[1]) if self.format.startswith("0") else 1

    def write(self, value: float) -> str:
        return chr(int(value)) if self.is_raw else format(value, self.format)

    def write_row(self, values: Sequence[float], style: Style) -> str:
        if self.name == "packed":
            return self._spelt(pack_codes(np.array(values), style.bits, style.bit_order))
        return ("" if self.is_raw else style.separator).join(map(self.write, values))

    def write_checksum(self, covered: str) -> str:
        checksum = CHECKSUMS[self.name]
        low_first = self.format == "little" or (not self.format and checksum.byte_order == "little")
        value = checksum.of(covered.encode("latin-1"))
        return self._spelt(value.to_bytes(checksum.size, "little" if low_first else "big"))

    def bytes_pattern(self, size: int) -> str:
        return f"(?s:.{{{size}}})" if self.is_raw else f"{_HEX_DIGIT}{{{2 * size}}}"

    def row_pattern(self, count: int, style: Style) -> str:
        if self.name == "packed" or self.is_raw:
            return self.bytes_pattern(-(-count * style.bits // 8) if self.name == "packed" else count)
        one = self._number_pattern(style)
        return f"{one}(?:{_loosely(style.separator)}{one}){{{count - 1}}}"

    def read_row(self, text: str, count: int, style: Style) -> list[float]:
        if self.name == "packed":
            data = text.encode("latin-1") if self.is_raw else bytes.fromhex(text)
            return unpack_codes(data, count, style.bits, style.bit_order).tolist()
        if self.is_raw:
            return list(map(ord, text))
        numbers = re.findall(self._number_pattern(style), text)
        return [float(n) if self.name == "volts" else int(n, 10 if self.format.endswith("d") else 16) for n in numbers]

    def _number_pattern(self, style: Style) -> str:
        if self.name == "volts":
            return _DECIMAL
        digit = "[0-9]" if self.format.endswith("d") else _HEX_DIGIT
        return digit + ("{1,9}" if style.separator else f"{{{self.width}}}")

    def _spelt(self, data: bytes) -> str:
        return data.decode("latin-1") if self.is_raw else data.hex().upper() if self.format == "X" else data.hex()


@dataclass(frozen=True)
class Template:
    parts: tuple[str | Slot, ...]

    @staticmethod
    @lru_cache(256)
    def parse(text: str) -> "Template":
        """`\\xA5` is one byte here too, so that it means the same in any kind of quotes and after --set."""
        if len(text) > _LONGEST or any(ord(character) > 0xFF for character in text):
            raise InputError(f"write at most {_LONGEST} characters, each one byte: ASCII, or from \\x00 to \\xFF.")
        return Template(tuple(_part(token) for token in _TOKEN.split(text) if token))

    def slots(self, names: Sequence[str]) -> list[Slot]:
        return [part for part in self.parts if isinstance(part, Slot) and part.name in names]

    @property
    def places(self) -> set[str]:
        return {slot.name for slot in self.slots(PLACES)}

    @property
    def literal(self) -> str:
        """All but the fields."""
        return "".join(part for part in self.parts if isinstance(part, str))

    @cached_property
    def is_binary(self) -> bool:
        """Whether it holds more than a line of text can."""
        text, slots = self.literal.replace("\t", " "), self.slots(FIELDS)
        is_blank = text.isspace() and not slots
        return is_blank or not (text.isascii() and text.isprintable()) or any(slot.is_raw for slot in slots)

    def write(self, place: Mapping[str, int], values: Sequence[float] = (), style: Style = _PLAIN) -> str:
        text, checked_from = "", 0
        for part in self.parts:
            if isinstance(part, str):
                text += part
            elif part.name in VALUES:
                rows = (part.write_row(values[row], style) for row in style.rows(len(values)))
                text += (style.row_separator or "").join(rows)
            elif part.name in PLACES:
                text += part.write(place[part.name])
            elif part.name == "check_from":
                checked_from = len(text)
            else:
                text += part.write_checksum(text[checked_from:])
        return text

    def pattern(self, place: Mapping[str, int], count: int = 0, style: Style = _PLAIN) -> re.Pattern[str]:
        """What a board's answer looks like. Its groups are the checks and the rows of values, in order."""
        literally, blanks = (re.escape, "") if self.is_binary else (_with_any_blanks, r"\s*")
        pattern = ""
        for part in self.parts:
            if isinstance(part, str) or part.name in PLACES:
                pattern += literally(part if isinstance(part, str) else part.write(place[part.name]))
            elif part.name in VALUES:
                between = (re.escape if self.is_binary else _loosely)(style.row_separator or "")
                rows = (f"({part.row_pattern(row.stop - row.start, style)})" for row in style.rows(count))
                pattern += blanks + between.join(rows)
            elif part.name in CHECKSUMS:
                pattern += f"({part.bytes_pattern(CHECKSUMS[part.name].size)})"
            else:
                pattern += "()" if part.name == "check_from" else "(?s:.{0,200}?)"
        return re.compile(pattern)

    def read(self, answer: str, place: Mapping[str, int], count: int, style: Style) -> list[float] | None:
        """The `count` values in a reply about `place`, or None. Text must be the whole of `answer`; bytes, a part."""
        pattern = self.pattern(place, count, style)
        match = pattern.search(answer) if self.is_binary else pattern.fullmatch(answer)
        if match is None:
            return None
        values: list[float] = []
        groups, checked_from = iter(range(1, pattern.groups + 1)), match.start()
        for slot in self.slots(VALUES + CHECKS):
            if slot.name in VALUES:
                for row in style.rows(count):
                    values += slot.read_row(match[next(groups)], row.stop - row.start, style)
            elif slot.name == "check_from":
                checked_from = match.start(next(groups))
            else:
                group = next(groups)
                found, wanted = match[group], slot.write_checksum(answer[checked_from : match.start(group)])
                if found != wanted and (slot.is_raw or found.lower() != wanted.lower()):
                    return None
        return values


def _with_any_blanks(text: str) -> str:
    return r"\s+".join(map(re.escape, re.split(r"\s+", text)))


def _loosely(separator: str) -> str:
    return rf"\s*{re.escape(separator.strip())}\s*" if separator.strip() else r"\s+" if separator else ""


def _part(token: str) -> str | Slot:
    if token in ("{{", "}}"):
        return token[0]
    if token in ("{", "}"):
        raise InputError(f"a '{token}' (\\x{ord(token):X}) has no partner. Write '{token * 2}' for the byte itself.")
    if not token.startswith("{"):
        return chr(int(token[2:], 16)) if _TOKEN.fullmatch(token) else token
    name, _, spec = token[1:-1].partition(":")
    if name not in FIELDS:
        alike = [each for each in CHECKSUMS if name.startswith("crc") and each.startswith(name[:5])]
        advice = f"Say which: {', '.join(alike)}." if alike else suggest(name, FIELDS)
        raise InputError(f"there is no field {token}. {advice}")
    allowed, default, examples = _FORMATS[name]
    if not re.fullmatch(allowed, spec or default):
        raise InputError(f"{token} has a format that is not allowed. Use one like {examples}.")
    return Slot(name, spec or default)
