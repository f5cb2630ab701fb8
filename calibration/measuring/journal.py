"""Raw sweeps on disk: an SQLite file with one transaction for each sweep, so a kill loses at most the one under way."""

import json
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.calibration.measuring.plan import Step
from dmactl.calibration.sweeps import BiasSweep, Patterns, Sweeps
from dmactl.core import BiasSettings, DmactlError, InputError

_APPLICATION_ID, _VERSION = 0x444D4153, 1  # "DMAS"
_COMPLEX = "<c16"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
CREATE TABLE IF NOT EXISTS header (
    settings TEXT NOT NULL,   -- JSON: what the sweeps depend on, by dotted bench key
    equipment TEXT NOT NULL   -- JSON: what took them
);
CREATE TABLE IF NOT EXISTS sweeps (
    microstrip INTEGER NOT NULL,
    position INTEGER NOT NULL,
    purpose TEXT NOT NULL,    -- parked, training, element or held_out
    element INTEGER,          -- the one that was swept
    codes TEXT NOT NULL,      -- JSON: this microstrip's
    s21 BLOB NOT NULL,        -- little-endian doubles, real and imaginary in turn
    unix_time REAL NOT NULL,
    PRIMARY KEY (microstrip, position)
);
COMMIT;
"""


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def begin(self, settings: Mapping[str, Any], equipment: Mapping[str, Any]) -> None:
        """Forget every sweep, and note how the coming ones are made."""
        with self._db:
            self._db.execute("DELETE FROM sweeps")
            self._db.execute("DELETE FROM header")
            self._db.execute("INSERT INTO header VALUES (?, ?)", (json.dumps(settings), json.dumps(equipment)))

    def header(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The settings and the equipment that `begin` was given."""
        settings, equipment = self._db.execute("SELECT settings, equipment FROM header").fetchone() or ("{}", "{}")
        return json.loads(settings), json.loads(equipment)

    def count(self, strip: int | None = None) -> int:
        """Sweeps of one microstrip, or of all."""
        query = "SELECT count(*) FROM sweeps WHERE microstrip = coalesce(?, microstrip)"
        return int(self._db.execute(query, (strip,)).fetchone()[0])

    def add(self, strip: int, position: int, step: Step, s21: np.ndarray) -> None:
        codes, blob = json.dumps(step.codes[strip].tolist()), s21.astype(_COMPLEX).tobytes()
        with self._db:
            row = strip, position, step.purpose, step.element, codes, blob, time.time()
            self._db.execute("INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def forget(self, strip: int) -> None:
        with self._db:
            self._db.execute("DELETE FROM sweeps WHERE microstrip = ?", (strip,))

    def s21(self, strip: int, purpose: str) -> np.ndarray:
        """[P,F] in the order taken."""
        query = "SELECT s21 FROM sweeps WHERE microstrip = ? AND purpose = ? ORDER BY position"
        return np.array([np.frombuffer(blob, _COMPLEX) for (blob,) in self._db.execute(query, (strip, purpose))])

    def sweeps(self) -> Sweeps:
        """A finished campaign, ready to fit."""
        settings = self.header()[0]
        bias = BiasSettings(**{key: settings[f"array.bias.{key}"] for key in ("bits", "min", "max", "safe")})
        strips, elements = range(settings["array.microstrips"]), range(settings["array.elements"])
        codes, s21 = defaultdict(list), defaultdict(list)
        query = "SELECT microstrip, purpose, element, codes, s21 FROM sweeps ORDER BY microstrip, position"
        for strip, purpose, element, text, blob in self._db.execute(query):
            key = strip, purpose if element is None else element
            codes[key].append(json.loads(text))
            s21[key].append(np.frombuffer(blob, _COMPLEX))

        def patterns(purpose: str) -> Patterns:
            return Patterns(*(np.stack([rows[strip, purpose] for strip in strips], axis=1) for rows in (codes, s21)))

        parked = patterns("parked").s21
        return Sweeps(
            frequencies_hz=np.array(settings["frequencies_hz"]),
            elements={
                (k, e): BiasSweep(bias.volts(np.array(codes[k, e])[:, e]), np.array(s21[k, e]))
                for k in strips
                for e in elements
            },
            summed=True,
            noise_variance=float(np.median(parked.var(0, ddof=1).mean(-1))),
            parked=parked.mean(0),
            parked_volts=float(bias.volts(bias.safe_code)),
            training=patterns("training"),
            held_out=patterns("held_out"),
        )


def is_journal(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(72)
    return head.startswith(b"SQLite format 3\0") and int.from_bytes(head[68:], "big") == _APPLICATION_ID


@contextmanager
def open_journal(path: Path, *, create: bool = False) -> Iterator[Journal]:
    """With `create`, a missing file is made, and no other process may use the file until it is closed."""
    foreign = InputError(f"{path} is damaged, or is not a file of dmactl's sweeps. Move it away, and measure again.")
    try:
        with closing(sqlite3.connect(path, timeout=1)) as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if path.stat().st_size and db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise foreign
            if version > _VERSION:
                raise InputError(f"{path} has format version {version}, from a newer dmactl. Upgrade dmactl.")
            if create:
                db.execute("PRAGMA locking_mode = EXCLUSIVE")
                db.executescript(_SCHEMA)
            yield Journal(db)
    except sqlite3.DatabaseError as fault:
        if fault.sqlite_errorname == "SQLITE_BUSY":
            raise DmactlError(f"another dmactl is writing {path}. Let it finish, or stop it.") from None
        if fault.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
            raise foreign from None
        raise DmactlError(f"{path}: {fault}. The sweeps saved so far are kept.") from None
