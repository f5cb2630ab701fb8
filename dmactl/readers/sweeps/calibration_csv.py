"""Responses against bias and frequency in a text table, as people, network analysers and simulators write one."""

from dataclasses import replace

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.sweeps.pattern_log import numbered_patterns
from dmactl.readers.sweeps.rows import (
    COORDINATES,
    CalibrationRows,
    checked_rows,
    chosen_parts,
    from_parts,
    from_settings,
    in_hertz,
)
from dmactl.readers.tables.blocks import Block, read_blocks
from dmactl.readers.tables.cells import Column
from dmactl.readers.tables.headings import PARTS, parse_settings
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import ArraySettings


def read_calibration_csv(
    path: AnyPath, parameter: str | None = None, array: ArraySettings | None = None, *, at_carrier: bool = False
) -> CalibrationRows:
    """The columns that hold `parameter`. With `at_carrier`, a frequency that only a comment gives is passed over."""
    blocks, texts = read_blocks(path)
    if at_carrier and len(blocks) == 1:
        blocks[0].settings[:] = [setting for setting in blocks[0].settings if setting.name.role != "frequency"]
    blocks, log = numbered_patterns(path, blocks, array) if array else (blocks, None)
    columns = [Column(path, block, index) for block in blocks for index in range(len(block.headings))]
    place, inferred = f"{path}, line {blocks[0].line}", list[str]()
    chosen = chosen_parts(place, [column.heading for column in columns], parameter)
    parts = [_without_copies([columns[index] for index in part]) for part in chosen]
    headings = [part[0].heading for part in parts]
    where, *second = [_coordinates(part, array.frequency if array else 0, inferred) for part in parts]
    if second and not all(np.array_equal(where.get(key, []), second[0].get(key, [])) for key in COORDINATES):
        raise InputError(
            f"{path}: {excerpt(headings[0].text)} and {excerpt(headings[1].text)} are not given at the same biases and "
            "frequencies, in the same order. Export both for each."
        )
    where["line"] = np.array([row.line for column in parts[0] for row in column.block.rows])
    values = [np.concatenate([c.reals() if second else c.complexes() for c in part]) for part in parts]
    over_bias = np.ptp(where.get("volts", where.get("code", 0))) > 0
    response = from_parts(place, headings, values, inferred, over_bias=over_bias) if second else values[0]
    named = max(heading.parameter for heading in headings)
    return replace(checked_rows(path, where, response, named, inferred), texts=tuple(texts), log=log)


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
    pieces = []
    by_block: dict[int, dict[str, np.ndarray]] = {}
    for column in part:
        block = column.block
        if id(block) not in by_block:
            by_block[id(block)] = _block_coordinates(column.path, block, carrier_hz, inferred)
        above = from_settings(block.settings, len(block.rows), carrier_hz)
        own = from_settings(parse_settings(column.heading.variation), len(block.rows), carrier_hz)
        if "code" in by_block[id(block)]:
            above.pop("volts", None)  # such as the DAC's reference
        pieces.append(above | by_block[id(block)] | own)
    for key in COORDINATES:
        if 0 < sum(key in piece for piece in pieces) < len(pieces):
            raise InputError(f"{part[0].path}: only some blocks or columns give `{key}`. Give it for all of them.")
    keys = dict.fromkeys(key for piece in pieces for key in piece)
    blanks = [np.full(len(column.block.rows), "") for column in part]
    return {key: np.concatenate([p.get(key, blank) for p, blank in zip(pieces, blanks, strict=True)]) for key in keys}


def _block_coordinates(path: AnyPath, block: Block, carrier_hz: float, inferred: list[str]) -> dict[str, np.ndarray]:
    columns = [Column(path, block, index) for index in range(len(block.headings))]
    found, used = {}, []
    for role in COORDINATES:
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
                found[role] = in_hertz(column.heading, found[role], carrier_hz, inferred)
    others = [c for c in columns if c not in used and not c.heading.parameter and c.heading.role not in PARTS]
    if "frequency" not in found and (named := [c for c in others if "wavelength" in c.heading.text.lower()]):
        raise InputError(
            f"{path}, line {block.line}: {excerpt(named[0].heading.text)} is not read. Add a column `freq (GHz)`."
        )
    return found | {f"?{column.heading.text}": np.array([cell[:40] for cell in column.cells]) for column in others}
