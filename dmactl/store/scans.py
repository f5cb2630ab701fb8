"""The journal of a turntable scan: all beams' readings at one angle are on disk before it turns to the next."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.store.journal import Journal, JournalFormat, open_temporary

SCAN = JournalFormat(
    "the journal of a turntable scan",
    application_id=0x444D4154,  # "DMAT"
    migrations=(
        (
            "CREATE TABLE scan (provenance TEXT NOT NULL)",
            """CREATE TABLE readings (
                azimuth_deg REAL NOT NULL, output INTEGER NOT NULL, amplitudes BLOB NOT NULL,
                PRIMARY KEY (azimuth_deg, output))""",
        ),
    ),
    write_ahead=False,
)


class ScanJournal:
    def __init__(self, journal: Journal) -> None:
        self._journal, self.path = journal, journal.path

    def provenance(self) -> dict[str, Any] | None:
        """What the scan was begun with; None if it holds no reading."""
        rows = self._journal.rows("SELECT provenance FROM scan WHERE EXISTS (SELECT * FROM readings)")
        return json.loads(rows[0][0]) if rows else None

    def readings(self) -> dict[tuple[float, int], np.ndarray]:
        """[B] complex amplitudes by azimuth and output, oldest first."""
        rows = self._journal.rows("SELECT azimuth_deg, output, amplitudes FROM readings ORDER BY rowid")
        return {(azimuth, output): np.frombuffer(values, "<c16") for azimuth, output, values in rows}

    def begin(self, provenance: Mapping[str, Any]) -> None:
        """Replace the contents, in one transaction."""
        with self._journal.transaction() as database:
            database.execute("DELETE FROM scan")
            database.execute("DELETE FROM readings")
            database.execute("INSERT INTO scan VALUES (?)", [json.dumps(provenance)])

    def add(self, azimuth_deg: float, output: int, amplitudes: np.ndarray) -> None:
        with self._journal.transaction() as database:
            row = azimuth_deg, output, np.asarray(amplitudes, "<c16").tobytes()
            database.execute("INSERT INTO readings VALUES (?, ?, ?)", row)


def open_scan(path: Path) -> AbstractContextManager[ScanJournal]:
    """For one process at a time. A journal that is left with no reading is removed."""
    return open_temporary(path, SCAN, ScanJournal)
