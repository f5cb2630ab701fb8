"""Writing a run: one writer, and one transaction for each cycle."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.control import schema
from dmactl.control.cycle import Outcome
from dmactl.control.history import Run
from dmactl.control.records import ArrayState, Cycle, Start
from dmactl.core import Bench, Calibration, InputError, dotted_values, warn
from dmactl.formats import calibration_arrays, captures_arrays, design_arrays, statistics_arrays

# A design and its figures mean the same only while these hold. Ports, sounding and the schedule may change.
_FIXED_KEYS = (
    *(f"array.{key}" for key in ("backend", "microstrips", "elements", "frequency")),
    *(f"array.{key}" for key in ("element_spacing", "microstrip_spacing", "bias.bits", "bias.min", "bias.max")),
    "sounder.backend",
    "twin.seed",
    *(f"link.{key}" for key in ("users", "antennas", "bandwidth", "max_power", "noise", "receiver_noise")),
    *(f"power.{key}" for key in ("amplifier_efficiency", "user_circuit", "station_circuit", "rf_chain")),
)


class RunWriter:
    """Made by `writing_run`. Whatever a method has returned from is on disk."""

    def __init__(self, database: sqlite3.Connection, path: Path, keep_captures: int) -> None:
        self._database, self._path, self._keep_captures = database, path, keep_captures

    def record_cycle(self, cycle: Cycle, outcome: Outcome | None) -> None:
        with self._transaction() as database:
            schema.insert(database, "cycles", cycle)
            if outcome is None:
                return
            if cycle.state == "applied":
                database.execute(
                    "INSERT INTO designs VALUES (?, ?)", (cycle.index, schema.pack(design_arrays(outcome.design)))
                )
            captures = outcome.captures
            # The probes follow from the codes and the stored calibration.
            arrays = {**captures_arrays(captures), "probes": None, "codes": np.asarray(captures.codes, np.uint16)}
            database.execute("DELETE FROM captures WHERE cycle <= ?", (cycle.index - self._keep_captures,))
            database.execute("INSERT INTO captures VALUES (?, ?)", (cycle.index, schema.pack(arrays)))
            estimate = schema.pack(statistics_arrays(outcome.estimate.statistics)), schema.pack(outcome.estimate.memory)
            database.execute("DELETE FROM estimates")
            database.execute("INSERT INTO estimates VALUES (?, ?, ?)", (cycle.index, *estimate))

    def record_end(self, state: ArrayState) -> None:
        with self._transaction() as database:
            database.execute("UPDATE starts SET left_array = ? WHERE rowid = (SELECT max(rowid) FROM starts)", (state,))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with schema.explaining(self._path), schema.transaction(self._database):
            yield self._database


@contextmanager
def writing_run(folder: Path, bench: Bench, calibration: Calibration, seed: int, start: Start) -> Iterator[RunWriter]:
    """Create or continue the run in `folder`, whose lock the caller holds, and record this start."""
    path = folder / schema.STORE_NAME
    with schema.explaining(path):
        fresh = not path.exists()
        if fresh:
            _create(path, calibration, seed, start)
        database = sqlite3.connect(path, isolation_level=None)
    with closing(database):
        with schema.explaining(path):
            database.execute("PRAGMA synchronous = FULL")
            schema.migrate(database, schema.format_version(database, path))
            if not fresh:
                schema.insert(database, "starts", start)
        yield RunWriter(database, path, bench.schedule.keep_captures)


def check_continuable(run: Run, bench: Bench, calibration: Calibration, seed: int) -> None:
    """InputError unless new cycles on this bench would be comparable with those that the run holds."""
    advice = "Set it back, or start a new run with another --out."
    then, now = dotted_values(run.starts[0].bench), dotted_values(bench.model_dump(mode="json"))
    for key in _FIXED_KEYS:
        if then[key] != now[key]:
            raise InputError(
                f"{run.folder} was run with {key} = {_shown(then[key])}, and now it is {_shown(now[key])}. {advice}"
            )
    stored = run.calibration
    same_codes = np.array_equal(stored.codes, calibration.codes)
    if not (same_codes and np.allclose(stored.response, calibration.response, rtol=1e-9, atol=0)):
        raise InputError(f"{run.folder} was run with another calibration. {advice}")
    if run.seed != seed:
        raise InputError(f"{run.folder} was run with --seed {run.seed}, and now it is {seed}. {advice}")


def check_equipment(folder: Path, previous: Start, start: Start) -> None:
    """Simulated and measured cycles never share a run. A new name may be only a new address or firmware."""
    if start.simulated != previous.simulated:
        before, now = (" and ".join(each.simulated) or "nothing" for each in (previous, start))
        raise InputError(f"{folder} was run with {before} simulated, and now it is {now}. Choose another --out.")
    if (before := previous.equipment["array"]) != (now := start.equipment["array"]):
        warn(f"{folder} was run on '{before}', and continues on '{now}'. Stop it if that is another array.")


def _shown(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _create(path: Path, calibration: Calibration, seed: int, start: Start) -> None:
    """Built under another name, so that a run.sqlite that exists is always whole."""
    draft = path.with_name(f".{path.name}.new")
    for leftover in (*path.parent.glob(f"{draft.name}*"), *path.parent.glob(f"{path.name}-*")):
        leftover.unlink()
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        schema.migrate(database, 0)
        with schema.transaction(database):
            database.execute(
                "INSERT INTO setup VALUES (?, ?)", (str(seed), schema.pack(calibration_arrays(calibration)))
            )
            schema.insert(database, "starts", start)
        database.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)
