"""What a cycle has done so far, kept until a cycle succeeds."""

import json
from collections.abc import Mapping
from typing import Any

from dmactl.store import Journal


class Notes:
    """A list of plain JSON objects. Each is on disk once `add` has returned."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def add(self, note: Mapping[str, Any]) -> None:
        with self._journal.transaction() as database:
            database.execute("INSERT INTO notes VALUES (?)", (json.dumps(note, separators=(",", ":")),))

    def read(self) -> list[dict[str, Any]]:
        return [json.loads(text) for (text,) in self._journal.rows("SELECT note FROM notes ORDER BY rowid")]

    def keep(self, count: int) -> None:
        """Only the first so many."""
        with self._journal.transaction() as database:
            database.execute(
                "DELETE FROM notes WHERE rowid NOT IN (SELECT rowid FROM notes ORDER BY rowid LIMIT ?)", (count,)
            )
