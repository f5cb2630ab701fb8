"""MATLAB files, written as MATLAB lays them out."""

import h5py
import numpy as np
from scipy.io import savemat


def as_in_matlab(values):
    """At least two axes, and no trailing one of length 1 beyond them."""
    values = np.atleast_2d(values)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return values


def save_v5(path, variables):
    def plain(value):
        return {name: plain(inner) for name, inner in value.items()} if isinstance(value, dict) else as_in_matlab(value)

    savemat(path, plain(variables), do_compression=True)


def save_v73(path, variables):
    """HDF5 behind a 512-byte header, with axes reversed and complex numbers as (real, imag) records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        _fill(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _fill(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            _fill(group.create_group(name), value)
        else:
            values = as_in_matlab(value).T
            stored = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            group.create_dataset(name, data=stored if np.iscomplexobj(values) else values, compression="gzip")
        group[name].attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")
