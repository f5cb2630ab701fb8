"""The journal of a campaign: each capture is on disk before the next is taken, so a killed campaign loses none."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.core import Captures, DmactlError, InputError, System
from dmactl.formats.shapes import bench_sizes

_VERSION = 1
# Each field of Captures is a column that holds one capture's raw values: their type, and their axes.
_COLUMNS = {
    "captures": ("<c16", "UKN"),
    "probes": ("<c16", "KL"),
    "noise_variance": ("<f8", "K"),
    "codes": ("<i8", "KL"),
    "times": ("<f8", ""),
}
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE IF NOT EXISTS campaign (provenance TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS captures ({", ".join(f"{name} BLOB NOT NULL" for name in _COLUMNS)});
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class Journal:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def provenance(self) -> dict[str, Any] | None:
        """What the campaign was begun with; None if the journal is empty."""
        row = self._database.execute("SELECT provenance FROM campaign").fetchone()
        return json.loads(row[0]) if row else None

    def captures(self, system: System) -> Captures | None:
        rows = self._database.execute("SELECT * FROM captures ORDER BY rowid").fetchall()
        if not rows:
            return None
        sizes = bench_sizes(system)
        columns: dict[str, Any] = {
            name: np.frombuffer(bytearray().join(column), kind).reshape(len(rows), *(sizes[axis] for axis in axes))
            for column, (name, (kind, axes)) in zip(zip(*rows, strict=True), _COLUMNS.items(), strict=True)
        }
        return Captures(**columns)

    def begin(self, provenance: Mapping[str, Any], earlier: Captures | None) -> None:
        """Replace the contents, in one transaction."""
        with self._database:
            self._empty()
            self._database.execute("INSERT INTO campaign VALUES (?)", [json.dumps(provenance)])
            if earlier is not None:
                self._insert(earlier)

    def append(self, captures: Captures) -> None:
        with self._database:
            self._insert(captures)

    def clear(self) -> None:
        """Once the captures are safe elsewhere. An empty journal is removed when it is closed."""
        with self._database:
            self._empty()

    def _empty(self) -> None:
        self._database.execute("DELETE FROM campaign")
        self._database.execute("DELETE FROM captures")

    def _insert(self, captures: Captures) -> None:
        columns = [np.asarray(getattr(captures, name), kind) for name, (kind, _) in _COLUMNS.items()]
        rows = ([column[row : row + 1].tobytes() for column in columns] for row in range(len(captures.captures)))
        self._database.executemany(f"INSERT INTO captures VALUES ({', '.join('?' * len(columns))})", rows)


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """For one process at a time, by SQLite's own lock, which dies with its process."""
    spent = False
    try:
        with closing(sqlite3.connect(path, timeout=0.2)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
                raise InputError(f"{path} has format version {version}, which is newer than ours. Upgrade dmactl.")
            database.executescript(f"PRAGMA journal_mode = WAL; {_SCHEMA}")
            journal = Journal(database)
            try:
                yield journal
            finally:
                spent = journal.provenance() is None
    except sqlite3.OperationalError as fault:
        if fault.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise DmactlError(f"another dmactl is sounding into {path}. Stop it, or choose another --out.") from None
        raise DmactlError(f"{path} cannot be written ({fault}). Make room, and run the same command again.") from None
    except sqlite3.DatabaseError as fault:
        raise InputError(f"{path} is not a campaign's journal ({fault}). Remove it, or choose another --out.") from None
    finally:
        if spent:
            path.unlink(missing_ok=True)
