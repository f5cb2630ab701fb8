"""A table of measured responses, one row for each bias of each element."""

import re
from dataclasses import dataclass

import numpy as np

from dmactl.core import InputError
from dmactl.formats.csv_text import Row, read_rows
from dmactl.formats.numerals import parse_real
from dmactl.formats.text import AnyPath, excerpt

# Headings are matched whole, so that "volts (mV)" or "phase (rad)" is never taken in the wrong unit.
_HEADINGS = {
    "volts": r"(bias )?(volts?|voltage|bias|v)( v| volts)?",
    "code": r"(dac |bias )?codes?",
    "real": r"(s21 )?(real|re)( s21| part)?",
    "imag": r"(s21 )?(imag|im|imaginary)( s21| part)?",
    "db": r"(s21 )?(mag |magnitude |gain |amplitude )?db",
    "degrees": r"(s21 )?(phase |angle )?(degrees?|deg)",
    "microstrip": r"(microstrip|strip)( index)?",
    "element": r"element( index)?",
}
_UNITS = {"volts": "v", "db": "db", "degrees": "°|deg"}
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_NEEDED = "The heading row needs `volts` or `code`, and `real` and `imag` or `db` and `degrees`."


@dataclass(frozen=True, eq=False)
class CalibrationRows:
    """The R rows of a calibration CSV. A column that the file lacks is None; `volts` or `codes` is always there."""

    lines: np.ndarray  # [R] where each row is in the file, from 1
    response: np.ndarray  # [R] complex
    volts: np.ndarray | None  # [R]
    codes: np.ndarray | None  # [R] whole, from 0
    microstrips: np.ndarray | None  # [R] whole, from 0
    elements: np.ndarray | None  # [R] whole, from 0


def read_calibration_csv(path: AnyPath) -> CalibrationRows:
    """Columns `volts` or `code`; `real` and `imag`, or `db` and `degrees`; optionally `microstrip` and `element`."""
    table = _Table(path, read_rows(path))
    if table.has("real", "imag"):
        response = table.reals("real") + 1j * table.reals("imag")
    else:
        response = 10 ** (table.reals("db", largest=400) / 20) * np.exp(1j * np.radians(table.reals("degrees")))
    return CalibrationRows(
        lines=np.array([row.line for row in table.rows]),
        response=response,
        volts=table.reals("volts") if table.has("volts") else None,
        codes=table.indices("code"),
        microstrips=table.indices("microstrip"),
        elements=table.indices("element"),
    )


def _column_name(heading: str) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", heading[:100].lower().replace("°", " deg")))
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), None)


class _Table:
    """The rows below the heading row, which is the one near the top that names the most columns."""

    def __init__(self, path: AnyPath, rows: list[Row]) -> None:
        self._path = path
        heading = max(rows[:200], key=lambda row: len({_column_name(cell) for cell in row.cells[:200]} - {None}))
        self._names = [_column_name(cell) for cell in heading.cells[:200]]
        place = f"{path}, line {heading.line}"
        if repeated := [name for name in _HEADINGS if self._names.count(name) > 1]:
            raise InputError(f"{place}: two columns give `{repeated[0]}`. Keep one.")
        if not (self.has("volts") or self.has("code")) or not (self.has("real", "imag") or self.has("db", "degrees")):
            raise InputError(f"{place}: found the columns {', '.join(map(excerpt, heading.cells[:12]))}. {_NEEDED}")
        self.rows = [
            row for row in rows if row.line > heading.line and row.cells != heading.cells and not row.is_comment
        ]
        if self.rows and self._gives_units(self.rows[0]):
            del self.rows[0]
        if not self.rows:
            raise InputError(f"{place}: there are no rows below the headings.")
        if long := next((row for row in self.rows if len(row.cells) > len(heading.cells)), None):
            raise InputError(
                f"{path}, line {long.line}: {len(long.cells)} cells under {len(heading.cells)} headings. Give each "
                "column a heading. With decimal commas, separate the cells by semicolons."
            )

    def has(self, *names: str) -> bool:
        return all(name in self._names for name in names)

    def reals(self, name: str, largest: float = 1e12) -> np.ndarray:
        unit = re.compile(rf"(?:{_UNITS.get(name, '')})$", re.IGNORECASE)
        numbers = []
        for row, cell in zip(self.rows, self._cells(name), strict=True):
            number = parse_real(unit.sub("", cell))
            if number is None or abs(number) > largest:
                raise self._error(row, name, cell, f"Write a finite number within ±{largest:g}, or remove the row.")
            numbers.append(number)
        return np.array(numbers)

    def indices(self, name: str) -> np.ndarray | None:
        if not self.has(name):
            return None
        numbers, cells = self.reals(name), self._cells(name)
        # Among plain integers, 1.000 is more likely a thousand than one.
        some_plain = any(cell.isdigit() for cell in cells)
        for row, cell, number in zip(self.rows, cells, numbers.tolist(), strict=True):
            if number < 0 or number % 1 or (some_plain and _THOUSANDS.fullmatch(cell)):
                raise self._error(row, name, cell, "Write a whole number from 0, with no thousands separator.")
        return numbers.astype(np.int64)

    def _gives_units(self, row: Row) -> bool:
        """Whether the row only repeats the units that the columns have anyway."""
        return all(
            name is None or re.fullmatch(_UNITS.get(name, "") + "|", cell.lower().strip("[(-)]"))
            for name, cell in zip(self._names, row.cells, strict=False)
        )

    def _cells(self, name: str) -> list[str]:
        column = self._names.index(name)
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def _error(self, row: Row, name: str, cell: str, advice: str) -> InputError:
        return InputError(f"{self._path}, line {row.line}: `{name}` is {excerpt(cell) if cell else 'empty'}. {advice}")
