"""The numbers in one column of a calibration table, in volts, hertz, or the unit that its heading names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_complex, parse_real
from dmactl.readers.tables.blocks import Block
from dmactl.readers.tables.headings import HERTZ, VOLTS, Heading
from dmactl.readers.text import AnyPath, excerpt

_CELL_UNITS: dict[str | None, Mapping[str, float]] = {
    "volts": VOLTS,
    "frequency": HERTZ,
    "db": {"db": 1},
    "degrees": {"°": 1, "deg": 1},
    "radians": {"rad": 1},
}
_UNIT = re.compile(r" ?([a-z°]+)$", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_LARGEST = {"db": 400.0, "frequency": 1e14}


@dataclass(frozen=True, eq=False)
class Column:
    path: AnyPath
    block: Block
    index: int

    @property
    def heading(self) -> Heading:
        return self.block.headings[self.index]

    @property
    def cells(self) -> list[str]:
        return [row.cells[self.index] if self.index < len(row.cells) else "" for row in self.block.rows]

    @property
    def has_unit(self) -> bool:
        return self.heading.scale is not None or bool(_UNIT.search(self.cells[0]))

    def reals(self) -> np.ndarray:
        """A cell may carry its own unit, as in `500 mV`."""
        units, largest = _CELL_UNITS.get(self.heading.role, {}), _LARGEST.get(self.heading.role or "", 1e12)
        numbers = []
        for row, cell in enumerate(self.cells):
            scale = self.heading.scale or 1.0
            if (number := parse_real(cell)) is None and (unit := _UNIT.search(cell)) and unit[1].lower() in units:
                number, scale = parse_real(cell[: unit.start()]), units[unit[1].lower()]
            if number is None or abs(number) > largest:
                raise self._error(row, f"Write a finite number within ±{largest:g}, or remove the row.")
            numbers.append(number * scale)
        if self.heading.scale == VOLTS["mv"]:
            self._refuse_thousands("Write millivolts with no thousands separator.")
        return np.array(numbers)

    def indices(self) -> np.ndarray:
        advice = "Write a whole number from 0, with no thousands separator."
        numbers = self.reals()
        if (wrong := (numbers < 0) | (numbers % 1 != 0)).any():
            raise self._error(int(wrong.argmax()), advice)
        self._refuse_thousands(advice)
        return numbers.astype(np.int64)

    def complexes(self) -> np.ndarray:
        numbers = [parse_complex(cell) if re.search("[ijIJ]|^0$", cell) else None for cell in self.cells]
        if None in numbers:
            raise self._error(
                numbers.index(None),
                "Write it as 0.5+0.5j, or give two columns, such as `S21 (dB)` and `S21 (deg)`: the phase is needed.",
            )
        return np.array(numbers, complex)

    def _refuse_thousands(self, advice: str) -> None:
        """Among plain integers, 1.000 is more likely a thousand than one."""
        cells = self.cells
        if any(cell.isdigit() for cell in cells):
            for row, cell in enumerate(cells):
                if _THOUSANDS.fullmatch(cell):
                    raise self._error(row, advice)

    def _error(self, row: int, advice: str) -> InputError:
        cell, role = self.cells[row], self.heading.role
        name = self.heading.parameter if role == "complex" else role
        place = f"{self.path}, line {self.block.rows[row].line}"
        return InputError(f"{place}: `{name}` is {excerpt(cell) if cell else 'empty'}. {advice}")
