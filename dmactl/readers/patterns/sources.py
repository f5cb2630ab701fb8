"""A pattern's numbers, with all that its file says of them, from an array file or from text."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.readers.arrays.array_file import ArrayFile, stored_frequency_hz
from dmactl.readers.arrays.numpy_files import UNNAMED
from dmactl.readers.patterns.columns import Columns, arranged, choose_columns, is_heading, sort_columns
from dmactl.readers.patterns.labels import Rows
from dmactl.readers.patterns.units import HEADING, Clue, Unit
from dmactl.readers.tables.csv_text import Row, read_rows
from dmactl.readers.tables.matrix_text import CELL_UNIT, MAYBE_GROUPED, as_table
from dmactl.readers.text import AnyPath
from dmactl.settings import ArraySettings

DESIGN_KEYS: tuple[Unit, ...] = ("codes", "weights")
CELLS = "the cells' unit"


@dataclass(frozen=True, eq=False)
class Source:
    label: str  # for messages
    values: np.ndarray  # complex
    clues: list[Clue]
    rows: Rows | None  # by a flag or by labels
    notes: list[str] = field(default_factory=list)  # for the user, as sentences
    in_thousands: np.ndarray | None = None  # the values, if every mark, as in 1,250, could separate thousands
    volts: "Source | None" = None  # what the file says that its codes mean
    nominal: bool = False


def from_arrays(
    file: ArrayFile, array: ArraySettings, name: str | None, unit: Unit | None, rows: Rows | None, axes: int = 2
) -> Source:
    """The variable of that name; or else the one named for the unit, a design's codes, its weights, or the only one."""
    if name is None and "weights" not in file and (kind := file.stored_kind()) not in (None, "design"):
        raise InputError(f"{file.path} is a {kind} file, not a design. Make a design with `dmactl optimize`.")
    if name is None:
        clues = [Clue(HEADING, key) for key, variable in file.variables.items() if not variable.is_text]
        named = [clue.text for clue in clues if unit and (clue.states == unit or clue.units == {unit})]
        named = named if unit else [str(key) for key in DESIGN_KEYS if key in file][:1]
        name = unit if unit in named else named[0] if len(named) == 1 else None
    name = file.choose(name, fewest_axes=1)
    clues = [Clue(HEADING, note) for note in file.variables[name].notes]
    for key, variable in file.variables.items():
        if variable.is_text and key.lower().removeprefix(f"{name.lower()}_") in ("unit", "units"):
            clues.append(Clue(HEADING, f"({file.text(key)})"))
    clues += [Clue("the variable's name", name)] * (name != UNNAMED)
    clues += [_name_clue(file.path)] * (name not in DESIGN_KEYS)  # a design's keys have a fixed meaning
    if (made_for_hz := stored_frequency_hz(file)) and not array.works_at(made_for_hz):
        here = f"array.frequency is {array.frequency / 1e9:g} GHz"
        warn(f"{file.path} was made for {made_for_hz / 1e9:g} GHz, but {here}.")
    volts = None
    if name == "codes" and "volts" in file:
        volts = Source(file.label("volts"), file.numbers("volts", axes), [], rows)
    nominal = file.provenance().get("weights") == "nominal"
    return Source(file.label(name), file.numbers(name, axes), clues, rows, volts=volts, nominal=nominal)


def from_text(
    path: AnyPath, lines: list[Row], shape: tuple[int, int], variable: str | None, unit: Unit | None, rows: Rows | None
) -> Source:
    """A table's column of values, or its numbered columns. As in a design, codes come before the volts beside them."""
    columns = sort_columns(as_table(path, lines, shape, is_heading))
    stated = {Clue(HEADING, name).states: name for name in columns.values}
    volts = stated.get("volts") or stated.get("millivolts")
    if volts and "codes" in stated and len(columns.values) == 2 and not (variable or unit or columns.unknown):
        codes, meant = (_from_columns(columns, [name], shape, rows) for name in (stated["codes"], volts))
        scale = 1e-3 if "millivolts" in stated else 1
        return replace(codes, notes=[], volts=replace(meant, values=meant.values * scale))
    return _from_columns(columns, choose_columns(columns, shape[0] * shape[1], variable, unit), shape, rows)


def read_matrix(path: AnyPath, most_values: int) -> np.ndarray:
    """Any number for each element, from text, with a row for each microstrip unless it is one list."""
    source = from_text(path, read_rows(path), (1, most_values), None, None, None)
    return source.values.T if source.rows == "elements" else source.values


def _name_clue(path: AnyPath) -> Clue:
    return Clue("the file's name", Path(path).stem)


def _from_columns(columns: Columns, names: list[str], shape: tuple[int, int], rows: Rows | None) -> Source:
    table, used = columns.table, sorted(column for name in names for column in columns.values[name])
    values, said = arranged(columns, used, shape, rows)
    cells = [cell for column in used for cell in table.column(column)]
    bare = [CELL_UNIT.sub("", cell) for cell in cells]
    units = {found[1] for cell in cells if (found := CELL_UNIT.search(cell))}
    units = {unit.lower() for unit in units.union(*map(table.column, columns.units)) if unit}
    partly = not columns.units and any(
        cell == each and cell.strip("0.,") for cell, each in zip(cells, bare, strict=True)
    )
    if len(units) > 1 or ("mv" in units and partly):
        raise InputError(f"{table.path}: only some cells are in {min(units)}. Write all of them in one unit.")
    # The heading over the labels, and what the labels share, as in V1 to V8, may name the unit too.
    beside = [table.headings[at] for at in columns.labels if table.headings]
    stems = [{re.sub("[0-9]", "", cell) for cell in table.column(at)} for at in columns.labels]
    beside += [stem.pop() for stem in stems if len(stem) == 1]
    clues = [Clue(CELLS, unit) for unit in units] + [Clue(HEADING, text) for text in (*names, *beside, *table.titles)]
    clues += [*(Clue("the comment", text) for text in table.comments), _name_clue(table.path)]
    marked = [cell for cell in bare if re.search("[.,]", cell)]
    grouped = None
    if marked and all(map(MAYBE_GROUPED.fullmatch, marked)):
        grouped = arranged(columns, used, shape, rows, thousands=True)[0]
    spare = {*columns.unknown, *(at for some in columns.values.values() for at in some)} - set(used)
    spare = {column for column in spare if columns.heading(column) or column}
    notes = [f"Left out: {columns.names(sorted(spare))}."] if spare else []
    return Source(str(table.path), values, clues, said, notes, grouped)
