"""Codebooks: codes [B,K,L], with the angles of the beams where the file has them."""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import MOST_BEAMS, Codebook
from dmactl.readers.arrays.array_file import holds_arrays, open_arrays, shaped
from dmactl.readers.patterns.exports import read_export
from dmactl.readers.patterns.pattern_file import checked_frame
from dmactl.readers.patterns.sources import from_arrays
from dmactl.readers.shapes import check_shape
from dmactl.readers.text import AnyPath
from dmactl.settings import ArraySettings


def read_codebook(path: AnyPath, array: ArraySettings) -> Codebook | None:
    """A codebook or an export, checked against the array. None for any other file, which `read_pattern` may take."""
    if not holds_arrays(path):
        return read_export(path, array)
    with open_arrays(path) as file:
        stacked = "codes" in file and len(file.variables["codes"].shape) == 3
        if not (file.text("format") == "codebook" or (stacked and file.stored_kind() is None)):
            return None
        file.require("codebook", "codes")
        sizes = {"K": array.microstrips, "L": array.elements}
        shape = shaped(file, "codes", "BKL", sizes, "whole").shape
        if shape[0] > MOST_BEAMS:
            raise InputError(f"{path} has {shape[0]:,} beams, which is past the limit of {MOST_BEAMS:,}.")
        source = from_arrays(file, array, "codes", "codes", "microstrips", axes=3)
        aims_deg = None
        if "azimuth_deg" in file:
            aims_deg = np.zeros((shape[0], 2))
            for axis, key in enumerate(("azimuth_deg", "elevation_deg")):
                if key in file:
                    angles = file.numbers(key, 1, "real").ravel()
                    check_shape(file.label(key), angles.shape, "B", sizes)
                    aims_deg[:, axis] = angles
    codes = [checked_frame(source, frame.real, array, beam) for beam, frame in enumerate(source.values)]
    return Codebook(np.array(codes), aims_deg, source.nominal)
