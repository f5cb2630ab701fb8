from .api.calibrate import calibrate
from .api.calibrate_import import import_calibration
from .api.doctor import check_bench
from .api.emulate import emulate
from .api.estimate import estimate
from .api.init import init_bench
from .api.inputs import load_calibration
from .api.measure import measure
from .api.optimize import optimize_file
from .api.push import push, read
from .api.run import run
from .api.safe import safe
from .api.set_bias import set_bias
from .api.show import show
from .api.sound import plan_sounding, sound, step_plan
from .api.sound_import import import_recordings
from .api.steer import steer
from .api.study import run_study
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
    ParkedError,
    Reading,
    SolverError,
    Sounder,
    SounderSettings,
    StateUnknownError,
    Statistics,
    evaluate,
    open_array,
    open_sounder,
    reserve_array,
)
from .csi import average_snapshots, fit_captures, probe_codes
from .formats import load_bench, read_captures, read_snapshots, read_statistics, write_design
from .optimize import optimize_design
from .report.page import write_report
from .sims.studies import Panel, Study, grid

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
    "Panel",
    "ParkedError",
    "Reading",
    "Run",
    "SolverError",
    "Sounder",
    "SounderSettings",
    "StateUnknownError",
    "Statistics",
    "Study",
    "average_snapshots",
    "calibrate",
    "check_bench",
    "emulate",
    "estimate",
    "evaluate",
    "fit_captures",
    "grid",
    "import_calibration",
    "import_recordings",
    "init_bench",
    "load_bench",
    "load_calibration",
    "load_run",
    "map_weights",
    "measure",
    "open_array",
    "open_sounder",
    "optimize_design",
    "optimize_file",
    "plan_sounding",
    "probe_codes",
    "push",
    "read",
    "read_captures",
    "read_snapshots",
    "read_statistics",
    "reserve_array",
    "run",
    "run_study",
    "safe",
    "set_bias",
    "show",
    "sound",
    "sound_patterns",
    "steer",
    "step_plan",
    "write_design",
    "write_report",
]
