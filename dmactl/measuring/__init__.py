"""Frames on the array to readings, and to figures with their errors."""

from dmactl.measuring.campaign import Sounding, probe_schedule, run_campaign
from dmactl.measuring.comparing import Entry, Measurement, measure_designs
from dmactl.measuring.fading import STILL, awaited_s, slow_fade_s
from dmactl.measuring.interleaving import FEWEST_CAPTURES, Interleaver
from dmactl.measuring.lag import find_lag
from dmactl.measuring.level_figures import LevelMeasurement, ee_method, finite, level_performance, measure_levels
from dmactl.measuring.levels import Lag, LevelReader
from dmactl.measuring.metering import Mean, Meter, mean_of, mean_rates, pilot_energy_w
from dmactl.measuring.refining import IN_A_FADE, refined_covariances, remember_fades
from dmactl.measuring.scanning import Receiver, level_receiver, scan
from dmactl.measuring.sounding import Capturer, reading_shape, sound_patterns
from dmactl.measuring.sweeping import Step, SweepPoint, sweep_designs
from dmactl.measuring.timeline import Timeline, VirtualTimeline, timeline_for
from dmactl.measuring.trial import CANDIDATE, PRESENT, TrialResult, run_trial
from dmactl.measuring.watching import LARGE_CHANGE, SLIGHT_CHANGE, Change, block_covariances, has_changed, has_left
from dmactl.measuring.white import WhiteCaptures
