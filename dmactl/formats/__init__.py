"""Users' files in, our files out."""

from dmactl.formats.arrays import read_arrays, write_arrays
from dmactl.formats.calibration_csv import CalibrationRows, read_calibration_csv
from dmactl.formats.output import atomic_write, check_output, write_csv, write_figure
from dmactl.formats.patterns import Pattern, read_coupling, read_pattern
from dmactl.formats.settings_file import load_bench, read_yaml
from dmactl.formats.snapshots import read_bench_channels, read_csi, read_snapshots
from dmactl.formats.stored import (
    read_calibration,
    read_captures,
    read_design,
    read_statistics,
    write_calibration,
    write_captures,
    write_design,
    write_statistics,
)
from dmactl.formats.text import read_text
from dmactl.formats.touchstone import Sweep, read_touchstone

__all__ = [
    "CalibrationRows",
    "Pattern",
    "Sweep",
    "atomic_write",
    "check_output",
    "load_bench",
    "read_arrays",
    "read_bench_channels",
    "read_calibration",
    "read_calibration_csv",
    "read_captures",
    "read_coupling",
    "read_csi",
    "read_design",
    "read_pattern",
    "read_snapshots",
    "read_statistics",
    "read_text",
    "read_touchstone",
    "read_yaml",
    "write_arrays",
    "write_calibration",
    "write_captures",
    "write_csv",
    "write_design",
    "write_figure",
    "write_statistics",
]
