"""Which columns of a text table hold a pattern, and where its labels put each value."""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_real
from dmactl.readers.patterns.labels import ACROSS, AXIS_WORDS, Places, Rows, axis_named, places
from dmactl.readers.patterns.units import HEADING, Clue, Unit
from dmactl.readers.tables.matrix_text import TextTable, is_numeric
from dmactl.readers.text import excerpt

_NOTES = re.compile("(note|comment|remark|description|date|time|timestamp)s?")
_COUNTERS = re.compile("channel|ch|index|idx|label|name|id|no|number")
_PARTS = re.compile("(?:weights? |w )?(re|im)(?:al|ag|aginary)?(?: part| w)?")
_ROWS_ADVICE = "Say what each row is with --rows microstrips or --rows elements"


@dataclass(eq=False)
class Columns:
    """A table's columns by their part in it."""

    table: TextTable
    values: dict[str, list[int]] = field(default_factory=dict)  # by heading; V1 to V8 are one, "V"
    labels: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    notes: list[int] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)  # of text, or pandas' row numbers

    def heading(self, column: int) -> str:
        """Its words, in lower case."""
        text = self.table.headings[column] if self.table.headings else ""
        return re.sub(r"(?<=.) (index|idx|no|number|id)$", "", " ".join(re.findall(r"[^\W_]+", text.lower())))

    def names(self, columns: list[int]) -> str:
        headings = self.table.headings
        return ", ".join(excerpt(headings[at]) if headings and headings[at] else f"column {at + 1}" for at in columns)


def is_heading(cells: list[str]) -> bool:
    """Whether these cells are surely the columns' headings, and no sentence."""
    if (found := places(cells[len(cells) > 2 :])) and len(set(cells)) > 1 and found.stem:
        return True
    words = [cell.lower() for cell in cells]
    placing = [axis_named(word) or _COUNTERS.fullmatch(word) or _PARTS.fullmatch(word) for word in words]
    others = [word for word, places_values in zip(words, placing, strict=True) if not places_values]
    return any(placing) and all(
        re.fullmatch(f"values?|bias|{_NOTES.pattern}", word) or Clue("", word).states for word in others
    )


def sort_columns(table: TextTable) -> Columns:
    columns = Columns(table)
    width = len(table.headings or table.rows[0].cells)
    lettered = [columns.heading(column) for column in range(width)].count("j")  # then K and L are but letters
    for column in range(width):
        heading, cells = columns.heading(column), table.column(column)
        if _NOTES.fullmatch(heading) or not (any(cells) or re.search("[0-9]", heading)):
            columns.notes.append(column)
        elif heading in ("unit", "units"):
            columns.units.append(column)
        elif (axis_named(heading) and heading != "e" and not lettered) or _COUNTERS.fullmatch(heading):
            columns.labels.append(column)
        elif any(cells) and not any(map(is_numeric, cells)):
            # Under a heading of its own, text is no label if it repeats, or if the other headings give the axes.
            others = (word for at in range(1, width) for word in re.findall("[a-z]+", columns.heading(at)))
            spare = heading and not places(cells) and (len(set(cells)) < len(cells) or any(map(axis_named, others)))
            (columns.unknown if column or spare else columns.labels).append(column)
        elif table.headings and not (column or heading) and width > 1:
            columns.unknown.append(column)
        else:
            name = "weights" if _PARTS.fullmatch(heading) else table.headings[column] if table.headings else ""
            columns.values.setdefault(name, []).append(column)
    named, columns.values = columns.values, {}
    stems = {name: re.sub(r"[0-9]+|^[A-Za-z](?=[0-9]*$)|(?<= )[A-Z]\b", "", name).strip() for name in named}
    for name, members in named.items():
        alike = [other for other in named if stems[other] == stems[name]]
        shared = re.sub("[0-9]+", "", name) if len({other[:1] for other in alike}) == 1 else stems[name]
        columns.values.setdefault(name if len(alike) == 1 else shared.strip(), []).extend(members)
    return columns


def choose_columns(columns: Columns, count: int, variable: str | None, unit: Unit | None) -> list[str]:
    """The keys of `columns.values` that hold the `count` numbers. Only a flag lets unknown columns be left out."""
    table, names = columns.table, list(columns.values)
    if not names:
        raise InputError(f"{table.path} has labels, but no column of values.")
    if variable is not None:
        tries = [[name for name in names if name.lower() == variable.lower()]]
    elif unit is None:
        tries = [names]
    else:
        plain = [clue for name in names if (clue := Clue(HEADING, name)).is_plain]
        tries = [[clue.text for clue in plain if clue.states == unit]]
        tries += [[clue.text for clue in plain if not clue.contradicts(unit)]]
        tries += [[name for name in names if len(columns.values[name]) > 1], names]
    fitting = (some for some in tries if len(table.rows) * sum(len(columns.values[name]) for name in some) == count)
    chosen = next(fitting, None) or next((some for some in tries if len(some) == 1), None)
    unknown = [column for column in columns.unknown if columns.heading(column) or column]
    if chosen and (variable or unit or not unknown):
        return chosen
    likeliest = max(names, key=lambda name: (bool(Clue(HEADING, name).states), len(columns.values[name])))
    raise InputError(
        f"{table.path} has the columns {columns.names([columns.values[name][0] for name in names[:12]] + unknown)}. "
        f"Say which one alone to read, such as with --variable {shlex.quote(likeliest)}."
    )


def arranged(
    columns: Columns, used: list[int], shape: tuple[int, int], rows: Rows | None, *, thousands: bool = False
) -> tuple[np.ndarray, Rows | None]:
    """The values in the order of their labels, and what each row then is: `rows`, or what the labels say, if any."""
    table = columns.table
    values, headings = table.numbers(used, thousands=thousands), [columns.heading(column) for column in used]
    if parts := [found[1] for heading in headings if (found := _PARTS.fullmatch(heading))]:
        if sorted(parts) != ["im", "re"] or len(used) > 2:
            raise InputError(f"{table.path} has real or imaginary parts. Give both, and no other column of values.")
        values, headings = values[:, [parts.index("re")]] + 1j * values[:, [parts.index("im")]], [""]
    down, across = _row_places(columns, used, shape), places(headings)
    doubts = [] if down else columns.labels
    doubts = doubts if across else used
    down, across = down or Places(np.arange(len(values)), [None], "", False), across or places([""] * len(headings))
    assert across
    sides = [side for side in (down, across) if side.order.ndim == 2] or [down, across]
    axes = [axis for side in sides for axis in side.axes]
    if len(axes) > 2 or (sides[0].order.ndim == 2 and sides[0].order.size != values.size):
        raise InputError(f"{table.path}: each value's label gives its place, so there must be one value for each.")
    values = values[down.order.ravel()][:, across.order.ravel()].reshape(
        [n for side in sides for n in side.order.shape]
    )
    said = axes[0] or ACROSS.get(axes[1])
    if len(sides) == 1 and said:
        return values, said
    if len(values) == values.shape[1] > 1 and not said:  # the shape would not show a wrong guess
        vague = [(side.lettered and len(sides) == 1) or not Clue("", side.stem).is_plain for side in (down, across)]
        doubts = doubts or (columns.labels if vague[0] else used if vague[1] else [])
    if min(values.shape) > 1 and axes[0] and axes[0] == axes[1]:
        doubts = used
    if doubts and rows is None:
        shown = map(excerpt, table.column(doubts[0])[:2] if doubts is columns.labels else headings[:2])
        raise InputError(
            f"{table.path}: the labels {', '.join(shown)} do not say which microstrip or element each is. "
            f"{_ROWS_ADVICE}. In a label such as B3, the letter is the row."
        )
    return values, rows or said


def check_unturned(label: str, texts: list[str]) -> None:
    """InputError if the words around a square matrix may say that its rows are not the microstrips."""
    between = r"s?\W+((are|is|an?|one|per|for|each|the)\W+)*"
    turned = rf"transpos|\bcol(umn)?{between}({AXIS_WORDS['microstrips'][:-4]})s?\b|\brow{between}elem"
    if text := next((text for text in texts if re.search(turned, text[:500].lower())), None):
        raise InputError(f"{label}: by {excerpt(text)}, its rows may not be the microstrips. {_ROWS_ADVICE}.")


def _row_places(columns: Columns, used: list[int], shape: tuple[int, int]) -> Places | None:
    table = columns.table

    def whole(cell: str) -> str:
        return f"{number:.0f}" if (number := parse_real(cell)) is not None and number % 1 == 0 else cell

    named = [column for column in columns.labels if axis_named(columns.heading(column))]
    for some in filter(None, (named, columns.labels, columns.labels[:1] * (not named))):
        parts = [[f"{columns.heading(at) * (at in named)} # {whole(cell)}" for cell in table.column(at)] for at in some]
        labels = [" ".join(row) for row in zip(*parts, strict=True)]
        if (found := places(labels)) and (len(set(labels)) > 1 or not named or len(labels) == 1):
            return found
    if named:
        raise InputError(
            f"{table.path}: the rows are numbered, so each place must stand once, counted from 0 or from 1. Correct "
            f"the numbers under {columns.names(named)}."
        )
    for column in {*columns.unknown, *(at for some in columns.values.values() for at in some)} - set(used):
        cells = [whole(cell) for cell in table.column(column)]
        if all(map(str.isdecimal, cells)) and not Clue(HEADING, columns.heading(column)).units:
            numbers = [int(cell[:9]) for cell in cells]
            counts = np.unique(numbers, return_counts=True)[1]
            counting = min(numbers) <= 1 and len(counts) == np.ptp(numbers) + 1 and not np.ptp(counts)
            # Element numbers that repeat along each microstrip are in order too.
            in_order = numbers in (sorted(numbers), [min(numbers) + at % shape[1] for at in range(len(numbers))])
            if counting and not in_order and len(counts) in (*shape, len(numbers)):
                raise InputError(
                    f"{table.path}: {columns.names([column])} seems to number the rows in another order. If it does, "
                    "head it `microstrip`, `element` or `index`. If not, head it `note`."
                )
    return None
