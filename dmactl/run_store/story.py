"""What happened in a run, and when: channel changes and their recovery, failures, events, starts and endings."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from statistics import median

from dmactl.run_store import schema
from dmactl.run_store.condition import ending
from dmactl.run_store.history import Run, newest_cycles, newest_events, query
from dmactl.run_store.records import Cycle

_FOLLOWED = 10  # cycles after a change, which show the level that it settled at
_RECOVERED = 0.9  # of that level


@dataclass(frozen=True)
class RunClock:
    """The twin's virtual time if the whole run has it, and otherwise the time of day."""

    virtual: bool

    @classmethod
    def of(cls, run: Run) -> "RunClock":
        first = query(run, 'SELECT virtual_s FROM cycles ORDER BY "index" LIMIT 1')
        return cls(bool(first) and first[0][0] is not None)

    def began(self, cycle: Cycle) -> float:
        return cycle.virtual_s or 0.0 if self.virtual else cycle.started_at

    def named(self, seconds: float) -> str:
        return duration(seconds) if self.virtual else f"{datetime.fromtimestamp(seconds):%H:%M:%S}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds >= 1 or not seconds else f"{seconds:.2g} s"
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours} h " * (hours > 0) + f"{rest // 60} min {rest % 60} s"


@dataclass(frozen=True)
class ChannelChange:
    """Values are the measured EE, or the level of a run that tunes from one number."""

    cycle: Cycle  # that noticed it
    at: float  # on the run's clock
    recovery_s: float | None  # None if the design stayed
    fallen: float | None  # through the design that it met
    text: str


@dataclass(frozen=True)
class Happening:
    wall: float  # Unix seconds
    cycle: int
    kind: str  # "changed", "failed", "start" or "event"
    title: str
    text: str


def channel_changes(run: Run, count: int) -> list[ChannelChange]:
    """The last `count`, oldest first.

    Recovery lasts from the start of the cycle that noticed the change until a new design measures 90 % of the median
    of the next ten cycles, within two standard errors. From one number, it lasts as long as the tuning.
    """
    rows = query(run, 'SELECT "index" FROM cycles WHERE changed ORDER BY 1 DESC LIMIT ?', count)
    noticed, clock = [index for (index,) in reversed(rows)], RunClock.of(run)
    near = cycles_by_index(run, (index + step for index in noticed for step in range(-1, _FOLLOWED + 1)))
    launches = {start.first_cycle for start in run.starts}

    def following(index: int) -> list[Cycle]:
        later = (near[at] for at in range(index + 1, index + _FOLLOWED + 1) if at in near)
        unbroken = takewhile(lambda cycle: not cycle.changed and cycle.index not in launches, later)
        return [cycle for cycle in unbroken if cycle.state != "failed"]

    return [_change(near.get(index - 1), near[index], following(index), clock) for index in noticed]


def _change(before: Cycle | None, noticed: Cycle, following: list[Cycle], clock: RunClock) -> ChannelChange:
    unit, reached = noticed.figures.get("level_unit"), noticed
    if not unit and following:
        enough = _RECOVERED * median(_value(cycle) or 0.0 for cycle in following)
        reached = next(c for c in (noticed, *following) if (_value(c) or 0.0) + 2 * (c.standard_error or 0) >= enough)
    renewed = any(cycle.state == "applied" and cycle.index <= reached.index for cycle in (noticed, *following))
    at, fallen = clock.began(noticed), noticed.figures.get("found_db" if unit else "ee_after_change")
    recovery_s = clock.began(reached) + reached.busy_s - at if renewed else None
    steps = {"before": before and _value(before), "after the change": fallen}
    steps["on recovery" if renewed else "at the cycle's end"] = _value(reached)
    layout = ".1f" if unit else "#.3g"
    values = ", ".join(f"{value:{layout}} {when}" for when, value in steps.items() if value is not None)
    text = "No better design was found, so the old one stayed."
    if recovery_s is not None:
        text = (
            f"Recovery took {duration(recovery_s)}" + f", until cycle {reached.index}" * (reached is not noticed) + "."
        )
    text += f" In {unit or 'Mbit/J'}: {values}." * bool(values)
    if before and before.state != "failed" and not before.changed:
        text += f" The cycle before, {duration(at - clock.began(before))} earlier, saw none."
    return ChannelChange(noticed, at, recovery_s, fallen, text)


def _value(cycle: Cycle) -> float | None:
    if "level_unit" in cycle.figures:
        return cycle.figures.get("level_db")
    return cycle.predicted_ee if cycle.measured_ee is None else cycle.measured_ee


def happenings(run: Run, changes: Iterable[ChannelChange], count: int) -> list[Happening]:
    """These changes and the last `count` of each other kind, newest first. The present launch's end is left out."""
    found = [Happening(c.cycle.started_at, c.cycle.index, "changed", "The channel changed", c.text) for c in changes]
    for event in newest_events(run, count):
        title = event.kind.replace("_", " ").capitalize()
        found.append(Happening(event.at, event.cycle, "event", title, event.text[:1].upper() + event.text[1:]))
    jumps = (
        """SELECT started_at, "index" FROM cycles WHERE figures LIKE '%"receivers_jumped"%' ORDER BY 2 DESC LIMIT ?"""
    )
    for wall, index in query(run, jumps, count):
        found.append(Happening(wall, index, "event", "The receivers' phases changed", "They were fitted afresh."))
    found += _failures(run, count) + _launches(run, count)
    return sorted(found, key=lambda each: (each.cycle, each.wall), reverse=True)


def _failures(run: Run, count: int) -> list[Happening]:
    """One for each series of failed cycles."""
    series = query(
        run,
        """SELECT min(n), max(n) FROM (SELECT "index" AS n, "index" - row_number() OVER (ORDER BY "index") AS series
        FROM cycles WHERE state = 'failed') GROUP BY series ORDER BY 1 DESC LIMIT ?""",
        count,
    )
    cycles, found = cycles_by_index(run, (at for first, last in series for at in (first, last, last + 1))), []
    for first, last in series:
        said = [f"{cycles[first].error}"] + [f"The last: {cycles[last].error}"] * (
            cycles[last].error != cycles[first].error
        )
        said += cycles[last].warnings
        if last + 1 in cycles:
            outage = duration(cycles[last + 1].started_at - cycles[first].started_at)
            said.append(f"Cycle {last + 1} worked again, {outage} later.")
        title = f"{last - first + 1} cycles failed" if last > first else "A cycle failed"
        found.append(Happening(cycles[first].started_at, first, "failed", title, " ".join(said)))
    return found


def _launches(run: Run, count: int) -> list[Happening]:
    starts, found = run.starts, []
    for number, start in list(enumerate(starts))[-count:]:
        earlier = f"Before that: {ending(starts[number - 1]).text.split('. ')[0].rstrip('.')}." if number else ""
        found.append(
            Happening(start.started_at, start.first_cycle, "start", "Continued" if number else "Started", earlier)
        )
    return found


def cycles_by_index(run: Run, indices: Iterable[int]) -> dict[int, Cycle]:
    """Those that are recorded."""
    statement = 'SELECT * FROM cycles WHERE "index" IN (SELECT value FROM json_each(?))'
    return {row["index"]: schema.from_row(Cycle, row) for row in query(run, statement, json.dumps(list(indices)))}


def describe_progress(run: Run) -> str:
    """Such as "9 of 60"."""
    newest, planned = newest_cycles(run, 1), run.starts[-1].planned
    done = newest[0].index + 1 if newest else 0
    return f"{done:,}" + (f" of {planned:,}" if planned and planned > done else "")
