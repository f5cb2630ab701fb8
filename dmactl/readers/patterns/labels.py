"""The places that labels give, such as `waveguide 2`, `el3`, `B4` or `strip 1 element 0`."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dmactl.readers.text import plain_symbols

Rows = Literal["microstrips", "elements"]  # what each row of a matrix is

AXIS_WORDS: dict[Rows, str] = {
    "microstrips": "microstrip|strip|ms|k|waveguide|guide|wg|row",
    "elements": "element|elem|el|e|l|cell|col|column",
}
ACROSS: dict[Rows | None, Rows] = {"microstrips": "elements", "elements": "microstrips"}


@dataclass(frozen=True, eq=False)
class Places:
    order: np.ndarray  # the labels' indices, with an axis for each number that varies in them
    axes: list[Rows | None]  # what the word before each number calls it
    stem: str  # the words that all the labels share
    lettered: bool  # a letter stands for a number


def places(labels: list[str]) -> Places | None:
    """None unless the labels differ only in one or two numbers or letters, which count every place once."""
    split = [re.findall(r"[0-9]{1,9}|[^\W\d_]+", plain_symbols(label[:200]).lower()) for label in labels]
    if len(set(map(len, split))) > 1:
        return None
    parts = list(zip(*split, strict=True))
    varying = [index for index, part in enumerate(parts) if len(set(part)) > 1]
    stem = " ".join(part[0] for index, part in enumerate(parts) if index not in varying)
    if not varying:
        return Places(np.arange(len(labels)), [None], stem, False)
    if len(varying) > 2 or not all(re.fullmatch("([0-9]+ )+|([a-z] )+", " ".join(parts[i]) + " ") for i in varying):
        return None
    numbers = np.array([[int(each) if each.isdigit() else ord(each) - ord("a") for each in parts[i]] for i in varying])
    axes = [axis_named(parts[index - 1][0]) if index and index - 1 not in varying else None for index in varying]
    sizes = np.ptp(numbers, axis=1) + 1
    if not len(np.unique(numbers, axis=1).T) == len(labels) == sizes.prod() or (any(axes) and numbers.min(1).max() > 1):
        return None
    return Places(np.lexsort(numbers[::-1]).reshape(sizes), axes, stem, any(parts[i][0].isalpha() for i in varying))


def axis_named(word: str) -> Rows | None:
    return next((axis for axis, pattern in AXIS_WORDS.items() if re.fullmatch(pattern, word)), None)
