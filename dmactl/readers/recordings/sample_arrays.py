"""Samples in a NumPy, MATLAB or HDF5 array, as a recording."""

from itertools import permutations
from pathlib import Path

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.arrays.array_file import open_arrays
from dmactl.readers.recordings.recording import Dataset, Recording

ARRAYS = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_RATES = ("fs", "sample_rate", "samp_rate", "sample_rate_hz")


def array_recording(path: Path, outputs: int, patterns: int) -> Recording:
    """Of [pattern, sample, output] or [sample, output], in any order that their lengths settle. 1 is full scale."""
    with open_arrays(path) as file:
        name = file.choose(None, fewest_axes=1)
        values, label = file.load(name).squeeze(), file.label(name)
        rates = [float(file.numbers(key, 0, "real").max()) for key in file.variables if key.lower() in _RATES]
    if values.dtype.kind != "c":
        raise InputError(f"{label} holds {values.dtype} values. Save the samples as complex numbers.")
    fitting: list[np.ndarray] = []
    if values.ndim <= 3:
        values = values.reshape(values.shape + (1,) * (3 - values.ndim))
        fitting = [values.transpose(order) for order in permutations(range(3)) if values.shape[order[2]] == outputs]
        fitting = [each for each in fitting if len(each) == patterns] or [each for each in fitting if len(each) == 1]
    # A file with one pattern's samples may have as many as the plan has patterns, but not just one for each.
    if not (fitting := [each for each in fitting if each.shape[1] > 1]):
        raise InputError(
            f"{label} has shape {list(values.squeeze().shape)}, but [{patterns} patterns, samples, {outputs} outputs] "
            f"or [samples, {outputs} outputs] is needed. Check that it was recorded for this plan."
        )
    samples = fitting[0]
    general: dict[str, object] = {"core:datatype": "cf64_le", "core:num_channels": outputs}
    general |= {"core:sample_rate": rates[0]} if rates else {}
    captures = [{"core:sample_start": index * samples.shape[1]} for index in range(len(samples))]
    data = np.asarray(samples, "<c16").tobytes()
    return Recording(
        path, path, {"global": general, "captures": captures}, lambda _: Dataset(label, data, 0, len(data))
    )
