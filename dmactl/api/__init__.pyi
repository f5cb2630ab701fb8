from .antenna_patterns import pattern as pattern
from .arguments import naming_wrong_types as naming_wrong_types
from .biasing import set_bias as set_bias
from .calibrate_import import import_calibration as import_calibration
from .calibrated import Calibrated as Calibrated
from .calibrating import calibrate as calibrate
from .doctor import check_bench as check_bench
from .emulating import emulate as emulate, names_this_process as names_this_process
from .estimating import Estimated as Estimated, estimate as estimate, sounding_calibration as sounding_calibration
from .exporting import export as export
from .frames import Frame as Frame
from .init import init_bench as init_bench
from .inputs import load_calibration as load_calibration
from .measuring import measure as measure
from .optimizing import optimize_file as optimize_file
from .parking import safe as safe
from .pushing import push as push, read as read
from .rechecking import check_calibration as check_calibration, update_calibration as update_calibration
from .running import new_run_folder as new_run_folder, run as run
from .showing import show as show
from .sound_import import import_recordings as import_recordings
from .sounding import plan_sounding as plan_sounding, sound as sound, step_plan as step_plan
from .steering import Beams as Beams, steer as steer, steer_codebook as steer_codebook
from .study import run_study as run_study
from .sweeping import Sweep as Sweep, measure_sweep as measure_sweep
