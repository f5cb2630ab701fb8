"""CSV as spreadsheets and scripts save it: any separator, decimal commas, title rows and empty rows."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from dmactl.core import InputError
from dmactl.formats.numerals import parse_complex
from dmactl.formats.text import AnyPath, excerpt, read_text

_MOST_CELLS = 4_000_000
_MOST_TITLES = 200
_SEPARATORS = "\t;|,"  # the comma last: beside any other, it marks decimals
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ([+-]) (?=[0-9.ij])")


@dataclass(frozen=True)
class Row:
    """A row that is not empty: its line (from 1), and its trimmed cells up to the last that holds anything."""

    line: int
    cells: list[str]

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
    separator = _separator(text)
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
                rows.append(Row(line, trimmed))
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


def read_matrix(path: AnyPath, longest_side: int) -> np.ndarray:
    """A table of real or complex numbers. Titles and headings above it, and labels to its left, are skipped."""
    rows = [row for row in read_rows(path) if not row.is_comment]
    if any(size > longest_side + _MOST_TITLES for size in (len(rows), *(len(row.cells) for row in rows))):
        raise InputError(f"{path} is past the limit of {longest_side} rows or columns that this array could need.")
    rows = list(dropwhile(lambda row: not _is_data(row, len(rows[-1].cells)), rows))
    if not rows:
        raise InputError(f"{path} holds no table of numbers. Write complex ones as 0.5+0.5i or 0.5+0.5j.")
    width = len(rows[0].cells)
    if not rows[0].cells[0] and rows[0].cells[1:] == [str(column) for column in range(width - 1)]:
        rows, labelled = rows[1:], True  # the column and row numbers that pandas adds
    else:
        labelled = all(parse_complex(row.cells[0]) is None and not _is_missing(row.cells[0]) for row in rows)
    table = []
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but line {rows[0].line} has {width}. Fill in every "
                "cell. With decimal commas, separate the cells by semicolons."
            )
        table.append([_complex_cell(path, row, column) for column in range(labelled, width)])
    return np.array(table, complex)


def _is_missing(cell: str) -> bool:
    return "nan" in cell.lower() or "inf" in cell.lower()


def _is_data(row: Row, width: int) -> bool:
    numeric = [parse_complex(cell) is not None or _is_missing(cell) for cell in row.cells]
    if len(numeric) == width:
        return 2 * sum(numeric) >= width
    return numeric[0] and len(numeric) > 1


def _complex_cell(path: AnyPath, row: Row, column: int) -> complex:
    number = parse_complex(row.cells[column])
    if number is None:
        raise InputError(
            f"{path}, line {row.line}, column {column + 1}: {excerpt(row.cells[column])} is not a finite number. "
            "Write it as 0.5, 0.5+0.5i or 0.5+0.5j."
        )
    return number
