"""What a run records, and how that is written and read."""

from dmactl.run_store.condition import SILENT, SILENT_AFTER_S, Condition, condition
from dmactl.run_store.events import EventLog, listening
from dmactl.run_store.history import Run, load_run, newest_cycles, newest_events, newest_fit, totals, trend
from dmactl.run_store.notes import Notes
from dmactl.run_store.records import ENDINGS, ArrayState, Cycle, Referee, Start, Tracking, Truth
from dmactl.run_store.schema import STORE_NAME
from dmactl.run_store.story import (
    ChannelChange,
    RunClock,
    channel_changes,
    cycles_by_index,
    describe_progress,
    duration,
    happenings,
)
from dmactl.run_store.writing import (
    RunWriter,
    announce_deletions,
    check_equipment,
    check_settings,
    read_tracking,
    sole_writer,
    writing_run,
)
