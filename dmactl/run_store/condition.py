"""Whether a run is alive and well, or else why it ended. `status` and the page both say it in these words."""

from dataclasses import dataclass
from datetime import datetime

from dmactl.run_store.history import Run, newest_cycles, query
from dmactl.run_store.records import ENDINGS, Start

SILENT_AFTER_S = 20.0  # a live run writes its page four times as often
CUT_OFF = "The run was cut off, so the array may hold a probe pattern. Continue the run, or run 'dmactl safe'."
SILENT = "If it was killed or suspended, the array may hold a probe pattern. Continue the run, or run 'dmactl safe'."
_REASONS = {
    None: "The run has ended.",  # a store of version 1 or 2 does not say why
    "finished": "The run reached the number of cycles that was asked for.",
    "stopped": "The run was asked to stop, as by Ctrl-C.",
    "gave up": "The run gave up.",
}


@dataclass(frozen=True)
class Condition:
    word: str  # running, failing, silent, cut off, finished, stopped, failed or ended
    text: str
    trouble: bool = False
    running: bool = False


def condition(run: Run, silent_s: float = 0.0) -> Condition:
    """`silent_s`: how long ago the run last wrote its page."""
    running, start = run.running, run.starts[-1]  # in this order, since a run records its end before it unlocks
    failures = _failures(run, start)
    if not running:
        return ending(start, failures)
    if silent_s > SILENT_AFTER_S:
        return Condition("silent", f"The run has given no sign of life for {silent_s:.0f} s. {SILENT}", True, True)
    if failures:
        most = start.bench["schedule"]["max_failures"]
        return Condition("failing", f"{failures} The run tries again, and gives up after {most} in a row.", True, True)
    if lost_at := _unanswered_since(run, start):
        text = f"The array has not answered since {datetime.fromtimestamp(lost_at):%H:%M:%S}, so its state is unknown."
        return Condition("failing", f"{text} Check its cable and supply. The run keeps trying.", True, True)
    return Condition("running", "The run is going on.", running=True)


def ending(start: Start, failures: str = "") -> Condition:
    """Of a launch that is over. `failures` tells of its last cycles, if they failed."""
    if start.left_array is None:
        return Condition("cut off", f"{CUT_OFF} {failures}".strip(), True)
    if start.stopped_by:
        text = f"'{start.stopped_by}' stopped the run and parked the array. The run's own command continues it."
        return Condition("stopped", text)
    reason = _REASONS.get(start.reason, f"An error broke the run off ({start.reason}).")
    trouble = bool(failures) or start.left_array == "unknown" or start.reason not in (None, "finished", "stopped")
    text = " ".join(filter(None, (reason, failures, ENDINGS[start.left_array])))
    return Condition("failed" if trouble else start.reason or "ended", text, trouble)


def _failures(run: Run, start: Start) -> str:
    """A sentence, if this launch's last cycles failed."""
    newest = newest_cycles(run, 1)
    if not newest or newest[0].state != "failed" or newest[0].index < start.first_cycle:
        return ""
    good = newest_cycles(run, 1, ("applied", "kept"))
    count = newest[0].index + 1 - max(good[0].index + 1 if good else 0, start.first_cycle)
    opening = f"The last {count} cycles failed" if count > 1 else "The last cycle failed"
    return " ".join((f"{opening}: {newest[0].error}", *newest[0].warnings))


def _unanswered_since(run: Run, start: Start) -> float | None:
    """Unix seconds, if the array was lost after the last cycle and has not come back."""
    rows = query(
        run,
        """SELECT at, kind FROM events WHERE kind IN ('no_answer', 'restored') AND at >= ?
        AND cycle > (SELECT coalesce(max("index"), -1) FROM cycles) ORDER BY rowid DESC LIMIT 1""",
        start.started_at,
    )
    return rows[0]["at"] if rows and rows[0]["kind"] == "no_answer" else None
