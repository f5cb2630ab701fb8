"""The journal of a sounding campaign: each capture is on disk before the next is taken."""

import json
import sqlite3
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.model import Calibration, Captures
from dmactl.store.journal import Journal, JournalFormat, open_temporary

CAMPAIGN = JournalFormat(
    "the journal of a sounding campaign",
    application_id=0x444D414A,  # "DMAJ"
    migrations=(
        (
            "CREATE TABLE campaign (provenance TEXT NOT NULL)",
            """CREATE TABLE captures (
                captures BLOB NOT NULL, probes BLOB NOT NULL, noise_variance BLOB NOT NULL, codes BLOB NOT NULL,
                times BLOB NOT NULL)""",
        ),
        ("ALTER TABLE captures ADD COLUMN noise_covariance BLOB",),
        ("ALTER TABLE captures ADD COLUMN frequencies_hz BLOB",),
    ),
    unmarked_table="campaign",
)
# Each array of Captures is a column that holds one capture's raw values: their type, and their axes.
_COLUMNS = {
    "captures": ("<c16", "FUON"),
    "probes": ("<c16", "KL"),
    "noise_variance": ("<f8", "O"),
    "codes": ("<i8", "KL"),
    "times": ("<f8", ""),
    "noise_covariance": ("<c16", "OO"),  # null where the sounder gave none
    "frequencies_hz": ("<f8", "F"),  # null for a narrowband capture, which has no axis F
}


class CapturesJournal:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def provenance(self) -> dict[str, Any] | None:
        """What the campaign was begun with; None if the journal is empty."""
        rows = self._journal.rows("SELECT provenance FROM campaign")
        return json.loads(rows[0][0]) if rows else None

    def captures(self, model: Calibration | None = None) -> Captures | None:
        """All so far. They have noise covariances only if each one came with its own."""
        rows = self._journal.rows(f"SELECT {', '.join(_COLUMNS)} FROM captures ORDER BY rowid")
        if not rows:
            return None
        settings = (self.provenance() or {})["settings"]
        sizes = {"U": settings["link.users"], "N": max(settings["link.antennas"])}
        sizes |= {"K": settings["array.microstrips"], "L": settings["array.elements"]}
        sizes["O"] = len(rows[0]["noise_variance"]) // 8
        sizes["F"] = len(rows[0]["frequencies_hz"] or b"") // 8 or 1
        columns: dict[str, Any] = {
            name: np.frombuffer(bytearray().join(column), kind).reshape(len(rows), *(sizes[axis] for axis in axes))
            for column, (name, (kind, axes)) in zip(zip(*rows, strict=True), _COLUMNS.items(), strict=True)
            if None not in column
        }
        if "frequencies_hz" in columns:
            columns["frequencies_hz"] = columns["frequencies_hz"][0]
        else:
            columns["captures"] = columns["captures"][:, 0]
        return Captures(**columns, model=model)

    def begin(self, provenance: Mapping[str, Any], earlier: Captures | None) -> None:
        """Replace the contents, in one transaction."""
        with self._journal.transaction() as database:
            _empty(database)
            database.execute("INSERT INTO campaign VALUES (?)", [json.dumps(provenance)])
            if earlier is not None:
                _insert(database, earlier)

    def append(self, captures: Captures) -> None:
        with self._journal.transaction() as database:
            _insert(database, captures)

    def drop_last(self, count: int, keeping: int) -> None:
        """Forget the last `count` captures, but none of the first `keeping`."""
        with self._journal.transaction() as database:
            good = max(database.execute("SELECT count(*) FROM captures").fetchone()[0] - count, keeping)
            later = "SELECT rowid FROM captures ORDER BY rowid LIMIT -1 OFFSET ?"
            database.execute(f"DELETE FROM captures WHERE rowid IN ({later})", [good])

    def clear(self) -> None:
        """Once the captures are safe elsewhere. An empty journal is removed when it is closed."""
        with self._journal.transaction() as database:
            _empty(database)


def _empty(database: sqlite3.Connection) -> None:
    database.execute("DELETE FROM campaign")
    database.execute("DELETE FROM captures")


def _insert(database: sqlite3.Connection, captures: Captures) -> None:
    given = {name: values for name in _COLUMNS if (values := getattr(captures, name)) is not None}
    if captures.frequencies_hz is not None:
        given["frequencies_hz"] = np.tile(captures.frequencies_hz, (len(captures.captures), 1))
    columns = [np.asarray(values, _COLUMNS[name][0]) for name, values in given.items()]
    rows = ([column[row : row + 1].tobytes() for column in columns] for row in range(len(captures.captures)))
    database.executemany(f"INSERT INTO captures ({', '.join(given)}) VALUES ({', '.join('?' * len(given))})", rows)


def open_captures_journal(path: Path) -> AbstractContextManager[CapturesJournal]:
    """For one process at a time."""
    return open_temporary(path, CAMPAIGN, CapturesJournal)
