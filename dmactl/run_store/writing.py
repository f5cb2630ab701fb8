"""Writing a run: one writer, and one transaction for each cycle."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import astuple
from pathlib import Path

import numpy as np

from dmactl.errors import DmactlError, warn
from dmactl.model import Calibration, Captures, Performance
from dmactl.run_store import schema
from dmactl.run_store.history import Run, query
from dmactl.run_store.notes import Notes
from dmactl.run_store.records import ArrayState, Cycle, Event, Start, Tracking
from dmactl.run_store.updating import is_update, record_calibration
from dmactl.settings import Bench
from dmactl.store import (
    Journal,
    calibration_arrays,
    check_resumable,
    create_journal,
    design_arrays,
    holding_lock,
    lasting_settings,
    open_journal,
    same_model,
)

_AFRESH = "Or start a new run with another --out."
_CARRIED = "carried."  # before the names in `Tracking.carried`


class RunWriter:
    """Made by `writing_run`. Whatever a method has returned from is on disk."""

    def __init__(self, journal: Journal, keep_captures: int) -> None:
        self._journal, self._keep_captures = journal, keep_captures
        self.notes = Notes(journal)

    def record_cycle(
        self,
        cycle: Cycle,
        tracking: Tracking,
        captures: Captures | None,
        events: Iterable[Event],
        readings: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`captures` are those that the cycle fitted, if any, and `readings` what another kind of sounder gave."""
        with self._journal.transaction() as database:
            schema.insert(database, "cycles", cycle)
            schema.insert(database, "events", *events)
            database.execute("DELETE FROM tracking")
            database.execute("INSERT INTO tracking VALUES (?, ?)", _packed(tracking))
            if cycle.state != "failed":
                database.execute("DELETE FROM notes")
            first = not database.execute("SELECT 1 FROM designs LIMIT 1").fetchone()  # it may be the pattern found
            if (cycle.state == "applied" or first) and tracking.design is not None:
                design = schema.pack(design_arrays(tracking.design))
                database.execute("INSERT INTO designs VALUES (?, ?)", (cycle.index, design))
            if readings is not None:
                self._keep_newest(database, "readings", cycle.index, schema.pack(readings))
            if captures is None:
                return
            self._keep_newest(database, "captures", cycle.index, schema.pack_captures(captures))
            if tracking.memory and "unusable_estimate" not in cycle.warning_codes:
                database.execute("DELETE FROM estimates")
                database.execute(
                    "INSERT INTO estimates VALUES (?, x'', ?)", (cycle.index, schema.pack(tracking.memory))
                )

    def _keep_newest(self, database: sqlite3.Connection, table: str, cycle: int, arrays: bytes) -> None:
        database.execute(
            f"DELETE FROM {table} WHERE cycle NOT IN (SELECT cycle FROM {table} ORDER BY cycle DESC LIMIT ?)",
            (self._keep_captures - 1,),
        )
        database.execute(f"INSERT INTO {table} VALUES (?, ?)", (cycle, arrays))

    def record_events(self, events: Iterable[Event]) -> None:
        with self._journal.transaction() as database:
            schema.insert(database, "events", *events)

    def record_end(self, state: ArrayState, stopped_by: str | None, reason: str, events: Iterable[Event]) -> None:
        with self._journal.transaction() as database:
            schema.insert(database, "events", *events)
            database.execute(
                "UPDATE starts SET left_array = ?, stopped_by = ?, reason = ?, ended_at = ? "
                "WHERE rowid = (SELECT max(rowid) FROM starts)",
                (state, stopped_by, reason, time.time()),
            )


def sole_writer(folder: Path) -> AbstractContextManager[None]:
    busy = DmactlError(
        f"another dmactl is writing the run in {folder}. Stop it, or choose another folder with --out. "
        "`dmactl status` and `dmactl report` work meanwhile."
    )
    return holding_lock(folder / schema.LOCK_NAME, busy)


@contextmanager
def writing_run(folder: Path, bench: Bench, calibration: Calibration, seed: int, start: Start) -> Iterator[RunWriter]:
    """Create or continue the run in `folder`, whose lock the caller holds, and record this start."""
    path = folder / schema.STORE_NAME
    if fresh := not path.exists():
        with create_journal(path, schema.RUN_FORMAT) as draft, draft.transaction() as database:
            setup = str(seed), schema.pack(calibration_arrays(calibration))
            database.execute("INSERT INTO setup VALUES (?, ?)", setup)
            schema.insert(database, "starts", start)
    with open_journal(path, schema.RUN_FORMAT, exclusive=False) as journal:
        if not fresh:
            with journal.transaction() as database:
                schema.insert(database, "starts", start)
                record_calibration(database, calibration, bench, start.first_cycle)
        yield RunWriter(journal, bench.schedule.keep_captures)


def read_tracking(run: Run) -> Tracking:
    """What the last recorded cycle handed on."""
    memories, rows = query(run, "SELECT memory FROM estimates"), query(run, "SELECT arrays, pending FROM tracking")
    design, memory = run.design(), schema.unpack(memories[0][0]) if memories else None
    if not rows:  # a new run, or one of version 1, whose cycles each took `sounder.captures`
        done = query(run, "SELECT count(*) FROM cycles")[0][0]
        last = query(
            run,
            """SELECT predicted_ee, predicted_se, power_w FROM cycles WHERE state != 'failed'
            ORDER BY "index" DESC LIMIT 1""",
        )
        bench = next(start.bench for start in run.starts[::-1] if start.first_cycle < max(done, 1))
        predicted = Performance(*last[0]) if last else None
        return Tracking(design, memory, predicted, next_capture=done * bench["sounder"]["captures"])
    arrays, pending = schema.unpack(rows[0][0]), rows[0][1]
    return Tracking(
        design,
        memory,
        predicted=_performance(*arrays["predicted"].tolist()) if "predicted" in arrays else None,
        reference=arrays.get("reference"),
        pending=None if pending is None else schema.unpack_captures(pending, run.calibration),
        probe_credit_s=float(arrays["probe_credit_s"]),
        seconds_per_probe=float(arrays["seconds_per_probe"]),
        disagreements=int(arrays["disagreements"]),
        next_capture=int(arrays["next_capture"]),
        coherence_s=float(arrays["coherence_s"]) if "coherence_s" in arrays else None,
        fades=arrays.get("fades"),
        fades_error=float(arrays.get("fades_error", 0)),
        carried={name.removeprefix(_CARRIED): each for name, each in arrays.items() if name.startswith(_CARRIED)},
    )


def check_settings(run: Run, bench: Bench, calibration: Calibration, seed: int) -> None:
    """InputError unless new cycles on this bench would be comparable with those that the run holds."""
    then, now = lasting_settings(run.starts[0].bench, "run"), lasting_settings(bench.model_dump(mode="json"), "run")
    then |= {"calibration": run.calibration.fingerprint, "--seed": run.seed}
    same = same_model(run.calibration, calibration)  # a nominal model is computed, and its last digits may differ
    same = same or is_update(bench, run.calibration)
    now |= {"calibration": then["calibration"] if same else calibration.fingerprint, "--seed": seed}
    check_resumable(run.folder, {"settings": then}, {"settings": now}, _AFRESH)


def check_equipment(folder: Path, previous: Start, start: Start) -> None:
    """Simulated and measured cycles never share a run, and a calibration holds for one board. Sounders may change."""
    then, now = (
        {"simulated": each.simulated, "equipment": {"array": each.equipment["array"]}} for each in (previous, start)
    )
    check_resumable(folder, then, now, _AFRESH)


def announce_deletions(run: Run, keep_captures: int) -> None:
    held = [cycle for (cycle,) in query(run, "SELECT cycle FROM captures UNION SELECT cycle FROM readings ORDER BY 1")]
    if len(held) > keep_captures:
        lost = held[: len(held) + 1 - keep_captures]
        warn(
            f"schedule.keep_captures is {keep_captures}, so the next sounding deletes the captures of {len(lost)} "
            f"cycles of {run.folder}, from {lost[0]} to {lost[-1]}. To keep them, press Ctrl-C now and raise it."
        )


def _performance(ee: float, se: float, power_w: float, *user_rates: float) -> Performance:
    return Performance(ee, se, power_w, user_rates)


def _packed(tracking: Tracking) -> tuple[bytes, bytes | None]:
    """The design and the estimator's memory have tables of their own, since they change less often."""
    names = "reference", "probe_credit_s", "seconds_per_probe", "disagreements", "next_capture"
    arrays = {name: getattr(tracking, name) for name in (*names, "coherence_s", "fades", "fades_error")}
    arrays |= {_CARRIED + name: each for name, each in tracking.carried.items()}
    arrays["predicted"] = tracking.predicted and np.hstack(astuple(tracking.predicted))
    return schema.pack(arrays), None if tracking.pending is None else schema.pack_captures(tracking.pending)
