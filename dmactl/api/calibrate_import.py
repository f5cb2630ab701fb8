"""`dmactl calibrate --from`: from sweeps taken earlier to a calibration with its verdict."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl import calibration
from dmactl.api.calibrated import Calibrated, checked_output, keep_previous, write_fitted
from dmactl.calibration import TOUCHSTONE, ImportedSweeps, Meaning, Setup, Sweeps, import_warnings
from dmactl.errors import InputError
from dmactl.model import Progress, no_progress
from dmactl.readers import is_reflection, parameter_name
from dmactl.settings import Bench
from dmactl.store import check_output

_MOST_NAMES = 64


def import_calibration(
    bench: Bench,
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    s21: Meaning | None = None,
    parameter: str | None = None,
    background: str | PathLike[str] | None = None,
    plate: str | PathLike[str] | None = None,
    names: str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    insist: bool = False,
    at_carrier: bool = False,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Write the calibration at `array.frequency` from a folder or a file of sweeps, ours included, or a log.

    s21: what files that name their element hold; by default the data decide.
    parameter: the S-parameter to read, such as "S11". By default S21, or the only one that was measured.
    background, plate: sweeps of the empty range and of a metal plate. The response is then
        −(S − background)/(plate − background).
    names: how a folder's files are named, such as "k{microstrip}_l{element}_{volts}V".
    variable, axes: the response in a MAT, NPZ or HDF5 file, and its order, such as "BF".
    unit: what a log's patterns are in, "codes" or "volts".
    insist: write a calibration whose scale or fit shows it to be wrong.
    at_carrier: a table with no column of frequencies is at `array.frequency`, whatever its name and comments say.
    No equipment is opened.
    """
    source = Path(source)
    if s21 not in (None, "element", "microstrip"):
        raise InputError(f"s21 is '{s21}'. Write 'element' or 'microstrip', or leave it out.")
    if parameter is not None and not (isinstance(parameter, str) and parameter_name(parameter)):
        raise InputError(f"--parameter is '{parameter}'. Name an S-parameter, such as S11.")
    if unit not in (None, "codes", "volts"):
        raise InputError(f"--as is '{unit}'. Write codes or volts.")
    if not source.exists():
        raise InputError(f"{source} does not exist. Name a folder of sweeps, or a CSV.")
    references = [None if path is None else Path(path) for path in (background, plate)]
    setup = Setup(parameter, references[0], references[1], names, variable, axes, unit, insist, at_carrier)
    if names is not None and not (isinstance(names, str) and source.is_dir()):
        raise InputError(f"--names is text that says how a folder's files are named. Leave it out for {source}.")
    out = checked_output(out, source)
    check_output(out, *references)
    sweeps, simulated = _read(source, bench, s21, setup, progress)
    try:
        fitted = calibration.fit_calibration(sweeps, bench, fit_progress)
        if isinstance(sweeps, ImportedSweeps) and sweeps.training:
            fitted = calibration.judge_log(fitted, sweeps, setup)
    except InputError as fault:
        raise InputError(f"{source}: {fault}") from None
    notes: tuple[str, ...] = ()
    facts = {}
    if isinstance(sweeps, ImportedSweeps):
        warnings = (*fitted.verdict.warnings, *import_warnings(sweeps, fitted.table, setup))
        fitted = replace(fitted, verdict=replace(fitted.verdict, warnings=warnings))
        notes, facts = _notes(sweeps, setup), _facts(sweeps, setup)
    meaning: Meaning = "microstrip" if sweeps.summed else "element"
    previous = keep_previous(out)
    origin = {"source": source, "s21": meaning, "simulated": simulated, **facts}
    figure = write_fitted(out, fitted, bench, origin, None if isinstance(sweeps, ImportedSweeps) else sweeps)
    more: dict[str, Any] = {"simulated": tuple(simulated), "previous": previous, "notes": notes, "imported": facts}
    return Calibrated(fitted.table, fitted.verdict, meaning, figure, **more)


def _read(
    source: Path, bench: Bench, s21: Meaning | None, setup: Setup, progress: Progress
) -> tuple[Sweeps, list[str]]:
    if not source.is_dir() and (not source.is_file() or TOUCHSTONE.fullmatch(source.suffix)):
        raise InputError(f"{source} is neither a folder nor a table. Name the folder that holds all Touchstone files.")
    if source.is_file() and calibration.is_journal(source):
        if s21 == "element" or replace(setup, insist=False, at_carrier=False) != Setup():
            raise InputError(f"{source} holds S21 summed over microstrips. Leave out the flags that describe files.")
        return calibration.read_campaign(source, bench)
    sweeps = calibration.import_sweeps(source, bench.array, setup, progress)
    if sweeps.training:
        if s21 == "element":
            raise InputError(f"{source} is a log of whole patterns, so no value is one element's. Leave out --s21.")
        return sweeps, []
    s21 = s21 or (None if source.is_dir() else "element")
    if setup.plate or is_reflection(sweeps.parameter):
        if s21 == "microstrip":
            raise InputError("a reflection is an element's own response, with no microstrip in it. Leave out --s21.")
        s21 = "element"
    return calibration.interpret(sweeps, bench.array, s21), []


def _notes(sweeps: ImportedSweeps, setup: Setup) -> tuple[str, ...]:
    notes = [f"{name}: {meaning}" for name, meaning in sweeps.names.items()]
    if len(notes) > _MOST_NAMES:
        notes[_MOST_NAMES:] = [f"… and {len(notes) - _MOST_NAMES} more files, which --json lists."]
    notes += sweeps.notes
    corrections = ["less the background"] * bool(setup.background) + ["with the plate as −1"] * bool(setup.plate)
    if not sweeps.summed:
        taken = f"{sweeps.parameter or 'Each value'} was taken as the element's own response"
        notes.append(f"{taken}, {', '.join(corrections) or 'as measured'}.")
    elif setup.background:
        notes.append("The background was subtracted.")
    if sweeps.scatter_db is not None:
        notes.append(f"Up to {sweeps.repeats} repeats were averaged. One scatters by {sweeps.scatter_db:.1f} dB.")
    return tuple(notes)


def _facts(sweeps: ImportedSweeps, setup: Setup) -> dict[str, Any]:
    found = {"parameter": sweeps.parameter or None, "repeats": sweeps.repeats, "repeat_scatter_db": sweeps.scatter_db}
    return found | {"background": setup.background, "plate": setup.plate, "names": dict(sweeps.names)}
