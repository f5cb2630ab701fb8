"""`dmactl estimate`: from files of snapshots or of captures to a statistics file and its figure."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.inputs import bench_files, load_csi, sounding_origin
from dmactl.calibration import nominal_calibration
from dmactl.csi import Quality, fit_band_snapshots, fit_captures, fit_snapshots
from dmactl.errors import InputError, warn
from dmactl.model import BandChannel, Captures, Progress, Statistics, join_captures, no_progress
from dmactl.readers import MOST_VALUES, read_provenance
from dmactl.report import draw_statistics
from dmactl.settings import Bench
from dmactl.store import check_figure, check_output, check_replaceable, read_calibration, write_figure, write_statistics

_MOST_POOLED_VALUES = 2 * MOST_VALUES


@dataclass(frozen=True, eq=False)
class Estimated:
    """Statistics that have been written, and how far they can be trusted."""

    statistics: Statistics
    quality: Quality | None  # None for a single snapshot
    warnings: tuple[str, ...]
    kind: str  # what they came from: "snapshots" or "captures"
    count: int  # of those
    simulated: tuple[str, ...]  # the parts of the equipment that the files say were simulated
    figure: Path | None
    warning_codes: tuple[str, ...] = ()  # a stable name for each of `warnings`
    usable: bool = True  # false if the estimate failed its own checks
    left_out: tuple[int, ...] = ()  # outlying captures, counted through the files in order
    still_share: np.ndarray | None = None  # [U] of each user's power that holds still, for wideband captures


def estimate(
    bench: Bench,
    sources: str | PathLike[str] | Iterable[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    figure: str | PathLike[str] | bool = True,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
    subcarrier_spacing_hz: float | None = None,
    progress: Progress = no_progress,
) -> Estimated:
    """Pool the snapshots, or the captures, in one file or several, and write their statistics to `out`.

    figure: a .png, .pdf or .svg file; True is a .png named after `out`, and False is none.
    variable, axes, path_loss_db: how to read snapshots. An F in `axes` is subcarriers, which count as snapshots.
    subcarrier_spacing_hz: keeps them apart instead, so that designs from these statistics are for the band.
    Each of the result's `warnings` is also issued as a DmactlWarning. An estimate that is not `usable` never
    replaces a file: InputError if `out` exists.
    """
    paths = [Path(sources)] if isinstance(sources, str | PathLike) else [Path(source) for source in sources]
    if not paths:
        raise InputError("there is nothing to estimate from. Name a file of snapshots or of captures.")
    inputs = [*paths, *bench_files(bench)]
    check_output(out, *inputs)
    figure_path = _checked_figure(figure, Path(out), inputs)
    check_replaceable(out, "statistics")
    parts = _read_all(
        paths, bench, subcarrier_spacing_hz, {"variable": variable, "axes": axes, "path_loss_db": path_loss_db}
    )
    sounded = sounding_origin(bench, paths)
    if isinstance(parts[0], Captures):
        captures = join_captures(parts)
        if len(sounded["tables"]) > 1:
            warn("these captures were sounded through different calibrations, so they disagree on the channel.")
        kind, count, fit = "captures", len(captures.captures), fit_captures(captures, bench, progress=progress)
    elif isinstance(parts[0], BandChannel):
        if not all(np.array_equal(part.frequencies_hz, parts[0].frequencies_hz) for part in parts):
            raise InputError("these files do not hold the same subcarriers. Give files of one set-up.")
        band = BandChannel(parts[0].frequencies_hz, np.concatenate([part.snapshots for part in parts]))
        kind, count, fit = "snapshots", len(band.snapshots), fit_band_snapshots(band, bench.system)
    else:
        snapshots = np.concatenate(parts) if len(parts) > 1 else parts[0]
        kind, count, fit = "snapshots", len(snapshots), fit_snapshots(snapshots, bench.system)
    for message in fit.warnings:
        warn(message)
    if not fit.usable and Path(out).is_file() and Path(out).stat().st_size:
        raise InputError(
            f"the estimate failed its own checks, so {out} was left as it is. Mend what the warnings name and sound "
            "again, or give a new name to --out to look at this estimate."
        )

    simulated = tuple(sorted({part for path in paths for part in _simulated_parts(path)}))
    origin = {"sources": [path.name for path in paths], kind: count, "simulated": simulated, "warnings": fit.warnings}
    origin |= {
        "warning_codes": fit.warning_codes,
        "usable": fit.usable,
        "left_out": fit.left_out,
        "path_loss_db": path_loss_db,
        "array_shape": bench.array.shape,
        "array_spacings": (bench.array.microstrip_spacing, bench.array.element_spacing),
    }
    write_statistics(out, fit.statistics, origin | sounded)
    if figure_path is not None:
        title = f"Channel statistics from {count} {kind}{' (simulated)' if simulated else ''}"
        write_figure(figure_path, draw_statistics(fit.statistics, bench, title))
    checks = fit.warning_codes, fit.usable, fit.left_out, fit.still_share
    return Estimated(fit.statistics, fit.quality, fit.warnings, kind, count, simulated, figure_path, *checks)


def _checked_figure(figure: str | PathLike[str] | bool, out: Path, inputs: Sequence[Path | None]) -> Path | None:
    if figure is False:
        return None
    path = out.with_suffix(".png") if figure is True else Path(figure)
    if path.resolve() == out.resolve():
        raise InputError(f"{out} would hold both the statistics and the figure. Name the statistics such as csi.npz.")
    check_figure(path, *inputs)
    return path


def _read_all(paths: Sequence[Path], bench: Bench, spacing_hz: float | None, options: dict[str, Any]) -> list[Any]:
    """Every file's snapshots, or every file's captures."""
    parts: list[np.ndarray | BandChannel | Captures] = []
    seen: dict[bytes, Path] = {}
    total = 0
    for path in paths:
        part = load_csi(bench, path, spacing_hz, **options)
        if isinstance(part, Statistics):
            raise InputError(f"{path} holds statistics already. Give it to `dmactl optimize`.")
        if parts and isinstance(part, Captures) != isinstance(parts[0], Captures):
            raise InputError(f"of {paths[0]} and {path}, one holds snapshots and one captures. Give files of one kind.")
        values = part.snapshots if isinstance(part, BandChannel) else part
        values = values.captures if isinstance(values, Captures) else values
        # A repeat would be held out from itself, and so pass for proof of a good fit.
        mark = hashlib.sha256(values.tobytes()).digest()
        if mark in seen:
            warn(f"{path} holds the same data as {seen[mark]}, so it is counted once.")
            continue
        seen[mark] = path
        total += values.size + (part.probes.size if isinstance(part, Captures) else 0)
        if total > _MOST_POOLED_VALUES:
            raise InputError(f"the files up to {path} hold more than {_MOST_POOLED_VALUES:,} numbers. Give fewer.")
        parts.append(part)
    return parts


def _simulated_parts(path: Path) -> list[str]:
    parts = read_provenance(path).get("simulated")
    return [str(part) for part in parts] if isinstance(parts, list) else []


def sounding_calibration(bench: Bench, paths: Sequence[Path]) -> Path | None:
    """The calibration file that these captures were sounded through; None for snapshots and the nominal model.

    It is known by its contents: where the captures name it, beside them, or here. Failing that, a name to fill in.
    """
    tables = sounding_origin(bench, paths)["tables"]
    if not tables or nominal_calibration(bench.array).fingerprint in tables:
        return None
    named = [Path(name) for path in paths if isinstance(name := read_provenance(path).get("calibration_file"), str)]
    folders = dict.fromkeys([*(path.parent for path in paths), Path()])
    for path in (*named, *(near for folder in folders for near in sorted(folder.glob("*.npz")))):
        with suppress(InputError):
            if read_calibration(path).for_array(bench.array).fingerprint in tables:
                return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return Path("CALIBRATION")
