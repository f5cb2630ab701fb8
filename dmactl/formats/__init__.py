"""Users' files in, our files out."""

from dmactl.formats.arrays import read_provenance
from dmactl.formats.calibration_csv import read_calibration_csv
from dmactl.formats.journal import Journal, open_journal
from dmactl.formats.keys import calibration_arrays, calibration_from, captures_arrays, design_arrays, statistics_arrays
from dmactl.formats.output import atomic_write, check_output, remove_drafts, write_csv, write_figure
from dmactl.formats.patterns import Pattern, read_coupling, read_pattern
from dmactl.formats.plans import (
    PLAN_NAME,
    STEPS_NAME,
    SoundingPlan,
    read_plan,
    read_steps,
    write_plan,
    write_steps,
)
from dmactl.formats.recordings import Segment, data_file, read_recordings
from dmactl.formats.replacing import check_replaceable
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
from dmactl.formats.variable import MOST_VALUES

__all__ = [
    "MOST_VALUES",
    "PLAN_NAME",
    "STEPS_NAME",
    "Journal",
    "Pattern",
    "Segment",
    "SoundingPlan",
    "Sweep",
    "atomic_write",
    "calibration_arrays",
    "calibration_from",
    "captures_arrays",
    "check_output",
    "check_replaceable",
    "data_file",
    "design_arrays",
    "load_bench",
    "open_journal",
    "read_bench_channels",
    "read_calibration",
    "read_calibration_csv",
    "read_captures",
    "read_coupling",
    "read_csi",
    "read_design",
    "read_pattern",
    "read_plan",
    "read_provenance",
    "read_recordings",
    "read_snapshots",
    "read_statistics",
    "read_steps",
    "read_text",
    "read_touchstone",
    "read_yaml",
    "remove_drafts",
    "statistics_arrays",
    "write_calibration",
    "write_captures",
    "write_csv",
    "write_design",
    "write_figure",
    "write_plan",
    "write_statistics",
    "write_steps",
]
