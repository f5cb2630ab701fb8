"""The patterns in a text log of patterns and their S21: in a column for each element, or all in one cell."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_real
from dmactl.readers.patterns.words import warn_if_wired_otherwise
from dmactl.readers.sweeps.rows import PatternLog
from dmactl.readers.tables.blocks import Block
from dmactl.readers.tables.cells import Column
from dmactl.readers.tables.headings import Heading, parse_heading
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import ArraySettings

PATTERN_NAME = re.compile(r"(?i)(bit |hex )?(pattern|config|configuration|mask|word|bit|hex)s?( \(?hex\)?)?")
_OUTPUT_NAME = re.compile(r"(?i)output|port")


def numbered_patterns(
    path: AnyPath, blocks: list[Block], array: ArraySettings
) -> tuple[list[Block], PatternLog | None]:
    """The blocks with a column `code` that numbers the log's patterns, in place of those. Other tables stay."""
    numbers: dict[tuple[float, ...], int] = {}
    numbered, unit = [], None
    for block in blocks:
        if not (columns := _element_columns(path, block, array) or _pattern_column(path, block, array)):
            return blocks, None
        unit, scale = _unit(columns[0].heading)
        taken = {column.index for column in columns}
        kept = [index for index in range(len(block.headings)) if index not in taken]
        rows = []
        for row in block.rows:
            cells = row.cells + [""] * len(block.headings)
            text = " ".join(cells[column.index] for column in columns)
            if (values := _values(text, array)) is None:
                raise InputError(
                    f"{path}, line {row.line}: {excerpt(text)} is no pattern of {array.microstrips} × {array.elements} "
                    "elements. Write a number or a digit for each, or one hex word; or correct the bench."
                )
            number = numbers.setdefault(tuple(scale * value for value in values), len(numbers))
            rows.append(replace(row, cells=[str(number), *(cells[index] for index in kept)]))
        others = [_beside_patterns(block.headings[index]) for index in kept]
        numbered.append(replace(block, headings=[Heading("pattern", "code"), *others], rows=rows))
    if numbered and len(columns) == 1:
        warn_if_wired_otherwise(path, array, by_bit_order=True)
    return numbered, PatternLog(np.array(list(numbers)), unit)


def _beside_patterns(heading: Heading) -> Heading:
    if _OUTPUT_NAME.fullmatch(heading.text):
        return Heading(heading.text, "microstrip")
    return Heading(heading.text) if heading.role in ("volts", "code") else heading


def _unit(heading: Heading) -> tuple[str | None, float]:
    bare = parse_heading(re.sub(r"(?i)(?<![a-z])[kle]?[0-9]+|[0-9]+", " ", heading.text))
    return (bare.role, bare.scale or 1.0) if bare.role in ("volts", "code") else (None, 1.0)


def _element_columns(path: AnyPath, block: Block, array: ArraySettings) -> list[Column]:
    """Those whose headings differ only in their numbers, as e0 and e1 or k0_l0 and k0_l1 do, in that order."""
    families: dict[str, dict[tuple[int, ...], Column]] = defaultdict(dict)
    for index, heading in enumerate(block.headings):
        numbers = tuple(map(int, re.findall("[0-9]{1,9}", heading.text)))
        families[re.sub("[0-9]+", "0", heading.text)][numbers] = Column(path, block, index)
    # A family such as s0 to s63 has some members that look like S-parameters.
    plain = [family for family in families.values() if not all(column.heading.parameter for column in family.values())]
    family, size = max(plain, key=len, default={}), array.microstrips * array.elements
    counts = [len(set(numbers)) for numbers in zip(*family, strict=True) if len(set(numbers)) > 1]
    has_bias = any(heading.role in ("volts", "code") and not heading.doubt for heading in block.headings)
    if len(family) < min(4, max(size, 2)) or has_bias:
        return []
    if len(family) != size or counts not in ([size], list(array.shape)):
        raise InputError(
            f"{path}, line {block.line}: the columns such as {excerpt(family[max(family)].heading.text)} are for "
            f"{' × '.join(map(str, counts))} elements, but the bench has {array.microstrips} × {array.elements}. "
            "Correct array.microstrips and array.elements."
        )
    return [family[numbers] for numbers in sorted(family)]


def _pattern_column(path: AnyPath, block: Block, array: ArraySettings) -> list[Column]:
    columns = [Column(path, block, index) for index in range(len(block.headings))]
    biases = [column for column in columns if column.heading.role in ("volts", "code") and not column.heading.doubt]
    whole = [c for c in biases if all(len(cell) > 5 or " " in cell for cell in c.cells) and _values(c.cells[0], array)]
    named = [] if biases else [column for column in columns if PATTERN_NAME.fullmatch(column.heading.text)]
    return (whole or [column for column in named if _values(column.cells[0], array)] or named)[:1]


def _values(text: str, array: ArraySettings) -> list[float] | None:
    """One for each element. In a hex word, the first element has the highest bits."""
    size, bits = array.microstrips * array.elements, array.bias.bits
    words = re.findall(r"[^\s;\[\]()']+", text if " " in text.replace(", ", ",") else text.replace(",", " "))
    numbers = [parse_real(word.rstrip(",")) for word in words]
    if len(numbers) == size > 1 and None not in numbers:
        return [number or 0.0 for number in numbers]
    packed = "".join(words).replace("_", "").lower()
    if re.fullmatch(rf"(0b)?[0-9]{{{size}}}", packed) and bits <= 3 and size > 1:
        return [float(digit) for digit in packed[-size:]]
    if re.fullmatch(rf"0x[0-9a-f]+|[0-9a-f]{{{-(-size * bits // 4)}}}", packed) and not int(packed, 16) >> size * bits:
        return [int(packed, 16) >> bits * index & array.bias.top_code for index in reversed(range(size))]
    return None
