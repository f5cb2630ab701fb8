"""One cycle, the schedule and the run store. This package sees a DMAArray and a Sounder, never a driver or the twin."""

from dmactl.control.campaign import Sounding, probe_schedule, run_campaign
from dmactl.control.history import (
    Run,
    Totals,
    describe_state,
    load_run,
    newest_cycles,
    newest_events,
    newest_fit,
    totals,
    trend,
)
from dmactl.control.loop import DESIGN_NAME, REPORT_NAME, RunRequest, run_loop
from dmactl.control.records import Cycle, Referee, Truth
from dmactl.control.schema import STORE_NAME
from dmactl.control.sounding import sound_patterns
from dmactl.core.restoring import restoring

__all__ = [
    "DESIGN_NAME",
    "REPORT_NAME",
    "STORE_NAME",
    "Cycle",
    "Referee",
    "Run",
    "RunRequest",
    "Sounding",
    "Totals",
    "Truth",
    "describe_state",
    "load_run",
    "newest_cycles",
    "newest_events",
    "newest_fit",
    "probe_schedule",
    "restoring",
    "run_campaign",
    "run_loop",
    "sound_patterns",
    "totals",
    "trend",
]
