"""A matrix in CSV or plain text, with the words that stand around it."""

import re
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_complex
from dmactl.readers.tables.csv_text import Row, read_rows
from dmactl.readers.text import AnyPath, excerpt

_MOST_TITLES = 200
_CELL_UNIT = re.compile(r"(?<=[0-9.]) ?(m?V|°|deg|rad)$", re.IGNORECASE)
_COLUMNS = {
    "microstrip": r"(microstrip|strip|ms|k|row)( index)?",
    "element": r"(element|elem|el|l|col|column|cell|channel|ch|index|idx)( index)?",
    "real": r"(weights? |w )?(re|real)( part| w)?",
    "imag": r"(weights? |w )?(im|imag|imaginary)( part| w)?",
}
_MICROSTRIP_NUMBER = re.compile(r"(?<![a-z])(microstrip|strip|ms|k)[ _#]*[0-9]", re.IGNORECASE)
_ELEMENT_NUMBER = re.compile(r"(?<![a-z])(element|elem|el|e|l)[ _#]*[0-9]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TextMatrix:
    values: np.ndarray  # complex, with two axes
    notes: tuple[str, ...]  # titles, comments, headings and labels; and in brackets, a unit that the cells carry


def read_matrix(path: AnyPath, longest_side: int) -> TextMatrix:
    """A table of real or complex numbers, below any titles and headings and to the right of any labels.

    Columns that are headed as a microstrip's or an element's number, or as real and imaginary parts, are used as such.
    """
    every = read_rows(path)
    rows = [row for row in every if not row.is_comment]
    if any(size > longest_side + _MOST_TITLES for size in (len(rows), *(len(row.cells) for row in rows))):
        raise InputError(f"{path} is past the limit of {longest_side} rows or columns that this array could need.")
    first = next((index for index, row in enumerate(rows) if _is_data(row, len(rows[-1].cells))), None)
    if first is None:
        raise InputError(f"{path} holds no table of numbers. Write complex ones as 0.5+0.5i or 0.5+0.5j.")
    rows, width = rows[first:], len(rows[first].cells)
    words = [row for row in every if row.is_comment or row.line < rows[0].line][:_MOST_TITLES]
    if len(rows) > 1 and rows[0].cells == ["", *map(str, range(width - 1))]:
        rows, labelled = rows[1:], True  # the column and row numbers that pandas adds
    else:
        labelled = width > 1 and all(not _is_numeric(row.cells[0]) for row in rows)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but line {rows[0].line} has {width}. Fill in every "
                "cell. With decimal commas, separate the cells by semicolons."
            )
    values = np.array([[_cell(path, row, column) for column in range(labelled, width)] for row in rows], complex)
    notes = [_note(row.cells, width) for row in words]
    notes += [_note([row.cells[0] for row in rows], len(rows))] * labelled + _cell_units(path, rows, labelled)
    if labelled:
        values = values[_numbered_order([row.cells[0] for row in rows])]
    above = [[cell for cell in row.cells if cell not in ("#", "%")] for row in words if row.line < rows[0].line]
    by_element = labelled and _all_name(_ELEMENT_NUMBER, _MICROSTRIP_NUMBER, [row.cells[0] for row in rows])
    if headings := next((cells for cells in reversed(above) if len(cells) == width), None):
        return TextMatrix(_arranged(path, values, headings[labelled:], by_element), tuple(notes))
    return TextMatrix(values.T if by_element else values, tuple(notes))


def _all_name(number: re.Pattern[str], but_not: re.Pattern[str], labels: list[str]) -> bool:
    return all(number.search(label) and not but_not.search(label) for label in labels)


def _is_numeric(cell: str) -> bool:
    missing = re.fullmatch(r"[(+\- ]*(nan|inf)(inity)?([^a-z].*|[ij].?)?", cell.lower())
    return parse_complex(_CELL_UNIT.sub("", cell)) is not None or bool(missing)


def _is_data(row: Row, width: int) -> bool:
    numeric = list(map(_is_numeric, row.cells))
    if len(numeric) == width:
        return 2 * sum(numeric) >= width and not (width == 2 and row.cells[1].lower() in ("i", "j"))
    return numeric[0] and len(numeric) > 1


def _cell(path: AnyPath, row: Row, column: int) -> complex:
    number = parse_complex(_CELL_UNIT.sub("", row.cells[column]))
    if number is None:
        raise InputError(
            f"{path}, line {row.line}, column {column + 1}: {excerpt(row.cells[column])} is not a finite number. "
            "Write it as 0.5, 0.5+0.5i or 0.5+0.5j."
        )
    return number


def _note(cells: list[str], width: int) -> str:
    """Headings that differ only in their number, such as V1 to V8 or el0_deg to el7_deg, are one heading."""
    unnumbered = {re.sub(r"[0-9]+|^[#%] *", "", cell) for cell in cells[width > 2 :]}
    if len(cells) != width or len(unnumbered) > 1 or (width == 1 and re.search("[0-9]", cells[0])):
        return " ".join(cells).strip()
    label = " ".join(cell for cell in cells[: width > 2] if re.sub(r"[0-9]+|^[#%] *", "", cell) not in unnumbered)
    return f"{label} {re.sub(r'(?:^|[ _])[Vv]_?$', ' (V)', unnumbered.pop())}".strip()


def _cell_units(path: AnyPath, rows: list[Row], first: int) -> list[str]:
    matches = [_CELL_UNIT.search(cell) for row in rows for cell in row.cells[first:]]
    units = sorted({match[1].lower().replace("°", "deg") for match in matches if match})
    if len(units) > 1:
        raise InputError(f"{path} has cells in {' and in '.join(units)}. Write all of them in one unit.")
    return [f"({unit})".replace("v", "V") for unit in units]


def _numbered_order(labels: list[str]) -> list[int]:
    """The order of labels such as V2, V0, V1 by their numbers; as they stand, unless all are alike but for those."""
    parts = [re.split(r"([0-9]{1,6})", label.lower()) for label in labels]
    alike = len({tuple(part[::2]) for part in parts}) == 1
    return sorted(range(len(labels)), key=lambda index: list(map(int, parts[index][1::2])) if alike else [])


def _arranged(path: AnyPath, values: np.ndarray, headings: list[str], by_element: bool) -> np.ndarray:
    """The values without the columns that number them, and in the places that those give, with a row for each
    microstrip. `by_element` says that the rows' labels name elements."""
    words = [" ".join(re.findall("[a-z0-9]+", heading.lower())) for heading in headings]
    names = [next((name for name, pattern in _COLUMNS.items() if re.fullmatch(pattern, w)), None) for w in words]
    if not headings[0] and len(headings) > 1:  # pandas' row numbers
        values, names, words = values[:, 1:], names[1:], words[1:]
    if any(names.count(name) > 1 for name in _COLUMNS):
        return values.T if by_element else values
    numbered = [names.index(name) for name in ("microstrip", "element") if name in names]
    if "real" in names and "imag" in names and len(names) == len(numbered) + 2:
        data = values[:, [names.index("real")]] + 1j * values[:, [names.index("imag")]]
    elif "real" in names or "imag" in names:
        raise InputError(f"{path} has a column of real or imaginary parts. Give both, and no other column of values.")
    else:
        kept = [column for column in range(len(names)) if column not in numbered]
        data = values[:, kept][:, _numbered_order([words[column] for column in kept])]
    if not numbered or not data.size:
        return data.T if by_element or _all_name(_MICROSTRIP_NUMBER, _ELEMENT_NUMBER, words) else data
    places = values[:, numbered].real
    lowest, sizes = places.min(0), np.ptp(places, axis=0) + 1
    complete = len(np.unique(places, axis=0)) == len(places) == sizes.prod() and not (places % 1).any()
    if not complete or not set(lowest) <= {0, 1} or (len(numbered) == 2 and data.shape[1] > 1):
        raise InputError(
            f"{path}: the rows are numbered, so each place must stand once, counted from 0 or from 1, with one value "
            "for each element. Correct the numbers, or remove the spare columns."
        )
    data = data[np.lexsort(places.T[::-1])]
    if len(numbered) == 2:
        return data.reshape(sizes.astype(int))
    return data.T if "element" in names else data
