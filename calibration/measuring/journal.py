"""Raw sweeps on disk: one transaction for each sweep, so a kill loses at most the one under way."""

import json
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from dmactl.calibration.measuring.plan import PATTERNS, Step
from dmactl.calibration.sweeps import BiasSweep, Patterns, Sweeps
from dmactl.settings import BiasSettings
from dmactl.store import Journal, JournalFormat

_COMPLEX = "<c16"
SWEEPS_FORMAT = JournalFormat(
    name="a file of dmactl's sweeps",
    application_id=0x444D4153,  # "DMAS"
    migrations=(
        (
            """CREATE TABLE header (
                settings TEXT NOT NULL,   -- JSON: what the sweeps depend on, by dotted bench key
                equipment TEXT NOT NULL   -- JSON: what took them
            )""",
            """CREATE TABLE sweeps (
                microstrip INTEGER NOT NULL,
                position INTEGER NOT NULL,
                purpose TEXT NOT NULL,    -- parked, training, half, element or held_out
                element INTEGER,          -- the one that was swept
                codes TEXT NOT NULL,      -- JSON: this microstrip's
                s21 BLOB NOT NULL,        -- little-endian doubles, real and imaginary in turn
                unix_time REAL NOT NULL,
                PRIMARY KEY (microstrip, position)
            )""",
        ),
        (
            "ALTER TABLE sweeps ADD COLUMN frame BLOB",  # the whole array's codes, little-endian 16 bits each
            "ALTER TABLE header ADD COLUMN plan INTEGER NOT NULL DEFAULT 1",  # the version of the CalibrationPlan
            "ALTER TABLE header ADD COLUMN stopped TEXT",  # why the last attempt ended early
        ),
    ),
    write_ahead=False,  # one file, which can be copied at any time
)


class SweepsJournal:
    def __init__(self, journal: Journal) -> None:
        self._journal, self.path = journal, journal.path

    def begin(self, settings: Mapping[str, Any], equipment: Mapping[str, Any], plan_version: int) -> None:
        """Forget every sweep, and note how the coming ones are made."""
        with self._journal.transaction() as database:
            database.execute("DELETE FROM sweeps")
            database.execute("DELETE FROM header")
            row = json.dumps(settings), json.dumps(equipment), plan_version
            database.execute("INSERT INTO header (settings, equipment, plan) VALUES (?, ?, ?)", row)

    def header(self) -> dict[str, Any]:
        """What `begin` was given: `settings`, `plan`, and the keys of `equipment`. Empty before that."""
        for settings, equipment, plan in self._journal.rows("SELECT settings, equipment, plan FROM header"):
            return {"settings": json.loads(settings), "plan": plan, **json.loads(equipment)}
        return {}

    def record_stop(self, reason: str | None) -> None:
        with self._journal.transaction() as database:
            database.execute("UPDATE header SET stopped = ?", (reason,))

    def count(self, strip: int | None = None) -> int:
        """Sweeps of one microstrip, or of all."""
        query = "SELECT count(*) FROM sweeps WHERE microstrip = coalesce(?, microstrip)"
        return int(self._journal.rows(query, strip)[0][0])

    def add(self, strip: int, position: int, step: Step, s21: np.ndarray) -> None:
        codes, frame = json.dumps(step.codes[strip].tolist()), step.codes.astype("<u2").tobytes()
        row = strip, position, step.purpose, step.element, codes, s21.astype(_COMPLEX).tobytes(), time.time(), frame
        with self._journal.transaction() as database:
            database.execute("INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def forget(self, *strips: int) -> None:
        with self._journal.transaction() as database:
            database.executemany("DELETE FROM sweeps WHERE microstrip = ?", [(strip,) for strip in strips])

    def outputs(self) -> list[int]:
        """Those that have sweeps, from the one that was begun first."""
        query = "SELECT microstrip FROM sweeps GROUP BY microstrip ORDER BY min(rowid)"
        return [strip for (strip,) in self._journal.rows(query)]

    def swept_by_element(self) -> bool | None:
        """Whether the sweeps after the openings are of single elements. None before the first of them."""
        query = "SELECT count(element), sum(purpose = 'training') FROM sweeps GROUP BY microstrip"
        begun = [elements for elements, patterns in self._journal.rows(query) if elements or patterns > PATTERNS]
        return begun[0] > 0 if begun else None

    def sweep(self, strip: int, position: int) -> np.ndarray:
        """[F]."""
        query = "SELECT s21 FROM sweeps WHERE microstrip = ? AND position = ?"
        return np.frombuffer(self._journal.rows(query, strip, position)[0][0], _COMPLEX)

    def s21(self, strip: int, purpose: str) -> np.ndarray:
        """[P,F] in the order taken."""
        query = "SELECT s21 FROM sweeps WHERE microstrip = ? AND purpose = ? ORDER BY position"
        return np.array([np.frombuffer(blob, _COMPLEX) for (blob,) in self._journal.rows(query, strip, purpose)])

    def sweeps(self) -> Sweeps:
        """A finished calibration, ready to fit."""
        settings = self.header()["settings"]
        bias = BiasSettings(**{key: settings[f"array.bias.{key}"] for key in ("bits", "min", "max", "safe")})
        shape = settings["array.microstrips"], settings["array.elements"]
        strips = sorted(self.outputs())
        codes, s21 = defaultdict(list), defaultdict(list)
        query = "SELECT microstrip, purpose, element, codes, s21, frame FROM sweeps ORDER BY microstrip, position"
        for strip, purpose, element, text, blob, frame in self._journal.rows(query):
            key = strip, purpose if element is None else element
            codes[key].append(np.frombuffer(frame, "<u2").tolist() if len(strips) < shape[0] else json.loads(text))
            s21[key].append(np.frombuffer(blob, _COMPLEX))

        def patterns(purpose: str) -> Patterns:
            """Every microstrip had the same, so their own codes make up the frames, in version 1 too."""
            frames, heard = (np.stack([rows[strip, purpose] for strip in strips], axis=1) for rows in (codes, s21))
            return Patterns(frames.reshape(-1, *shape), heard)

        parked = patterns("parked").s21
        return Sweeps(
            frequencies_hz=np.array(settings["frequencies_hz"]),
            elements={
                (k, e): BiasSweep(bias.volts(np.array(codes[k, e])[:, e]), np.array(s21[k, e]))
                for k, e in codes
                if isinstance(e, int)
            },
            summed=True,
            noise_variance=float(np.median(parked.var(0, ddof=1).mean(-1))),
            parked=parked.mean(0),
            parked_volts=float(bias.volts(bias.safe_code)),
            training=patterns("training"),
            held_out=patterns("held_out"),
        )
