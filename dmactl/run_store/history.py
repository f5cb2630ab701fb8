"""Reading a run, also while it is being written."""

import math
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration, Captures, Design, Statistics
from dmactl.run_store import schema
from dmactl.run_store.records import STAGES, Cycle, Event, Start
from dmactl.store import calibration_from, check_output, design_from, is_locked, read_journal, write_csv

_TRENDS = "measured_ee", "delivered_ee", "predicted_ee", "true_ee", "genie_ee", "untuned_ee"
_STAGE_MEANS = ", ".join(f"avg(json_extract(timings_s, '$.{stage}'))" for stage in STAGES)


@dataclass(frozen=True)
class Totals:
    """Sums over all cycles."""

    cycles: int
    applied: int
    failed: int
    skipped_slots: int
    full_soundings: int
    sounding_share: float | None  # of the scheduled time, spent on probe patterns
    delivered_ee: float | None  # Mbit/J
    measured_ee: float | None  # the same mean over time, had the designs been in force throughout
    changes: int  # of the channel
    mean_timings_s: Mapping[str, float]  # by stage, over the cycles that had it
    events: Mapping[str, int]  # by kind


class Run:
    """A run folder, read-only. Each call reads what is recorded at that moment, and nothing stays open."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self._path = self.folder / schema.STORE_NAME
        if not self._path.is_file():
            raise InputError(f"{self.folder} holds no {schema.STORE_NAME}. Name a folder that `dmactl run` wrote.")
        self.seed = int(query(self, "SELECT seed FROM setup")[0][0])

    @cached_property
    def calibration(self) -> Calibration:
        """The array model that the run works with: the newest, if it was continued with an update."""
        return self.calibration_at(None)

    def calibration_at(self, cycle: int | None) -> Calibration:
        """The one that this cycle worked with."""
        stored = (schema.unpack(blob) for (blob,) in query(self, "SELECT calibration FROM setup ORDER BY rowid DESC"))
        last = math.inf if cycle is None else _cycle_number(cycle)
        return calibration_from(next(arrays for arrays in stored if arrays.get("first_cycle", -math.inf) <= last))

    @property
    def running(self) -> bool:
        return is_locked(self.folder / schema.LOCK_NAME)

    @property
    def starts(self) -> list[Start]:
        return [schema.from_row(Start, row) for row in query(self, "SELECT * FROM starts ORDER BY rowid")]

    @property
    def cycles(self) -> list[Cycle]:
        return [schema.from_row(Cycle, row) for row in query(self, 'SELECT * FROM cycles ORDER BY "index"')]

    @property
    def events(self) -> list[Event]:
        """What happened to the equipment: reboots, watchdog expiries, reconnections and the like."""
        return newest_events(self, -1)

    @property
    def delivered_ee(self) -> float | None:
        """Measured Mbit/J, as a mean over the time of all cycles that did not fail, probing included."""
        return totals(self).delivered_ee

    def design(self, cycle: int | None = None) -> Design | None:
        """The design in force after that cycle (default: the last), or None before the first one."""
        cycle = None if cycle is None else _cycle_number(cycle)
        rows = query(
            self, "SELECT arrays FROM designs WHERE ?1 IS NULL OR cycle <= ?1 ORDER BY cycle DESC LIMIT 1", cycle
        )
        return design_from(schema.unpack(rows[0][0])) if rows else None

    def captures(self, cycle: int) -> Captures | None:
        """The captures that this cycle fitted. None if it fitted none, or `schedule.keep_captures` has dropped them."""
        rows = query(self, "SELECT arrays FROM captures WHERE cycle = ?", _cycle_number(cycle))
        return schema.unpack_captures(rows[0][0], self.calibration_at(cycle)) if rows else None

    def readings(self, cycle: int) -> dict[str, np.ndarray] | None:
        """What a sounder that gives no captures read in this cycle, by name. Kept for as long as captures are."""
        rows = query(self, "SELECT arrays FROM readings WHERE cycle = ?", _cycle_number(cycle))
        return schema.unpack(rows[0][0]) if rows else None

    def statistics(self) -> Statistics | None:
        """The newest estimate of the channel, or None before the first."""
        from dmactl.csi import remembered_statistics

        rows = query(self, "SELECT statistics, memory FROM estimates")
        if not rows:
            return None
        statistics, memory = rows[0]
        return Statistics(**schema.unpack(statistics)) if statistics else remembered_statistics(schema.unpack(memory))

    def export_csv(self, path: str | PathLike[str]) -> None:
        """One row for each cycle, with a column for each stage's seconds, and for each entry of its `figures`."""
        if not isinstance(path, str | PathLike):
            raise InputError(f"export_csv needs a path, not a value of type {type(path).__name__}.")
        check_output(Path(path), self._path)
        names = [field.name for field in fields(Cycle) if field.name not in ("timings_s", "figures")]
        cycles = self.cycles
        later = names.index("warning_codes")  # the columns of the first release keep their places
        header = [*names[:later], *(f"{stage}_s" for stage in STAGES), *names[later:]]
        header += list({name: None for cycle in cycles for name in _flat(cycle.figures)})

        def row(cycle: Cycle) -> list[object]:
            values = vars(cycle) | {f"{stage}_s": cycle.timings_s.get(stage) for stage in STAGES}
            values |= _flat(cycle.figures)
            return [" ".join(value) if isinstance(value, tuple) else value for value in map(values.get, header)]

        write_csv(Path(path), header, map(row, cycles))


def _flat(figures: Mapping[str, Any]) -> dict[str, Any]:
    """A list becomes name_0, name_1 and so on."""
    flat: dict[str, Any] = {}
    for name, value in figures.items():
        listed = isinstance(value, list | tuple)
        flat |= _flat({f"{name}_{place}": each for place, each in enumerate(value)}) if listed else {name: value}
    return flat


def query(run: Run, statement: str, *parameters: Any) -> list[sqlite3.Row]:
    with read_journal(run.folder / schema.STORE_NAME, schema.RUN_FORMAT) as journal:
        return journal.rows(statement, *parameters)


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder for reading: its cycles, designs, captures, calibration and benches."""
    return Run(folder)


# The queries below are answered inside SQLite, so that a weekend's run costs no more memory than a minute's.


def totals(run: Run) -> Totals:
    count, applied, failed, skipped, full, share, delivered, measured, changes, *means = query(
        run,
        "SELECT count(*), total(state = 'applied'), total(state = 'failed'), total(skipped_slots), "
        "total(full_sounding), total(probing_s) / total(period_s), "
        "total(delivered_ee * period_s) / total(period_s * (delivered_ee NOT NULL)), "
        "total(measured_ee * period_s) / total(period_s * (measured_ee NOT NULL)), "
        f"total(changed), {_STAGE_MEANS} FROM cycles",
    )[0]
    timings = {stage: mean for stage, mean in zip(STAGES, means, strict=True) if mean is not None}
    events = dict(map(tuple, query(run, "SELECT kind, count(*) FROM events GROUP BY kind")))
    counts = count, int(applied), int(failed), int(skipped), int(full)
    return Totals(*counts, share, delivered, measured, int(changes), timings, events)


def trend(run: Run, cycles_per_point: int, *, virtual: bool) -> list[dict[str, Any]]:
    """For each group of one launch's cycles: its times, mean EEs and level, their variance, and what happened."""
    means, began = ", ".join(f"avg({name}) AS {name}" for name in _TRENDS), "virtual_s" if virtual else "started_at"
    rows = query(
        run,
        f"""SELECT min("index") AS first, max("index") AS last, launch, {means}, avg(level) AS level_db,
        min({began}) AS began, avg({began} + busy_s) AS at, max({began} + busy_s) AS ended,
        avg(standard_error * standard_error) / count(standard_error) AS variance,
        avg(level_error * level_error) / count(level_error) AS level_variance,
        sum(state = 'applied') AS applied, sum(full_sounding) AS sounded, sum(state = 'failed') AS failed,
        sum(changed) AS changed, coalesce(sum(events), 0) AS events
        FROM (SELECT *, (SELECT max(first_cycle) FROM starts WHERE first_cycle <= "index") AS launch,
            json_extract(figures, '$.level_db') AS level, json_extract(figures, '$.level_error_db') AS level_error
            FROM cycles) LEFT JOIN (SELECT cycle, count(*) AS events FROM events GROUP BY cycle) ON cycle = "index"
        GROUP BY launch, "index" / ? ORDER BY 1""",
        cycles_per_point,
    )
    return [dict(row) for row in rows]


def newest_cycles(run: Run, count: int, states: tuple[str, ...] = ("applied", "kept", "failed")) -> list[Cycle]:
    """The last `count` cycles in these states, oldest first."""
    statement = (
        f"""SELECT * FROM cycles WHERE state IN ({", ".join("?" * len(states))}) ORDER BY "index" DESC LIMIT ?"""
    )
    return [schema.from_row(Cycle, row) for row in reversed(query(run, statement, *states, count))]


def newest_fit(run: Run) -> Cycle | None:
    """The last cycle that fitted the channel's statistics. An adaptive run's others only watch."""
    rows = query(run, 'SELECT * FROM cycles WHERE full_sounding OR random_ee NOT NULL ORDER BY "index" DESC LIMIT 1')
    return schema.from_row(Cycle, rows[0]) if rows else None


def newest_events(run: Run, count: int) -> list[Event]:
    """The last `count`, oldest first."""
    rows = query(run, "SELECT * FROM events ORDER BY rowid DESC LIMIT ?", count)
    return [schema.from_row(Event, row) for row in reversed(rows)]


def _cycle_number(cycle: object) -> int:
    """SQLite takes a NumPy integer for bytes, and ranks bytes and text above every number."""
    if isinstance(cycle, str) and cycle.isdecimal():
        return int(cycle)
    if isinstance(cycle, Real) and float(cycle).is_integer():
        return int(float(cycle))
    raise InputError(f"a cycle is given by its index, a whole number, and not by {cycle!r}.")
