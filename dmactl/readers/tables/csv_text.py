"""CSV as spreadsheets and scripts save it: any separator, decimal commas, title rows and empty rows."""

import csv
import io
import re
from dataclasses import dataclass

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_complex
from dmactl.readers.text import AnyPath, read_text

_MOST_CELLS = 4_000_000
_SEPARATORS = "\t;|,"  # the comma last: beside any other, it marks decimals
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_COMMENT = re.compile(r"(?m)^[#%!](?!N/A).*\n?")
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ([+-]) (?=[0-9.ij])")


@dataclass(frozen=True)
class Row:
    """A row that is not empty: its line (from 1), and its trimmed cells up to the last that holds anything."""

    line: int
    cells: list[str]
    spaced: bool = False  # spaces separate the cells, so a sentence has several too

    @property
    def is_comment(self) -> bool:
        """As NumPy and MATLAB write them. A row of numbers that starts with #N/A is not one."""
        first = self.cells[0]
        if not first.startswith(("#", "%")):
            return False
        return first[1:2] in ("", " ") or all(parse_complex(cell) is None for cell in self.cells[1:])


def read_rows(path: AnyPath) -> list[Row]:
    text = read_text(path)
    if sum(map(text.count, f"{_SEPARATORS}\n ")) > 2 * _MOST_CELLS or text.count("\n") > _MOST_CELLS // 4:
        raise InputError(f"{path} is past the limit of {_MOST_CELLS // 4:,} rows or {_MOST_CELLS:,} cells.")
    # What a comment holds must not decide how the numbers are read.
    text = _COMMENT.sub(lambda line: line[0].replace('"', "'") if line[0].count('"') % 2 else line[0], text)
    separator = _separator(_COMMENT.sub("", text))
    if separator == " ":
        text = _SPACED_SIGN.sub(r"\1", text.replace("\t", " "))  # MATLAB shows 1 + 2i
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            while trimmed and not trimmed[-1]:
                trimmed.pop()
            if trimmed:
                rows.append(Row(line, trimmed, separator == " "))
            line = reader.line_num + 1
    except csv.Error as fault:
        raise InputError(f"{path}, line {line}: not CSV ({fault}). Check its quotes.") from None
    if not rows:
        raise InputError(f"{path} is empty.")
    return rows


def _separator(text: str) -> str:
    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]
    # The last lines, as titles come first.
    last = [line.strip() for line in text.rstrip(f"{_SEPARATORS}\n ").rsplit("\n", 50)[-50:]]
    lines = [line for line in last if re.search(r"[0-9]", line)] or last
    for separator in _SEPARATORS:
        holding = sum(separator in line for line in lines)
        if 2 * holding > len(lines) or (2 * holding == len(lines) > 0 and separator in lines[-1]):
            return separator
    return " "
