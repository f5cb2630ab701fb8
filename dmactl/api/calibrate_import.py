"""`dmactl calibrate --from`: from sweeps taken earlier to a calibration with its verdict."""

from os import PathLike
from pathlib import Path

from dmactl import calibration
from dmactl.api.calibrated import Calibrated, checked_output, write_fitted
from dmactl.calibration import Meaning, Sweeps
from dmactl.core import (
    Bench,
    InputError,
    Progress,
    no_progress,
)


def import_calibration(
    bench: Bench,
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    s21: Meaning | None = None,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Write the table for `array.frequency` from a folder of Touchstone files, a CSV, or sweeps that `calibrate` saved.

    `s21` says what files that name their element hold; by default the data decide. No equipment is opened.
    """
    source = Path(source)
    if s21 not in (None, "element", "microstrip"):
        raise InputError(f"s21 is '{s21}'. Write 'element' or 'microstrip', or leave it out.")
    if not source.exists():
        raise InputError(f"{source} does not exist. Name a folder of Touchstone files, or a CSV.")
    out = checked_output(out, source)
    sweeps, simulated = _read(source, bench, s21, progress)
    try:
        fitted = calibration.fit_table(sweeps, bench, fit_progress)
    except InputError as fault:
        raise InputError(f"{source}: {fault}") from None
    meaning: Meaning = "microstrip" if sweeps.summed else "element"
    figure = write_fitted(out, fitted, bench, {"source": source, "s21": meaning, "simulated": simulated})
    return Calibrated(fitted.table, fitted.verdict, meaning, figure, simulated=tuple(simulated))


def _read(source: Path, bench: Bench, s21: Meaning | None, progress: Progress) -> tuple[Sweeps, list[str]]:
    if source.is_dir():
        return calibration.interpret(calibration.import_folder(source, bench.array, progress), bench.array, s21), []
    if not source.is_file() or source.suffix.lower() in (".s1p", ".s2p", ".npz", ".zip"):
        raise InputError(f"{source} is neither a folder nor a CSV. Name the folder that holds all Touchstone files.")
    if calibration.is_journal(source):
        if s21 == "element":
            raise InputError(f"{source} holds sums over microstrips. Leave out --s21.")
        return calibration.read_campaign(source, bench)
    return calibration.interpret(calibration.import_csv(source, bench.array), bench.array, s21 or "element"), []
