"""The variables of HDF5 files: plain ones, NetCDF-4, MATLAB's v7.3 and Octave's. A group's are named `group.name`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from dmactl.readers.arrays.matlab import DEEPEST_STRUCT, NUMERIC, not_numeric
from dmactl.readers.arrays.netcdf import known_attributes, with_attributes
from dmactl.readers.arrays.variable import MOST_VALUES, MOST_VARIABLES, Variable, stored_variable, unreadable_variable

_OCTAVE = "OCTAVE_NEW_FORMAT"


def written_by_matlab(root: Any) -> bool:
    """Whether an open h5py.File has the marks of MATLAB or Octave, which store the axes in reverse."""
    members = (root[key] for key in islice(root, MOST_VARIABLES) if _is_stored(root, key))
    return any("MATLAB_class" in member.attrs or _OCTAVE in member.attrs for member in members)


def hdf5_variables(root: Any, *, reverse_axes: bool) -> dict[str, Variable]:
    """From an open h5py.File."""
    variables = dict(islice(_members(root, "", reverse_axes), MOST_VARIABLES + 1))
    if len(variables) > MOST_VARIABLES:
        raise ValueError(f"it holds more than the limit of {MOST_VARIABLES} variables")
    return variables


def _is_stored(group: Any, key: str) -> bool:
    import h5py

    return isinstance(group.get(key, getlink=True), h5py.HardLink)


def _members(group: Any, prefix: str, reverse_axes: bool) -> Iterator[tuple[str, Variable]]:
    import h5py

    for key in group:
        name = prefix + key
        if key.startswith("#"):  # MATLAB's own bookkeeping
            continue
        if not _is_stored(group, key):
            yield name, unreadable_variable((), "it is a link, and links are not followed. Save the data itself")
            continue
        node = group[key]
        if isinstance(node, h5py.Datatype):
            continue
        if _OCTAVE in node.attrs and isinstance(node, h5py.Group) and _is_stored(node, "value"):
            node = node["value"]
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if isinstance(node, h5py.Dataset):
            if "not a netCDF variable" not in str(node.attrs.get("NAME")):  # an axis with no values
                yield name, replace(_dataset(node, kind, reverse_axes), is_scale=node.is_scale)
        elif "MATLAB_sparse" in node.attrs:
            yield name, not_numeric((), "sparse")
        elif len(node) and prefix.count(".") < DEEPEST_STRUCT:
            yield from _members(node, f"{name}.", reverse_axes)
        else:
            yield name, not_numeric((), "struct")


def _dataset(dataset: Any, kind: str, reverse_axes: bool) -> Variable:
    step = -1 if reverse_axes else 1
    shape = tuple(dataset.shape or ())[::step]
    if dataset.external or dataset.is_virtual:
        return unreadable_variable(shape, "its data lie in another file, which is not opened. Save the data itself")
    if dataset.attrs.get("MATLAB_empty"):
        return stored_variable((0, 0), np.dtype(float), lambda: np.empty((0, 0)))
    if dataset.dtype.hasobject or kind not in (*NUMERIC, "char", ""):
        return not_numeric(shape, kind or "cell")
    if math.prod(dataset.chunks or ()) > MOST_VALUES:
        return unreadable_variable(shape, f"it is stored in chunks past the limit of {MOST_VALUES:,} values")

    def load() -> np.ndarray:
        values = np.asarray(dataset[()])
        if kind == "char":
            return np.array(["".join(map(chr, values.ravel()))])
        return values.T if reverse_axes else values

    if kind == "char":
        return Variable(shape, math.prod(shape), load, is_text=True)
    names = tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)[::step]
    variable = replace(stored_variable(shape, dataset.dtype, load), axis_names=names if any(names) else ())
    return with_attributes(variable, known_attributes(dataset.attrs, dataset.parent.attrs, dataset.file.attrs))
