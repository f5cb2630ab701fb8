"""When to sound, one cycle, and the schedule. It sees a DMAArray and a Sounder, never a driver or the twin."""

from dmactl.control.contenders import BASELINES, RANDOM_PATTERNS, designed, fixed_patterns, sound_once
from dmactl.control.level_cycle import FEWEST_READINGS
from dmactl.control.loop import DESIGN_NAME, REPORT_NAME, RunRequest, run_loop
from dmactl.control.own_optimizer import Optimizer
