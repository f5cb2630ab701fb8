"""A matrix in CSV or plain text, with the words that stand around it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_complex
from dmactl.readers.tables.csv_text import Row
from dmactl.readers.text import AnyPath, excerpt

_MOST_TITLES = 200
CELL_UNIT = re.compile(r"(?<=[0-9.]) ?(m?V|°|deg|rad)$", re.IGNORECASE)
# 1,250 could be a decimal. With a decimal mark as well, or a space or an apostrophe between groups, it could not.
MAYBE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?!\1)([.,][0-9]+)?")


@dataclass(frozen=True, eq=False)
class TextTable:
    path: AnyPath
    rows: list[Row]
    headings: list[str]  # one for each column, or none
    titles: list[str]
    comments: list[str]

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def numbers(self, columns: Sequence[int], *, thousands: bool = False) -> np.ndarray:
        """[rows, columns] complex. `thousands` says what the mark in 1,250 or 1.250 is."""
        values = np.empty((len(self.rows), len(columns)), complex)
        for place, column in enumerate(columns):
            for row, cell in enumerate(self.column(column)):
                if (number := _number(cell, thousands)) is None:
                    raise InputError(
                        f"{self.path}, line {self.rows[row].line}, column {column + 1}: {excerpt(cell)} is not a "
                        "finite number. Write it as 0.5, 0.5+0.5i or 0.5+0.5j."
                    )
                values[row, place] = number
        return values


def as_table(path: AnyPath, every: list[Row], shape: tuple[int, int], heads: Callable[[list[str]], bool]) -> TextTable:
    """The numbers below any titles and headings, for a matrix of about that shape.

    A comment, as NumPy writes its header, or a line of words with only spaces between them, may be the headings or a
    mere sentence. `heads` says which.
    """
    rows, count = [row for row in every if not row.is_comment], shape[0] * shape[1]
    if any(size > count + _MOST_TITLES for size in (len(rows), *(len(row.cells) for row in rows))):
        raise InputError(f"{path} is past the limit of {count} rows or columns that this array could need.")
    last = next((row for row in reversed(rows) if any(map(is_numeric, row.cells))), None)
    if last is None:
        raise InputError(f"{path} holds no table of numbers. Write complex ones as 0.5+0.5i or 0.5+0.5j.")
    numeric = [index for index, cell in enumerate(last.cells) if is_numeric(cell)]
    first = next(index for index, row in enumerate(rows) if _is_data(row, numeric))
    first += _numbers_columns(rows[first:], count)
    above, rows = rows[:first], rows[first:]
    width = max(len(row.cells) for row in rows)
    comments = [row for row in every if row.is_comment]
    headed = [row for row in above if len(row.cells) >= width]
    headed = [row for row in headed if not row.spaced or (len(row.cells) == width and heads(row.cells))][-2:]
    headings = headed[-1].cells if headed else []
    are_units = all(CELL_UNIT.search("0" + cell.strip("()[]")) for cell in headings if cell.strip("-"))
    if len(headed) == 2 and (are_units or heads(headed[0].cells)):
        headings = [f"{name} {unit}" for name, unit in zip(headed[0].cells, headings + [""] * width, strict=False)]
    else:
        del headed[:-1]
    for row in reversed(comments):
        cells = [cell for cell in (row.cells[0].lstrip("#% "), *row.cells[1:]) if cell]
        if not headings and row.line < rows[0].line and len(cells) == width > 1 and heads(cells):
            headed, headings = [row], cells
    if not headings and (odd := next((row for row in rows if len(row.cells) != len(rows[0].cells)), None)):
        raise InputError(
            f"{path}, line {odd.line}: {len(odd.cells)} cells, but line {rows[0].line} has {len(rows[0].cells)}. Fill "
            "in every cell, or head every column. With decimal commas, separate the cells by semicolons."
        )
    texts = ([" ".join(row.cells) for row in some if row not in headed][:_MOST_TITLES] for some in (above, comments))
    return TextTable(path, rows, headings, *texts)


def is_numeric(cell: str) -> bool:
    missing = re.fullmatch(r"[(+\- ]*(nan|inf)(inity)?([^a-z].*|[ij].?)?", cell.lower())
    return bool(missing) or (cell.lower() not in ("i", "j") and _number(cell, False) is not None)


def _number(cell: str, thousands: bool) -> complex | None:
    text = CELL_UNIT.sub("", cell)
    if (grouped := _GROUPED.fullmatch(text)) and (thousands or not MAYBE_GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    return parse_complex(text)


def _is_data(row: Row, numeric: list[int]) -> bool:
    """Whether it has numbers in most of the places where the last row does."""
    found = sum(is_numeric(row.cells[index]) for index in numeric if index < len(row.cells))
    return 2 * found > len(numeric) or (len(row.cells) > 1 and 2 * found == len(numeric) and is_numeric(row.cells[0]))


def _numbers_columns(rows: list[Row], count: int) -> bool:
    """Whether the first row is 0, 1, 2, as pandas heads columns. It could be codes, unless it is a row too many."""
    cells = rows[0].cells
    numbers = cells[not is_numeric(cells[0]) :]
    counts = any(set(numbers) == {str(start + index) for index in range(len(numbers))} for start in (0, 1))
    return counts and len(cells) > 1 and len(rows) > 1 and (not cells[0] or (len(rows) - 1) * len(numbers) == count)
