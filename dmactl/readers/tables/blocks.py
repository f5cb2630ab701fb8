"""A text table as blocks of rows. Analysers start one for each channel, and simulators for each run or quantity."""

import re
from dataclasses import dataclass, field, replace

from dmactl.errors import InputError
from dmactl.readers.tables.csv_text import Row, read_rows
from dmactl.readers.tables.headings import PARTS, PHASES, SIZES, Heading, Setting, parse_heading, parse_settings
from dmactl.readers.text import AnyPath, excerpt

MOST_COLUMNS = 4000
_MOST_TEXT_ROWS = 20_000
_NUMERIC = re.compile(r"[-+−–(]?[.,]?[0-9]")
_MARK = re.compile(r"(BEGIN|END)\b|[-=_]{3,}$", re.IGNORECASE)
_UNIT = re.compile(r"[\[(]?(-|[kmgt]?hz|m?v|volts?|db|deg(rees?)?|°|rad(ians?)?|lin(ear)?|u|)[\])]?", re.IGNORECASE)
_FIELDFOX_UNITS = re.compile(r"(FREQ )?UNIT (.+)")
_FIRST_HALVES = {"imag": ("real",)} | dict.fromkeys(PHASES, SIZES)


@dataclass(frozen=True, eq=False)
class Block:
    line: int  # of its headings
    headings: list[Heading]
    settings: list[Setting]  # that the text above it gives
    rows: list[Row] = field(default_factory=list)


def read_blocks(path: AnyPath) -> tuple[list[Block], list[str]]:
    """The blocks that have rows, and the text around them: titles and comments."""
    rows = read_rows(path)
    blocks: list[Block] = []
    texts: list[str] = []
    settings: dict[str, Setting] = {}
    above: list[Row] = []  # the text since the last row of numbers
    heading: Row | None = None
    for row in rows:
        if heading is not None and _holds_numbers(row):
            if above:
                heading = _take_text(path, above, heading, settings, texts, inside=bool(blocks))
                if not blocks or (heading.line, [*settings.values()]) != (blocks[-1].line, blocks[-1].settings):
                    blocks.append(Block(heading.line, _headings(heading.cells), [*settings.values()]))
                above = []
            blocks[-1].rows.append(row)
            continue
        above.append(row)
        if len(above) + len(texts) > _MOST_TEXT_ROWS:
            break
        if heading is None and _is_heading(row):
            heading = row
    if heading is None:
        raise InputError(_no_heading_message(path, rows))
    if len(above) + len(texts) > _MOST_TEXT_ROWS:
        raise InputError(f"{path} is past the limit of {_MOST_TEXT_ROWS:,} rows of text.")
    if not blocks:
        raise InputError(f"{path}, line {heading.line}: there are no rows below the headings.")
    for block in blocks:
        if long := next((row for row in block.rows if len(row.cells) > len(block.headings)), None):
            raise InputError(
                f"{path}, line {long.line}: {len(long.cells)} cells under {len(block.headings)} headings. Give each "
                "column a heading. With decimal commas, separate the cells by semicolons."
            )
    return blocks, texts + [" ".join(row.cells) for row in above]


def _is_comment(row: Row) -> bool:
    return row.is_comment or row.cells[0].startswith("!")


def _holds_numbers(row: Row) -> bool:
    is_setting = row.cells[1:2] == ["="] or ("=" in row.cells[0] and len(row.cells) < 3)
    if is_setting or _is_comment(row):
        return False
    return any(_NUMERIC.match(cell) for cell in row.cells) and not _is_heading(row, quickly=True)


def _is_heading(row: Row, *, quickly: bool = False) -> bool:
    if quickly and (_NUMERIC.match(row.cells[0]) or _NUMERIC.match(row.cells[-1])):
        return False
    roles = [heading.role for heading in _headings(row.cells) if heading.role]
    return len(roles) > 1 and any(role in PARTS for role in roles)


def _take_text(
    path: AnyPath, above: list[Row], heading: Row, settings: dict[str, Setting], texts: list[str], *, inside: bool
) -> Row:
    """Add what the rows of text say to `settings` and `texts`; the heading row for the numbers that follow."""
    renewed = False
    for row in above:
        below = renewed and row.line > heading.line
        cells = _tidy(row.cells)
        if below and all(_UNIT.fullmatch(cell) for cell in cells):
            names = _tidy(heading.cells)
            units = cells + [""] * len(names)
            heading = replace(heading, cells=[f"{name} {unit}" for name, unit in zip(names, units, strict=False)])
        elif below and (stated := _FIELDFOX_UNITS.fullmatch(" ".join(cells))):
            heading = replace(heading, cells=_with_units(_tidy(heading.cells), stated[1], stated[2].split()))
        elif _is_heading(row):
            heading, renewed = row, True
        else:
            texts.append(" ".join(row.cells))
            found = parse_settings(texts[-1])
            if not re.search("[=:]", texts[-1]):  # some analysers and scripts write a setting as two or three cells
                found = parse_settings(" ".join(["=".join(cells[:2]), *cells[2:3]]))
            settings.update({setting.name.text: setting for setting in found})
            stray = below or (inside and not any(map(_is_heading, above[-20:])))
            if stray and not (found or _is_comment(row) or _MARK.match(row.cells[0])):
                raise InputError(
                    f"{path}, line {row.line}: {excerpt(texts[-1])} is neither numbers, headings nor units that are "
                    "known. Remove the row, or start it with #."
                )
    return heading


def _with_units(names: list[str], of_frequency: str | None, units: list[str]) -> list[str]:
    """A FieldFox gives the traces' units on a line of their own. One unit is for the traces that it can be that of."""
    traces = units * (len(names) - 1) if len(units) == 1 else units
    joined = map(" ".join, zip(names, (units if of_frequency else ["", *traces]) + [""] * len(names), strict=False))
    return [new.strip() if parse_heading(new).role else name for name, new in zip(names, joined, strict=True)]


def _tidy(cells: list[str]) -> list[str]:
    """Without a comment's mark, and with what the separator cut apart joined again: S(2,1), or `Freq [GHz]`."""
    tidy: list[str] = []
    first = re.sub(r"^[#%!] *(DATA +)?", "", cells[0])
    for cell in ([first] if first or not cells[0] else []) + cells[1:MOST_COLUMNS]:
        last = tidy[-1] if tidy else ""
        if last.count("(") > last.count(")") or (re.search(r"S[0-9]$", last) and re.match(r"[0-9]\b", cell)):
            tidy[-1] += f",{cell}"
        elif (
            last
            and not _UNIT.fullmatch(last)
            and (cell == "/" or last.endswith("/") or re.fullmatch(r"[\[(]\S*[\])]", cell))
        ):
            tidy[-1] += f" {cell}"
        else:
            tidy.append(cell)
    return tidy


def _headings(cells: list[str]) -> list[Heading]:
    headings: list[Heading] = []
    for heading in map(parse_heading, _tidy(cells)):
        # In "S11 (dB), phase (deg)" the second column is S11's too.
        if headings and not heading.parameter and headings[-1].role in _FIRST_HALVES.get(heading.role or "", ()):
            heading = replace(heading, parameter=headings[-1].parameter)
        headings.append(heading)
    return headings


def _no_heading_message(path: AnyPath, rows: list[Row]) -> str:
    texts = [row for row in rows[:200] if not _holds_numbers(row)] or rows[:1]
    likeliest = max(texts, key=lambda row: (sum(bool(h.role) for h in _headings(row.cells)), len(row.cells)))
    return (
        f"{path}, line {likeliest.line}: found the columns {', '.join(map(excerpt, likeliest.cells[:12]))}, which do "
        "not say what the numbers are. Head them as `volts` or `freq (Hz)`, and as `real` and `imag`, or `db` and "
        "`degrees`; or save Touchstone files."
    )
