"""Continuing a run with an update of its calibration."""

import sqlite3
import time

from dmactl.model import Calibration
from dmactl.readers import read_provenance
from dmactl.run_store import schema
from dmactl.run_store.records import Event
from dmactl.settings import Bench
from dmactl.store import calibration_arrays, calibration_from, same_model


def is_update(bench: Bench, earlier: Calibration) -> bool:
    """Whether `calibrate --update` made the bench's calibration from that one, in one step or several."""
    lineage = bench.calibration and read_provenance(bench.calibration).get("updated_from")
    return isinstance(lineage, list) and earlier.fingerprint in lineage


def record_calibration(database: sqlite3.Connection, calibration: Calibration, bench: Bench, cycle: int) -> None:
    """If it is another than the run's, it holds from that cycle on, which then sounds in full."""
    seed, blob = database.execute("SELECT seed, calibration FROM setup ORDER BY rowid DESC LIMIT 1").fetchone()
    if same_model(earlier := calibration_from(schema.unpack(blob)), calibration):
        return
    arrays = calibration_arrays(calibration) | {"first_cycle": cycle}
    database.execute("INSERT INTO setup VALUES (?, ?)", (seed, schema.pack(arrays)))
    text = f"calibration {earlier.fingerprint} gave way to its update {calibration.fingerprint}, {bench.calibration}"
    schema.insert(database, "events", Event(time.time(), cycle, "calibration_update", text))
    # What was estimated or gathered through the stale model is not pooled with what comes now.
    database.execute("DELETE FROM estimates")
    for (tracking,) in database.execute("SELECT arrays FROM tracking").fetchall():
        fresh = schema.unpack(tracking) | {"reference": None, "fades": None, "disagreements": 0}
        database.execute("UPDATE tracking SET arrays = ?, pending = NULL", (schema.pack(fresh),))
