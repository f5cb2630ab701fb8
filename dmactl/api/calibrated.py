"""Writing a calibration, whether it was measured or imported."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl.calibration import Fitted, Meaning, Sweeps, Verdict, reference_arrays
from dmactl.errors import InputError, warn
from dmactl.model import Calibration
from dmactl.report import draw_calibration
from dmactl.settings import Bench
from dmactl.store import check_output, check_replaceable, copy_file, holds_anything, write_calibration, write_figure


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A calibration that has been written, and how far it can be trusted."""

    table: Calibration  # of either model
    verdict: Verdict
    s21: Meaning  # what S21 was taken for: an element's own response, or the sum over a microstrip
    figure: Path
    sweeps: Path | None = None  # the raw sweeps, if they were measured now
    simulated: tuple[str, ...] = ()  # of "array" and "VNA"
    previous: Path | None = None  # where the calibration that this one replaced is kept
    notes: tuple[str, ...] = ()  # how imported files were read, or what an update found, as sentences
    imported: Mapping[str, Any] = field(default_factory=dict)  # the same as figures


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


def sweeps_path(out: Path) -> Path:
    return out.with_suffix(".sweeps.sqlite")


def keep_previous(out: Path, *, with_sweeps: bool = False) -> Path | None:
    """Copy the files that a new calibration will replace, which cost bench time. Returns the calibration's copy."""

    def files(calibration: Path) -> list[Path]:
        return [calibration, _figure_path(calibration), sweeps_path(calibration)]

    names = (out.with_suffix(f".previous-{number}{out.suffix}") for number in count(1))
    kept = next(name for name in names if not any(path.exists() for path in files(name)))
    for old, copy in list(zip(files(out), files(kept), strict=True))[: 3 if with_sweeps else 2]:
        if holds_anything(old):
            copy_file(old, copy)
    return kept if kept.exists() else None


def write_fitted(out: Path, fitted: Fitted, bench: Bench, origin: dict[str, Any], sweeps: Sweeps | None = None) -> Path:
    """The calibration and its figure, whose path is returned. Of our own `sweeps`, it keeps some for a check."""
    provenance = {**origin, "probe": bench.vna.probe.model_dump(), **asdict(fitted.verdict)}
    write_calibration(out, fitted.table, provenance, beside=reference_arrays(sweeps) if sweeps else None)
    write_figure(_figure_path(out), draw_calibration(fitted, simulated=bool(origin["simulated"])))
    for message in fitted.verdict.warnings:
        warn(message)
    return _figure_path(out)
