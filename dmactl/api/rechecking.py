"""`dmactl calibrate --check` and `--update`: a calibration against the board as it is today."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl import calibration
from dmactl.api.calibrated import Calibrated, checked_output, keep_previous, write_fitted
from dmactl.api.station import Connect, check_station, open_station
from dmactl.calibration import Baseline, Checked
from dmactl.equipment import describe_equipment
from dmactl.errors import InputError, warn
from dmactl.model import Progress, no_progress
from dmactl.settings import Bench
from dmactl.store import same_equipment


def check_calibration(
    bench: Bench,
    path: str | PathLike[str],
    *,
    seed: int = 0,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
) -> Checked:
    """Whether that calibration still holds, from 40 sweeps, or 10 for each output where there are more than four.

    The probe antenna must stand where it stood. `move_cable` is as for `calibrate`. Nothing is written, and the
    array is left at its safe bias.
    """
    baseline = calibration.read_baseline(Path(path), bench)
    check_station(bench, move_cable)
    with open_station(bench, seed, move_cable) as station:
        equipment = describe_equipment(array=station.array, VNA=station.vna)
        if other := _other_board(baseline, equipment):
            warn(other)
        checked = calibration.check(station, baseline, seed, progress)
    return replace(checked, simulated=tuple(equipment["simulated"]))


def update_calibration(
    bench: Bench,
    path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    seed: int = 0,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
) -> Calibrated:
    """Fit what has moved since that calibration to a few sweeps, and write the result, with which a run may continue.

    `out` may be `path`: the old file is then kept beside it. Nothing is written unless the result predicts the board
    about as well as the old one once did.
    """
    baseline = calibration.read_baseline(Path(path), bench)
    check_station(bench, move_cable)
    out = checked_output(out, bench.array.response)
    with open_station(bench, seed, move_cable) as station:
        equipment = describe_equipment(array=station.array, VNA=station.vna)
        if other := _other_board(baseline, equipment):
            raise InputError(f"{other} Connect that one, or run `dmactl calibrate` without --update.")
        sweeps = calibration.measure_update(station, baseline, seed, progress)
    update = calibration.fit_update(baseline, sweeps)
    lineage = [*baseline.origin.updated_from, baseline.model.fingerprint]
    facts = {"source": baseline.path, "stale_nmse_db": update.stale_nmse_db, "changes": asdict(update.changes)}
    previous = keep_previous(out)
    equipment["turntable"] = baseline.origin.turntable
    figure = write_fitted(out, update.fitted, bench, {**equipment, **facts, "updated_from": lineage}, sweeps)
    notes = update.changes.sentences() or ["Nothing was found to have moved."]
    notes.append(f"On the same held-out patterns, {baseline.path} was at {update.stale_nmse_db:.1f} dB.")
    told: dict[str, Any] = {"simulated": tuple(equipment["simulated"]), "previous": previous, "notes": tuple(notes)}
    return Calibrated(update.fitted.table, update.fitted.verdict, "microstrip", figure, imported=facts, **told)


def _other_board(baseline: Baseline, equipment: Mapping[str, Any]) -> str | None:
    """A sentence, if the file names another array than the one that is connected."""
    then, now = baseline.origin.equipment.get("array"), equipment["equipment"]["array"]
    if then is None or same_equipment(then, now):
        return None
    return f"{baseline.path} was measured on the array '{then}', and this is '{now}'."
