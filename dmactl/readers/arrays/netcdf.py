"""NetCDF: the classic container, and what attributes say of a variable in it or in HDF5, which NetCDF-4 is."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from dmactl.readers.arrays.variable import MOST_VARIABLES, Variable, stored_variable

_DESCRIPTIONS = ("units", "unit", "long_name", "standard_name", "description", "comment")
_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", *_DESCRIPTIONS)


@contextmanager
def classic_variables(file: IO[bytes]) -> Iterator[dict[str, Variable]]:
    """What NetCDF 3 holds. The file is mapped, so only the variables that are loaded take memory."""
    from scipy.io import netcdf_file

    if file.read(4) == b"CDF\5":
        raise ValueError("it is in NetCDF's CDF-5 format. Convert it with `nccopy -k nc4`")
    file.seek(0)
    with netcdf_file(file, mmap=True) as dataset:
        if len(dataset.variables) > MOST_VARIABLES:
            raise ValueError(f"it holds more than the limit of {MOST_VARIABLES} variables")
        yield {name: _classic_variable(dataset, name) for name in dataset.variables}


def _classic_variable(dataset: Any, name: str) -> Variable:
    # Nothing may keep a view of the mapping, or the file could not be closed.
    stored, is_scale = dataset.variables[name], name in dataset.dimensions
    variable = stored_variable(stored.shape, stored.data.dtype, lambda: dataset.variables[name].data.copy())
    attributes = known_attributes(stored._attributes, dataset._attributes)
    return with_attributes(replace(variable, axis_names=stored.dimensions, is_scale=is_scale), attributes)


def known_attributes(own: Mapping[str, Any], *enclosing: Mapping[str, Any]) -> dict[str, Any]:
    """Those that we use, in any letter case. A variable with no unit has that of its nearest group, or of its file."""
    spellings = {name.lower(): name for name in _ATTRIBUTES}
    found = {spellings[key.lower()]: own[key] for key in own if key.lower() in spellings}
    for group in enclosing:
        if not found.keys() & {"units", "unit"}:
            found |= {key.lower(): group[key] for key in group if key.lower() in ("units", "unit")}
    return found


def with_attributes(variable: Variable, attributes: Mapping[str, Any]) -> Variable:
    """The variable with its descriptions, and unpacked: scaled, and NaN where a value is marked as missing."""
    if variable.is_text:
        return variable
    texts = {key: _text(attributes[key]) for key in _DESCRIPTIONS if key in attributes}
    notes = tuple(f"({text})" if key.startswith("unit") else text for key, text in texts.items())
    return replace(variable, load=partial(_unpacked, variable.load, attributes), notes=notes)


def _unpacked(load: Callable[[], np.ndarray], attributes: Mapping[str, Any]) -> np.ndarray:
    values = load()
    if values.dtype.names:
        return values
    for key in {"_FillValue", "missing_value"} & attributes.keys():
        if (missing := np.isin(values, attributes[key])).any():
            values = np.where(missing, np.nan, values)
    if {"scale_factor", "add_offset"} & attributes.keys():
        scale, offset = (np.asarray(attributes.get(*pair), float) for pair in (("scale_factor", 1), ("add_offset", 0)))
        values = values * scale.item() + offset.item()
    return values


def _text(value: Any) -> str:
    words = np.ravel(value)[:20].tolist()
    return " ".join(word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in words)[:200]
