"""`dmactl pattern`: beams' antenna patterns, from the calibration and on a turntable."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dmactl.api.inputs import bench_files, load_calibration
from dmactl.api.power_sounder import Source, with_source
from dmactl.api.pushing import codebook_in, push
from dmactl.api.scanning import centre_path, power_receiver, vna_receiver
from dmactl.api.station import Connect, check_station
from dmactl.equipment import open_turntable
from dmactl.errors import EquipmentError, InputError, ParkedError, warn
from dmactl.measuring import scan
from dmactl.model import AntennaPattern, Calibration, Codebook, Progress, array_response, no_progress
from dmactl.readers import read_provenance
from dmactl.report import draw_pattern
from dmactl.settings import Bench, LevelSettings, ProbeSettings, change_bench, probe_path
from dmactl.store import (
    ScanJournal,
    check_figure,
    check_output,
    check_resumable,
    check_table_replaceable,
    holds_anything,
    lasting_settings,
    open_scan,
    write_csv,
    write_figure,
)

Method = Literal["vna", "power", "none"]

_COLUMNS = "beam", "azimuth_deg", "measured_db", "predicted_db", "difference_db"
_MOST_POINTS, _MOST_READINGS = 1_000_000, 1000
_USUAL_READINGS = {"vna": 1, "power": 4, "none": 1}
_FLOOR = 1e-10  # −200 dB stands for a perfect null
_UNLIKE_DB = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Patterned(AntennaPattern):
    """Antenna patterns that have been written."""

    names: tuple[str, ...]  # of the beams
    by: Method  # what measured them
    distance_m: float | None  # that the prediction is for; None is the far field
    figure: Path | None
    simulated: tuple[str, ...] = ()


def pattern(
    bench: Bench,
    beams: str | PathLike[str],
    out: str | PathLike[str],
    *,
    azimuths_deg: Sequence[float] = range(-60, 61, 2),
    by: Method | None = None,
    readings: int | None = None,
    source: Source | None = None,
    figure: str | PathLike[str] | bool = True,
    restart: bool = False,
    seed: int = 0,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
) -> Patterned:
    """Write the pattern of each beam in a codebook, or of one design, as CSV and as a figure beside it.

    It is predicted, and with a turntable or on the twin also measured: `by` the VNA if there is one, or else by the
    power sounder or `source`, as the mean of `readings`. Several outputs are summed, as `steer` aims them.
    Each angle is saved as it is measured, and the same call continues after an interruption, unless `restart`.
    Afterwards the array has the codes that it had, and a finished scan turns back to the probe antenna.
    """
    bench, opener = with_source(bench, source)
    by, out = _method(bench, by or ("power" if source else None)), Path(out)
    readings = _USUAL_READINGS[by] if readings is None else readings
    if not 1 <= readings <= _MOST_READINGS or seed < 0:
        raise InputError(f"--readings must be from 1 to {_MOST_READINGS:,}, and the seed 0 or more.")
    book = codebook_in(Path(beams), bench, {}) or Codebook(push(bench, beams, dry_run=True).codes[None])
    azimuths = _checked_azimuths(azimuths_deg, len(book))
    drawing = out.with_suffix(".png") if figure is True else Path(figure) if figure else None
    _check_outputs(out, drawing, by, [Path(beams), *bench_files(bench)])
    # A power source may stand anywhere, so only a place that the user gave counts.
    probe = bench.vna.probe if by == "vna" or (by == "power" and bench.vna.probe != ProbeSettings()) else None
    predicted = _decibels(_predicted(bench, load_calibration(bench), book.codes, azimuths, probe))
    names = tuple(map(book.name, range(len(book))))
    distance_m = float(np.hypot(probe.distance, probe.along)) if probe else None
    unmeasured = np.full(predicted.shape, np.nan)
    done = Patterned(azimuths, predicted, unmeasured, names=names, by=by, distance_m=distance_m, figure=drawing)
    if by == "none":
        return _written(done, out)

    if by == "vna":
        check_station(bench, move_cable)
    turns = (azimuths - _found_offset_deg(bench)).round(6).tolist()
    bench = bench if bench.turntable else change_bench(bench, {"turntable.backend": "sim"})
    assert bench.turntable is not None
    for azimuth in turns:
        bench.turntable.reading(azimuth)
    settings = _scan_settings(bench, book, by, readings)
    with open_scan(out.with_suffix(".scan.partial")) as journal:
        _begin_or_continue(journal, {"settings": settings}, restart)
        with ExitStack() as stack:
            turntable = stack.enter_context(open_turntable(bench))
            if by == "vna":
                opening = vna_receiver(bench, turntable, readings, seed, move_cable)
            else:
                aim_deg = turns[predicted[0].argmax()]
                opening = power_receiver(bench, turntable, readings, seed, opener, book.codes[0], aim_deg)
            receiver, equipment = stack.enter_context(opening)
            _begin_or_continue(journal, {"settings": settings, **equipment}, restart)
            try:
                amplitudes = scan(turntable, receiver, book.codes, turns, journal, progress)
                if not turntable.by_hand and bench.turntable.reaches(bench.vna.probe.azimuth_deg):
                    turntable.turn_to(bench.vna.probe.azimuth_deg)
            except (ParkedError, EquipmentError) as stop:
                saved = " The angles so far are saved: the same command continues." * bool(journal.readings())
                raise type(stop)(f"{stop}{saved * ('--restart' not in str(stop))}") from None
        done = replace(done, measured_db=_decibels(amplitudes), simulated=tuple(equipment["simulated"]))
        if done.measured:
            _written(done, out)
        journal.begin({})  # only now is the job done: the next call measures afresh
    if not done.measured:
        raise EquipmentError("the source gave no number at any angle. Check it with `dmactl doctor`.")
    _warn_if_unlike(done)
    return done


def _method(bench: Bench, by: Method | None) -> Method:
    has_power, simulated = isinstance(bench.sounder, LevelSettings), bench.array_backend.simulated
    if by not in (None, "vna", "power", "none"):
        raise InputError(f"--by is '{by}'. Choose vna, power or none.")
    if by == "none" or not (bench.turntable or simulated):
        if by in ("vna", "power"):
            raise InputError("measuring a pattern needs a `turntable` in the bench. `backend: hand` prompts you.")
        return "none"
    if not (has_power or (by != "power" and (bench.vna.address or simulated))):
        raise InputError(
            "nothing can measure the pattern. Set vna.address, or sounder.backend: power, or give --program or --ask. "
            "`--by none` only predicts."
        )
    return by or ("power" if has_power and not bench.vna.address else "vna")


def _checked_azimuths(azimuths_deg: Sequence[float], beams: int) -> np.ndarray:
    azimuths = np.array(list(dict.fromkeys(np.ravel(azimuths_deg).astype(float).tolist())))
    if not (azimuths.size and (abs(azimuths) <= 180).all()):
        raise InputError("--angles needs at least one azimuth, and each must be from -180° to 180°.")
    if beams * len(azimuths) > _MOST_POINTS:
        raise InputError(f"{beams:,} beams at {len(azimuths):,} angles pass the limit of {_MOST_POINTS:,} points.")
    if (abs(azimuths) > 90).any():
        warn("the model knows nothing of the board's back: past ±90°, the prediction only mirrors the front.")
    return azimuths


def _check_outputs(out: Path, drawing: Path | None, by: Method, inputs: list[Path | None]) -> None:
    if out.suffix.lower() != ".csv":
        raise InputError(f"{out}: a pattern is written as CSV. Give --out a name such as pattern.csv.")
    check_output(out, *inputs)
    check_table_replaceable(out, _COLUMNS)
    if by == "none" and holds_anything(out):
        rows = out.read_text("utf-8-sig", "replace").splitlines()
        if "measured_db" in rows[0] and any(row.split(",")[2:3] not in ([], [""]) for row in rows[1:]):
            raise InputError(f"{out} holds a measured pattern, and this one is only predicted. Choose another name.")
    if drawing:
        check_figure(drawing, *inputs)


def _predicted(
    bench: Bench, calibration: Calibration, codes: np.ndarray, azimuths_deg: np.ndarray, probe: ProbeSettings | None
) -> np.ndarray:
    """[B,A] amplitudes of the summed outputs, as that probe antenna would see them, or else in the far field."""
    array = bench.array.on_board(calibration.geometry)
    if probe is None:
        outputs = [array_response(calibration, beam, azimuths_deg).sum(0) for beam in codes]
    else:
        places = (probe.turned(azimuth - probe.azimuth_deg) for azimuth in azimuths_deg)
        fields = np.array([probe_path(array, place, [array.frequency]).ravel() for place in places])
        outputs = [fields @ calibration.combiner(beam).sum(0) / centre_path(bench, probe) for beam in codes]
    return np.array(outputs) / np.sqrt(array.outputs)


def _decibels(amplitudes: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(abs(amplitudes), _FLOOR))


def _found_offset_deg(bench: Bench) -> float:
    """The probe antenna's azimuth at `turntable.zero`, as `calibrate` found it, unless that key has been set since."""
    said = read_provenance(bench.calibration).get("turntable") if bench.calibration else None
    if not (bench.turntable and isinstance(said, dict) and said.get("zero") == bench.turntable.zero):
        return 0.0
    return found if isinstance(found := said.get("offset_deg"), float) else 0.0


def _scan_settings(bench: Bench, book: Codebook, by: Method, readings: int) -> dict[str, Any]:
    """The angles are not among them: a scan may be continued with more, or fewer."""
    assert bench.turntable is not None
    settings = lasting_settings(bench.model_dump(mode="json"), "sweeps" if by == "vna" else "campaign")
    if by == "power":
        settings["sounder.unit"] = bench.sounder.model_dump()["unit"]
    return settings | {
        "turntable.zero": bench.turntable.zero,
        "turntable.reverse": bench.turntable.reverse,
        "beams": hashlib.sha256(book.codes.astype("<i8").tobytes()).hexdigest()[:12],
        "--by": by,
        "--readings": readings,
    }


def _begin_or_continue(journal: ScanJournal, now: dict[str, Any], restart: bool) -> None:
    """Nothing is discarded until `now` has the equipment, which is then open."""
    if (before := journal.provenance()) and not restart:
        check_resumable(journal.path, before, now, "Or give --restart, which discards that scan.")
    elif "equipment" in now:
        journal.begin(now)


def _written(done: Patterned, out: Path) -> Patterned:
    levels = np.stack([done.measured_db, done.predicted_db, done.difference_db], -1)
    rows = (
        [beam, f"{done.azimuths_deg[at]:zg}", *(None if np.isnan(db) else f"{db:z.3f}" for db in levels[beam, at])]
        for beam, at in np.ndindex(done.predicted_db.shape)
    )
    write_csv(out, _COLUMNS, rows)
    if done.figure:
        place = "the far field" if done.distance_m is None else f"{done.distance_m:.3g} m"
        title = f"Antenna patterns, predicted for {place}" + ", on simulated equipment" * bool(done.simulated)
        write_figure(done.figure, draw_pattern(done, done.names, title))
    return done


def _warn_if_unlike(done: Patterned) -> None:
    if missing := int(np.isnan(done.measured_db).sum()):
        warn(f"the source had no number at {missing} of {done.measured_db.size} points, which are left empty.")
    if (rms_db := np.sqrt(np.mean(done.difference_db[done.compared] ** 2))) > _UNLIKE_DB:
        warn(
            f"measurement and prediction differ by {rms_db:.1f} dB rms. If they are mirror images, change "
            "turntable.reverse; if one is shifted, turntable.zero. If the measured one is flat, the array does not "
            "turn against the source. Otherwise check the calibration, and the range for echoes."
        )
