"""The format of run.sqlite: numbered migrations, and how values sit in its rows."""

import io
import json
import sqlite3
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from dmactl.model import Calibration, Captures
from dmactl.run_store.records import Cycle, Event, Start
from dmactl.store import JournalFormat, captures_arrays

STORE_NAME, LOCK_NAME = "run.sqlite", "run.lock"

_VERSION_1 = (
    "CREATE TABLE setup (seed TEXT NOT NULL, calibration BLOB NOT NULL)",
    """CREATE TABLE starts (
        started_at REAL NOT NULL, first_cycle INTEGER NOT NULL, bench TEXT NOT NULL, versions TEXT NOT NULL,
        equipment TEXT NOT NULL, simulated TEXT NOT NULL, left_array TEXT)""",
    """CREATE TABLE cycles (
        "index" INTEGER PRIMARY KEY, state TEXT NOT NULL CHECK (state IN ('applied', 'kept', 'failed')),
        started_at REAL NOT NULL, predicted_ee REAL, candidate_ee REAL, predicted_se REAL, power_w REAL,
        true_ee REAL, genie_ee REAL, untuned_ee REAL, reset INTEGER NOT NULL, skipped_slots INTEGER NOT NULL,
        period_s REAL NOT NULL, timings_s TEXT NOT NULL, error TEXT, warnings TEXT NOT NULL)""",
    "CREATE TABLE designs (cycle INTEGER PRIMARY KEY REFERENCES cycles, arrays BLOB NOT NULL)",
    "CREATE TABLE captures (cycle INTEGER PRIMARY KEY REFERENCES cycles, arrays BLOB NOT NULL)",
    """CREATE TABLE estimates (
        cycle INTEGER PRIMARY KEY REFERENCES cycles, statistics BLOB NOT NULL, memory BLOB NOT NULL)""",
)
# The calibration may be a coupled network. `estimates.statistics` may be empty, since the memory holds them too.
_VERSION_2 = (
    "ALTER TABLE cycles ADD COLUMN warning_codes TEXT NOT NULL DEFAULT '[]'",
    *(
        f"ALTER TABLE cycles ADD COLUMN {name} REAL"
        for name in ("measured_ee", "standard_error", "measured_gain", "delivered_ee", "random_ee", "uniform_ee")
    ),
    "ALTER TABLE cycles ADD COLUMN full_sounding INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE cycles ADD COLUMN probing_s REAL NOT NULL DEFAULT 0",
    """UPDATE cycles SET full_sounding = state != 'failed',
        probing_s = coalesce(json_extract(timings_s, '$.sound'), 0),
        warning_codes = (SELECT json_group_array('uncoded') FROM json_each(cycles.warnings))""",
    "ALTER TABLE starts ADD COLUMN stopped_by TEXT",
    "CREATE TABLE events (at REAL NOT NULL, cycle INTEGER NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL)",
    "CREATE TABLE tracking (arrays BLOB NOT NULL, pending BLOB)",
)
_VERSION_3 = (
    "ALTER TABLE cycles ADD COLUMN figures TEXT NOT NULL DEFAULT '{}'",
    "ALTER TABLE cycles ADD COLUMN changed INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE cycles ADD COLUMN busy_s REAL NOT NULL DEFAULT 0",
    "ALTER TABLE cycles ADD COLUMN virtual_s REAL",
    "UPDATE cycles SET changed = reset, busy_s = (SELECT total(value) FROM json_each(cycles.timings_s))",
    *(f"ALTER TABLE starts ADD COLUMN {column}" for column in ("planned INTEGER", "ended_at REAL", "reason TEXT")),
    "CREATE TABLE notes (note TEXT NOT NULL)",
    "CREATE TABLE readings (cycle INTEGER PRIMARY KEY REFERENCES cycles, arrays BLOB NOT NULL)",
)
RUN_FORMAT = JournalFormat("a dmactl run", 0x444D4163, (_VERSION_1, _VERSION_2, _VERSION_3))  # "DMAc"

_JSON_COLUMNS = {"timings_s", "figures", "warnings", "warning_codes", "bench", "versions", "equipment", "simulated"}
_BOOLEAN_COLUMNS = {"reset", "full_sounding", "changed"}
Record = TypeVar("Record", Cycle, Start, Event)


def insert(database: sqlite3.Connection, table: str, *records: Cycle | Start | Event) -> None:
    for record in records:
        row = {name: json.dumps(value) if name in _JSON_COLUMNS else value for name, value in asdict(record).items()}
        columns = ", ".join(f'"{name}"' for name in row)
        database.execute(f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' * len(row))})", tuple(row.values()))


def from_row(kind: type[Record], row: sqlite3.Row) -> Record:
    values: dict[str, Any] = dict(row)
    for name in values.keys() & _JSON_COLUMNS:
        parsed = json.loads(values[name])
        values[name] = tuple(parsed) if isinstance(parsed, list) else parsed
    for name in values.keys() & _BOOLEAN_COLUMNS:
        values[name] = bool(values[name])
    return kind(**values)


def pack(arrays: Mapping[str, Any]) -> bytes:
    """Arrays as the bytes of an .npz file. None is left out."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in arrays.items() if value is not None})
    return buffer.getvalue()


def unpack(blob: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(blob), allow_pickle=False) as arrays:
        return dict(arrays)


def pack_captures(captures: Captures) -> bytes:
    """The probes follow from the codes and the stored calibration."""
    return pack({**captures_arrays(captures), "probes": None, "codes": np.asarray(captures.codes, np.uint16)})


def unpack_captures(blob: bytes, calibration: Calibration) -> Captures:
    arrays = unpack(blob)
    codes = arrays.pop("codes").astype(np.int64)
    return Captures(**arrays, codes=codes, probes=calibration.weights(codes), model=calibration)
