"""Complex arrays that were saved as two real ones: a pair of variables, or the two fields of a record."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dmactl.readers.arrays.variable import Variable

# A real part's mark in a name, and the marks that its imaginary part may have. Hr and Hi are often two channels, so a
# single letter must stand alone.
_MARKS = {
    re.compile(r"real|Real|REAL"): ("imag", "imaginary", "im"),
    re.compile(r"(?<![A-Za-z])(?:re|Re|RE)|(?:re|Re|RE)(?![A-Za-z])"): ("im",),
    re.compile(r"(?<![A-Za-z])[rR](?![A-Za-z])"): ("i",),
    re.compile(r"(?<![A-Za-z])[iI](?![A-Za-z])"): ("q",),
}


def joined_pairs(variables: Mapping[str, Variable]) -> tuple[dict[str, Variable], dict[str, str]]:
    """The variables, with such as `csi_real` and `csi_imag` made one `csi`; and the new name of each part."""
    joined = dict(variables)
    renamed: dict[str, str] = {}
    for real, imaginary, stem in _pairs(list(variables)):
        first, second = variables[real], variables[imaginary]
        if first.shape == second.shape and not (first.is_text or second.is_text) and {real, imaginary} <= set(joined):
            name = stem if stem and stem not in joined else f"{real}+{imaginary}"
            del joined[real], joined[imaginary]
            joined[name] = replace(first, load=partial(_load_pair, first, second, f"{real} and {imaginary}"))
            renamed |= {real: name, imaginary: name}
    return joined, renamed


def from_record(values: np.ndarray) -> np.ndarray:
    """Complex values, if these are records of a real and an imaginary field; otherwise the same array."""
    fields = values.dtype.names or ()
    pair = next(_pairs(list(fields)), None) if len(fields) == 2 else None
    return values if pair is None else _complex(values[pair[0]], values[pair[1]])


def _pairs(names: list[str]) -> Iterator[tuple[str, str, str]]:
    """The real part's name, the imaginary part's, and what they share."""
    by_lower_case = {name.lower(): name for name in names}
    for name in names:
        for mark, partners in _MARKS.items():
            for match in mark.finditer(name[:200]):
                before, after = name[: match.start()], name[match.end() :]
                for partner in partners:
                    if other := by_lower_case.get(f"{before}{partner}{after}".lower()):
                        yield name, other, (before.rstrip("_.- ") + after).strip("_.- ")


def _load_pair(real: Variable, imaginary: Variable, names: str) -> np.ndarray:
    parts = real.load(), imaginary.load()
    if any(part.dtype.kind not in "iuf" for part in parts):
        raise ValueError(f"{names} are named as its two parts, but do not both hold real numbers. Rename one")
    return _complex(*parts)


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imaginary
    return values
