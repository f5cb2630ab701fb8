"""Responses against bias and frequency in a text table, as people, network analysers and simulators write one."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.tables.blocks import Block, read_blocks
from dmactl.readers.tables.cells import Column
from dmactl.readers.tables.headings import (
    HERTZ,
    PARTS,
    PHASES,
    SIZES,
    Setting,
    parameter_name,
    parse_settings,
    sole_setting,
)
from dmactl.readers.text import AnyPath, excerpt

_COORDINATES = ("volts", "code", "microstrip", "element", "frequency")
_NO_RADIANS_ABOVE = 4 * np.pi
_COUNTS_REPEATS = re.compile(
    r"rep|run|tr(y|ial)|take|pass|sweep|seg|point|index|sample|time|trig|date|dir|^\W*(n|no|)\W*$"
)


@dataclass(frozen=True, eq=False)
class CalibrationRows:
    """The R values of one S-parameter in a table. What the file does not give is None."""

    lines: np.ndarray  # [R] where each is in the file, from 1
    response: np.ndarray  # [R] complex
    volts: np.ndarray | None  # [R]
    codes: np.ndarray | None  # [R] whole, from 0
    microstrips: np.ndarray | None  # [R] whole, from 0
    elements: np.ndarray | None  # [R] whole, from 0
    frequencies_hz: np.ndarray | None  # [R]
    parameter: str  # such as "S21"; empty if the headings name none
    texts: tuple[str, ...]  # titles and comments
    inferred: tuple[str, ...]  # a sentence on each unit that a heading left out, and that the values decided


def read_calibration_csv(path: AnyPath, parameter: str | None = None, carrier_hz: float = 0.0) -> CalibrationRows:
    """The columns that hold `parameter`: by default S21, or else the only one there is.

    Frequencies with no unit are given the one that puts them nearest to `carrier_hz`; without that, hertz.
    """
    blocks, texts = read_blocks(path)
    columns = [Column(path, block, index) for block in blocks for index in range(len(block.headings))]
    parts = _chosen_parts(path, blocks[0], columns, parameter and parameter_name(parameter))
    inferred: list[str] = []
    first, *second = [_coordinates(part, carrier_hz, inferred) for part in parts]
    if second and not all(np.array_equal(first.get(key, []), second[0].get(key, [])) for key in _COORDINATES):
        raise InputError(
            f"{path}: {excerpt(parts[0][0].heading.text)} and {excerpt(parts[1][0].heading.text)} are not given at the "
            "same biases and frequencies, in the same order. Export both for each."
        )
    lines = np.array([row.line for column in parts[0] for row in column.block.rows])
    _check_one_sweep(path, first, len(lines))
    named = next((column.heading.parameter for part in parts for column in part if column.heading.parameter), "")
    return CalibrationRows(
        lines=lines,
        response=_response(parts, inferred, over_bias=np.ptp(first.get("volts", first.get("code", 0))) > 0),
        volts=first.get("volts"),
        codes=first.get("code"),
        microstrips=first.get("microstrip"),
        elements=first.get("element"),
        frequencies_hz=first.get("frequency"),
        parameter=named,
        texts=tuple(texts),
        inferred=tuple(dict.fromkeys(inferred)),
    )


def _chosen_parts(path: AnyPath, first: Block, columns: list[Column], wanted: str | None) -> list[list[Column]]:
    """The columns of each of the response's two parts, or of its one if cells are complex."""
    found: dict[str, dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
    values = [column for column in columns if column.heading.role in PARTS]
    unnamed = "S21" if any(column.heading.parameter for column in values) else wanted or "S21"
    for column in values:
        found[column.heading.parameter or unnamed][str(column.heading.role)].append(column)
    name = wanted or (next(iter(found)) if len(found) == 1 else "S21")
    if name not in found:
        example = re.sub(r".*\(.*", r'"\g<0>"', next(iter(found), "S21"))
        raise InputError(f"{path} holds {', '.join(found)}, but no {name}. Choose one, as in --parameter {example}.")
    parts = found[name]
    polar = [next((role for role in roles if role in parts), "") for roles in (SIZES, PHASES)]
    roles = next((roles for roles in (["real", "imag"], polar, ["complex"]) if set(roles) <= parts.keys()), None)
    if roles is None:
        raise InputError(
            f"{path}, line {first.line}: found the columns {', '.join(excerpt(h.text) for h in first.headings[:12])}. "
            f"{name} needs both its parts: `real` and `imag`, or `db` or `magnitude` with `degrees` or `radians`."
        )
    return [_without_copies(parts[role]) for role in roles]


def _without_copies(columns: list[Column]) -> list[Column]:
    """An analyser may show one parameter in two traces, or give each trace its own column of frequencies."""
    kept: dict[tuple[int, str], Column] = {}
    for column in columns:
        heading = column.heading
        earlier = kept.setdefault((id(column.block), heading.variation), column)
        may_repeat = heading.role == "frequency" or (heading.parameter and earlier.heading.parameter)
        if earlier is not column and not (may_repeat and earlier.cells == column.cells):
            raise InputError(
                f"{column.path}, line {column.block.line}: two columns give `{heading.role}`, "
                f"{excerpt(earlier.heading.text)} and {excerpt(heading.text)}. Keep one."
            )
    return list(kept.values())


def _coordinates(part: list[Column], carrier_hz: float, inferred: list[str]) -> dict[str, np.ndarray]:
    """[R] for each of _COORDINATES that is given, and as text for each other column or setting, under `?name`."""
    pieces = []
    by_block: dict[int, dict[str, np.ndarray]] = {}
    for column in part:
        block = column.block
        if id(block) not in by_block:
            by_block[id(block)] = _block_coordinates(column.path, block, carrier_hz, inferred)
        above = _from_settings(block.settings, len(block.rows), carrier_hz)
        own = _from_settings(parse_settings(column.heading.variation), len(block.rows), carrier_hz)
        if "code" in by_block[id(block)]:
            above.pop("volts", None)  # such as the DAC's reference
        pieces.append(above | by_block[id(block)] | own)
    for key in _COORDINATES:
        if 0 < sum(key in piece for piece in pieces) < len(pieces):
            raise InputError(f"{part[0].path}: only some blocks or columns give `{key}`. Give it for all of them.")
    keys = dict.fromkeys(key for piece in pieces for key in piece)
    blanks = [np.full(len(column.block.rows), "") for column in part]
    return {key: np.concatenate([p.get(key, blank) for p, blank in zip(pieces, blanks, strict=True)]) for key in keys}


def _block_coordinates(path: AnyPath, block: Block, carrier_hz: float, inferred: list[str]) -> dict[str, np.ndarray]:
    columns = [Column(path, block, index) for index in range(len(block.headings))]
    found, used = {}, []
    for role in _COORDINATES:
        given = [column for column in columns if column.heading.role == role]
        plainest = [column for column in given if column.heading.doubt == min(c.heading.doubt for c in given)]
        if role == "volts" and plainest and plainest[0].heading.doubt > 1:  # known only by its unit
            if len(plainest) > 1 or any(heading.role == "code" for heading in block.headings):
                continue
            inferred.append(f"{excerpt(plainest[0].heading.text)} is the only column in volts.")
        for column in _without_copies(plainest):
            found[role] = column.reals() if role in ("volts", "frequency") else column.indices()
            used += plainest
            if role == "frequency" and not column.has_unit:
                unit = _likeliest_unit(found[role], carrier_hz)
                found[role] = found[role] * HERTZ[unit]
                inferred.append(f"{excerpt(column.heading.text)} has no unit, and was read in {_written(unit)}.")
    others = [c for c in columns if c not in used and not c.heading.parameter and c.heading.role not in PARTS]
    if "frequency" not in found and (named := [c for c in others if "wavelength" in c.heading.text.lower()]):
        raise InputError(
            f"{path}, line {block.line}: {excerpt(named[0].heading.text)} is not read. Add a column `freq (GHz)`."
        )
    return found | {f"?{column.heading.text}": np.array([cell[:40] for cell in column.cells]) for column in others}


def _from_settings(settings: list[Setting], count: int, carrier_hz: float) -> dict[str, np.ndarray]:
    found = {f"?{setting.name.text}": np.full(count, str(setting.value)) for setting in settings}
    if bias := sole_setting(settings, "volts"):
        found["volts"] = np.full(count, bias.value)
    if (frequency := sole_setting(settings, "frequency")) and not frequency.name.doubt:
        unit = "hz" if frequency.has_unit else _likeliest_unit(np.array([frequency.value]), carrier_hz)
        found["frequency"] = np.full(count, frequency.value * HERTZ[unit])
    return found


def _likeliest_unit(numbers: np.ndarray, carrier_hz: float) -> str:
    """Units lie a factor of 1000 apart, so a wrong one could not bring a sweep to the carrier."""

    def miss(unit: str) -> float:
        nearest = np.clip(carrier_hz, numbers.min() * HERTZ[unit], numbers.max() * HERTZ[unit])
        return float(abs(np.log(max(nearest, 1e-300) / carrier_hz)))

    return min(HERTZ, key=miss) if carrier_hz else "hz"


def _written(unit: str) -> str:
    return unit[:-2].upper().replace("K", "k") + "Hz"


def _check_one_sweep(path: AnyPath, coordinates: dict[str, np.ndarray], count: int) -> None:
    """Rows that differ in some further swept quantity, such as a length, must not pass for repeats."""
    known = [coordinates.get(key, np.zeros(count)) for key in _COORDINATES]
    others = {key[1:]: cells for key, cells in coordinates.items() if key.startswith("?")}
    _, points, counts = np.unique(np.column_stack(known), axis=0, return_inverse=True, return_counts=True)
    if counts.max() == 1 or (len(counts) == 1 and "frequency" in coordinates):  # no repeats, or a zero span
        return
    if len(counts) == 1 and not any(_COUNTS_REPEATS.search(name.lower()) for name in others):
        raise InputError(
            f"{path} gives no bias or frequency that tells its {count} rows apart. Save it with a column headed "
            "`volts` or `freq (Hz)`; for a zero span, `time`."
        )
    for name, cells in others.items():
        values, index = np.unique(cells, return_inverse=True)
        tells_apart = len(np.unique(points.ravel() * len(values) + index)) > len(counts)
        if tells_apart and len(values) <= counts.max() and not _COUNTS_REPEATS.search(name.lower()):
            raise InputError(
                f"{path} has rows for {len(values)} values of {excerpt(name)}. Keep those of one value. If it numbers "
                "repeats, head it `repeat`; or head it `freq (Hz)`, `microstrip` or `element`."
            )


def _response(parts: list[list[Column]], inferred: list[str], *, over_bias: bool) -> np.ndarray:
    if len(parts) == 1:
        return np.concatenate([column.complexes() for column in parts[0]])
    first, second = (np.concatenate([column.reals() for column in part]) for part in parts)
    size, phase = (part[0].heading for part in parts)
    place = f"{parts[0][0].path}, line {parts[0][0].block.line}"
    if size.role == "real":
        return first + 1j * second
    # LibreVNA and CST head decibels as a plain magnitude.
    in_db = size.role == "db" or (size.role == "magnitude" and np.median(first) <= 0 and -400 < first.min() < 0)
    if (not in_db and first.min() < 0) or (in_db and first.max() > 400):
        raise InputError(f"{place}: {excerpt(size.text)} has negative values. Correct them, or head it `db`.")
    if size.role == "magnitude":
        inferred.append(f"{excerpt(size.text)} has no unit, and was read as {'dB' if in_db else 'linear'}.")
    if phase.role == "phase":
        # Unwrapped radians may be large, but no bias turns them twice round.
        reach = np.ptp(second) if over_bias else abs(second).max()
        if reach <= _NO_RADIANS_ABOVE or abs(second).max() > 720:
            raise InputError(
                f"{place}: {excerpt(phase.text)} has no unit, and its values could be degrees or radians. Head it "
                "`phase (deg)` or `phase (rad)`."
            )
        inferred.append(f"{excerpt(phase.text)} has no unit, and was read in degrees.")
    return (10 ** (first / 20) if in_db else first) * np.exp(
        1j * (second if phase.role == "radians" else np.radians(second))
    )
