from .changes.baseline import Baseline as Baseline, read_baseline as read_baseline, reference_arrays as reference_arrays
from .changes.checking import Checked as Checked, check as check
from .changes.updating import fit_update as fit_update, measure_update as measure_update
from .choosing import fit_calibration as fit_calibration, size_warnings as size_warnings
from .importing.files import ImportedSweeps as ImportedSweeps, import_sweeps as import_sweeps
from .importing.logs import judge_log as judge_log
from .importing.meaning import Meaning as Meaning, interpret as interpret
from .importing.plausibility import import_warnings as import_warnings
from .importing.readings import TOUCHSTONE as TOUCHSTONE, Setup as Setup
from .locating import sweep_turned as sweep_turned, with_probe_found as with_probe_found
from .mapping import Mapped as Mapped, map_weights as map_weights, matched_share as matched_share
from .measuring.campaign import (
    begin_or_continue as begin_or_continue,
    campaign_settings as campaign_settings,
    is_journal as is_journal,
    open_sweeps as open_sweeps,
    read_campaign as read_campaign,
)
from .measuring.journal import SWEEPS_FORMAT as SWEEPS_FORMAT, SweepsJournal as SweepsJournal
from .measuring.stepping import measure as measure
from .measuring.sweeping import Station as Station
from .nominal import nominal_calibration as nominal_calibration
from .sweeps import Sweeps as Sweeps, at_frequency as at_frequency, check_covers as check_covers, thinned as thinned
from .verdict import POOR_DB as POOR_DB, Fitted as Fitted, Verdict as Verdict, phase_coverage_deg as phase_coverage_deg
