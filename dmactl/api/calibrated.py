"""Writing a calibration, whether it was measured or imported."""

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl.calibration import Fitted, Meaning, Verdict
from dmactl.core import (
    Bench,
    Calibration,
    InputError,
    warn,
)
from dmactl.formats import check_output, check_replaceable, write_calibration, write_figure
from dmactl.report.calibration_figure import draw_calibration


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A table that has been written, and how far it can be trusted."""

    table: Calibration
    verdict: Verdict
    s21: Meaning  # what S21 was taken for: an element's own response, or the sum over a microstrip
    figure: Path
    sweeps: Path | None = None  # the raw sweeps, if they were measured now
    simulated: tuple[str, ...] = ()  # of "array" and "VNA"


def checked_output(out: str | PathLike[str], source: Path | None) -> Path:
    path = Path(out)
    check_output(path, source)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: a calibration is a .npz or .mat file. Give --out a name such as cal.npz.")
    check_replaceable(path, "calibration")
    check_output(_figure_path(path), source)
    return path


def _figure_path(out: Path) -> Path:
    return out.with_suffix(".verdict.png")


def write_fitted(out: Path, fitted: Fitted, bench: Bench, origin: dict[str, Any]) -> Path:
    """The table and its figure, whose path is returned."""
    write_calibration(out, fitted.table, {**origin, "probe": bench.vna.probe.model_dump(), **asdict(fitted.verdict)})
    write_figure(_figure_path(out), draw_calibration(fitted, simulated=bool(origin["simulated"])))
    for message in fitted.verdict.warnings:
        warn(message)
    return _figure_path(out)
