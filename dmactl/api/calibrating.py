"""`dmactl calibrate`: from VNA sweeps to a calibration with its verdict."""

from dataclasses import replace
from os import PathLike

from dmactl import calibration
from dmactl.api.calibrated import Calibrated, checked_output, keep_previous, sweeps_path, write_fitted
from dmactl.api.station import Connect, check_station, open_station
from dmactl.equipment import describe_equipment
from dmactl.errors import EquipmentError, InputError, ParkedError, warn
from dmactl.model import Progress, no_progress
from dmactl.settings import Bench
from dmactl.store import check_output, holds_anything

_FEWEST_POINTS, _POINTS, _MOST_POINTS = 4, 12, 256


def calibrate(
    bench: Bench,
    out: str | PathLike[str],
    *,
    points: int = _POINTS,
    seed: int = 0,
    restart: bool = False,
    insist: bool = False,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Measure the array, and write the model for `array.frequency` that predicts it better: a table or a network.

    Each output takes `points` sweeps for each of its elements, or fewer where many share it. Sweeps are saved beside
    `out` as they arrive, and the same call continues after an interruption, unless `restart`. An earlier calibration
    there is kept beside it.
    Without an RF switch, `move_cable(microstrip)` must return once the VNA is on that microstrip.
    Earlier sweeps are repeated on continuing and at the end. Those that have changed are taken again, or if the probe
    antenna may stand elsewhere now, nothing is written. `insist` keeps them all, with a warning.
    A turntable is turned to the probe antenna first, and to either side at the end, to find where that really stands.
    However it ends, the array is left at its safe bias.
    """
    if not _FEWEST_POINTS <= points <= _MOST_POINTS:
        raise InputError(f"--points is {points}. Take {_FEWEST_POINTS} to {_MOST_POINTS} sweeps for each element.")
    if (
        points != _POINTS
        and points > (codes := bench.array.bias.top_code + 1)
        and not bench.array.calibrated_by_patterns
    ):
        warn(
            f"--points is {points}, but each element has only {codes} codes, and is swept once at each. For elements "
            "with states, set array.element to switched: --points then counts patterns."
        )
    check_station(bench, move_cable)
    for warning in calibration.size_warnings(bench.array):  # before the sweeps, which take an hour at that size
        warn(warning)
    out = checked_output(out, bench.array.response)
    unfinished, finished = out.with_suffix(".sweeps.partial"), sweeps_path(out)
    check_output(unfinished)
    check_output(finished)
    if holds_anything(finished) and not calibration.is_journal(finished):
        raise InputError(f"{finished} is not a file of dmactl's sweeps, which would replace it. Choose another --out.")
    with open_station(bench, seed, move_cable) as station:
        array, vna = station.array, station.vna
        equipment = describe_equipment(array=array, VNA=vna)
        settings = calibration.campaign_settings(bench, points, seed) | {"frequencies_hz": vna.frequencies_hz.tolist()}
        with calibration.open_sweeps(unfinished) as journal:
            plan = calibration.begin_or_continue(journal, bench, settings, equipment, restart=restart)
            try:
                doubts = calibration.measure(station, journal, plan, progress, insist=insist)
                turned = calibration.sweep_turned(station, bench, seed) if bench.turntable else None
            except ParkedError as stop:
                journal.record_stop(str(stop))
                raise ParkedError(f"{stop} The sweeps so far are saved: the same command continues.") from None
            journal.record_stop(None)
            sweeps = journal.sweeps()
    try:
        fitted = calibration.fit_calibration(sweeps, bench, fit_progress)
    except InputError as fault:
        raise EquipmentError(f"{fault} Then measure again with --restart.") from None
    fitted = replace(fitted, verdict=replace(fitted.verdict, warnings=(*doubts, *fitted.verdict.warnings)))
    if bench.turntable:
        fitted, equipment["turntable"] = calibration.with_probe_found(fitted, turned, bench)
    previous = keep_previous(out, with_sweeps=True)
    figure = write_fitted(out, fitted, bench, {"settings": settings, **equipment}, sweeps)
    # Only now is the job done: the next call measures afresh.
    unfinished.replace(finished)
    simulated = tuple(equipment["simulated"])
    return Calibrated(fitted.table, fitted.verdict, "microstrip", figure, finished, simulated, previous=previous)
