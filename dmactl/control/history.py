"""Reading a run, also while it is being written."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from dmactl.control import schema
from dmactl.control.lock import is_locked
from dmactl.control.records import ENDINGS, STAGES, Cycle, Start
from dmactl.core import Calibration, Captures, Design, InputError, Statistics
from dmactl.formats import calibration_from, check_output, write_csv

_STAGE_MEANS = ", ".join(f"avg(json_extract(timings_s, '$.{stage}'))" for stage in STAGES)


@dataclass(frozen=True)
class Totals:
    """Sums over all cycles."""

    cycles: int
    applied: int
    failed: int
    skipped_slots: int
    sounding_share: float | None  # of the scheduled time, spent on probe patterns
    mean_timings_s: Mapping[str, float]  # by stage


class Run:
    """A run folder, read-only. Each call reads what is recorded at that moment, and nothing stays open."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self._path = self.folder / schema.STORE_NAME
        if not self._path.is_file():
            raise InputError(f"{self.folder} holds no {schema.STORE_NAME}. Name a folder that `dmactl run` wrote.")
        self.seed = int(self._rows("SELECT seed FROM setup")[0][0])

    @cached_property
    def calibration(self) -> Calibration:
        """The table that the run works with."""
        return calibration_from(schema.unpack(self._rows("SELECT calibration FROM setup")[0][0]))

    @property
    def running(self) -> bool:
        return is_locked(self.folder)

    @property
    def starts(self) -> list[Start]:
        return [schema.from_row(Start, row) for row in self._rows("SELECT * FROM starts ORDER BY rowid")]

    @property
    def cycles(self) -> list[Cycle]:
        return [schema.from_row(Cycle, row) for row in self._rows('SELECT * FROM cycles ORDER BY "index"')]

    def design(self, cycle: int | None = None) -> Design | None:
        """The design in force after that cycle (default: the last), or None before the first one."""
        rows = self._rows(
            "SELECT arrays FROM designs WHERE ?1 IS NULL OR cycle <= ?1 ORDER BY cycle DESC LIMIT 1", cycle
        )
        return Design(**schema.unpack(rows[0][0])) if rows else None

    def captures(self, cycle: int) -> Captures | None:
        """That cycle's captures, or None if it failed or is older than `schedule.keep_captures` allows."""
        rows = self._rows("SELECT arrays FROM captures WHERE cycle = ?", cycle)
        if not rows:
            return None
        arrays = schema.unpack(rows[0][0])
        codes = arrays.pop("codes").astype(np.int64)
        return Captures(**arrays, codes=codes, probes=self.calibration.weights(codes), model=self.calibration)

    def statistics(self) -> Statistics | None:
        """The newest estimate of the channel, or None before the first."""
        rows = self._rows("SELECT statistics FROM estimates")
        return Statistics(**schema.unpack(rows[0][0])) if rows else None

    def export_csv(self, path: str | PathLike[str]) -> None:
        """One row for each cycle, with a column for each stage's seconds."""
        check_output(Path(path), self._path)
        names = [field.name for field in fields(Cycle) if field.name not in ("timings_s", "warnings")]
        rows = (
            [*(getattr(cycle, name) for name in names), " ".join(cycle.warnings), *map(cycle.timings_s.get, STAGES)]
            for cycle in self.cycles
        )
        write_csv(Path(path), [*names, "warnings", *(f"{stage}_s" for stage in STAGES)], rows)

    def _rows(self, query: str, *parameters: Any) -> list[sqlite3.Row]:
        with schema.explaining(self._path), _reading(self._path) as database:
            database.row_factory = sqlite3.Row
            return database.execute(query, parameters).fetchall()


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder for reading: its cycles, designs, captures, calibration and benches."""
    return Run(folder)


def describe_state(run: Run) -> str:
    """Whether the run is alive, or else how it left the array, in a sentence."""
    if run.running:
        return "The run is going on."
    ending = run.starts[-1].left_array
    return (
        ENDINGS[ending] if ending else "The run was cut off, so the array may hold a probe pattern. Continue the run."
    )


# The queries below are answered inside SQLite, so that a weekend's run costs no more memory than a minute's.


def totals(run: Run) -> Totals:
    count, applied, failed, skipped, share, *means = run._rows(
        "SELECT count(*), total(state = 'applied'), total(state = 'failed'), total(skipped_slots), "
        f"total(json_extract(timings_s, '$.sound')) / total(period_s), {_STAGE_MEANS} FROM cycles"
    )[0]
    timings = {stage: mean for stage, mean in zip(STAGES, means, strict=True) if mean is not None}
    return Totals(count, int(applied), int(failed), int(skipped), share, timings)


def trend(run: Run, cycles_per_point: int) -> list[dict[str, Any]]:
    """For each group of cycles: its mean index and EEs, and how many were applied and failed."""
    means = ", ".join(f'avg("{name}") AS "{name}"' for name in ("index", "predicted_ee", "true_ee", "genie_ee"))
    rows = run._rows(
        f"SELECT {means}, avg(untuned_ee) AS untuned_ee, sum(state = 'applied') AS applied, "
        """sum(state = 'failed') AS failed FROM cycles GROUP BY cycles."index" / ? ORDER BY 1""",
        cycles_per_point,
    )
    return [dict(row) for row in rows]


def newest_cycles(run: Run, count: int, states: tuple[str, ...] = ("applied", "kept", "failed")) -> list[Cycle]:
    """The last `count` cycles in these states, oldest first."""
    query = f"""SELECT * FROM cycles WHERE state IN ({", ".join("?" * len(states))}) ORDER BY "index" DESC LIMIT ?"""
    return [schema.from_row(Cycle, row) for row in reversed(run._rows(query, *states, count))]


def estimator_memory(run: Run) -> dict[str, np.ndarray] | None:
    rows = run._rows("SELECT memory FROM estimates")
    return schema.unpack(rows[0][0]) if rows else None


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection to the store in the newest format. An older one is migrated in memory, not on disk."""
    with closing(_connect_read_only(path)) as database:
        version = schema.format_version(database, path)
        if version == len(schema.MIGRATIONS):
            yield database
            return
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
            database.backup(copy)
            schema.migrate(copy, version)
            yield copy


def _connect_read_only(path: Path) -> sqlite3.Connection:
    address = f"file:{quote(str(path.resolve()))}"  # unlike as_uri, this names no host for a Windows share
    database = sqlite3.connect(f"{address}?mode=ro", uri=True)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.DatabaseError as fault:
        database.close()
        log = path.with_name(f"{path.name}-wal")
        if not isinstance(fault, sqlite3.OperationalError) or (log.exists() and log.stat().st_size):
            raise
        # On read-only or full media SQLite cannot make its index file; with an empty log it needs none.
        database = sqlite3.connect(f"{address}?immutable=1", uri=True)
    return database
