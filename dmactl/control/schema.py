"""The format of run.sqlite: numbered migrations, and how values sit in its rows."""

import io
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dmactl.control.records import Cycle, Start
from dmactl.core import DmactlError, InputError

STORE_NAME = "run.sqlite"
APPLICATION_ID = 0x444D4163  # "DMAc"

# Migration n turns format n − 1 into format n. A released one is never edited: append the next.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        f"PRAGMA application_id = {APPLICATION_ID}",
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
    ),
)

_JSON_COLUMNS = {"timings_s", "warnings", "bench", "versions", "equipment", "simulated"}
Record = TypeVar("Record", Cycle, Start)


def format_version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is not a dmactl run. Choose another folder.")
    if version > len(MIGRATIONS):
        raise InputError(f"{path} has format {version}, and this dmactl knows up to {len(MIGRATIONS)}. Upgrade dmactl.")
    return version


def migrate(database: sqlite3.Connection, version: int) -> None:
    """Bring a store from `version` to the newest format, in one transaction for each step."""
    for number, statements in enumerate(MIGRATIONS[version:], start=version + 1):
        with transaction(database):
            for statement in statements:
                database.execute(statement)
            database.execute(f"PRAGMA user_version = {number}")


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    with database:
        database.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn SQLite's failures into ours."""
    try:
        yield
    except sqlite3.OperationalError as fault:
        raise DmactlError(
            f"{path}: {fault}. The cycles already recorded are safe. Check the disk's free space and the folder's "
            "permissions, then repeat the command."
        ) from fault
    except sqlite3.DatabaseError as fault:
        raise InputError(f"{path} is damaged, or is not a dmactl run ({fault}). Choose another folder.") from fault


def insert(database: sqlite3.Connection, table: str, record: Cycle | Start) -> None:
    row = {name: json.dumps(value) if name in _JSON_COLUMNS else value for name, value in asdict(record).items()}
    columns = ", ".join(f'"{name}"' for name in row)
    database.execute(f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' * len(row))})", tuple(row.values()))


def from_row(kind: type[Record], row: sqlite3.Row) -> Record:
    values: dict[str, Any] = dict(row)
    for name in values.keys() & _JSON_COLUMNS:
        parsed = json.loads(values[name])
        values[name] = tuple(parsed) if isinstance(parsed, list) else parsed
    if "reset" in values:
        values["reset"] = bool(values["reset"])
    return kind(**values)


def pack(arrays: Mapping[str, Any]) -> bytes:
    """Arrays as the bytes of an .npz file. None is left out."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in arrays.items() if value is not None})
    return buffer.getvalue()


def unpack(blob: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(blob), allow_pickle=False) as arrays:
        return dict(arrays)
