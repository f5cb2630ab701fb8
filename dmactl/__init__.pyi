from .api.calibrate import calibrate, import_calibration
from .api.doctor import check_bench
from .api.emulate import emulate
from .api.init import init_bench
from .api.push import push, read, safe
from .api.run import run
from .api.tables import load_calibration
from .calibration import map_weights
from .control import Cycle, Run, load_run, sound_patterns
from .core import (
    ArraySettings,
    Backend,
    Bench,
    Calibration,
    Captures,
    Description,
    Design,
    DMAArray,
    DmactlError,
    DmactlWarning,
    EquipmentError,
    InputError,
    Reading,
    SolverError,
    Sounder,
    SounderSettings,
    StateUnknownError,
    Statistics,
    evaluate,
    open_array,
    open_sounder,
)
from .csi import average_snapshots, fit_captures, probe_codes
from .formats import load_bench
from .optimize import optimize_design
from .report.page import write_report

__all__ = [
    "ArraySettings",
    "Backend",
    "Bench",
    "Calibration",
    "Captures",
    "Cycle",
    "DMAArray",
    "Description",
    "Design",
    "DmactlError",
    "DmactlWarning",
    "EquipmentError",
    "InputError",
    "Reading",
    "Run",
    "SolverError",
    "Sounder",
    "SounderSettings",
    "StateUnknownError",
    "Statistics",
    "average_snapshots",
    "calibrate",
    "check_bench",
    "emulate",
    "evaluate",
    "fit_captures",
    "import_calibration",
    "init_bench",
    "load_bench",
    "load_calibration",
    "load_run",
    "map_weights",
    "open_array",
    "open_sounder",
    "optimize_design",
    "probe_codes",
    "push",
    "read",
    "run",
    "safe",
    "sound_patterns",
    "write_report",
]
