"""`dmactl calibrate`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.calibrate_check import report_check
from dmactl.cli.calibrate_summary import summarise
from dmactl.cli.common import Call, console, discard_type_ahead, progress_bar, wait_for_enter
from dmactl.errors import DmactlError, InputError

if TYPE_CHECKING:
    from dmactl.model import Progress
    from dmactl.settings import Bench


class S21(StrEnum):
    element = "element"
    microstrip = "microstrip"


def calibrate(
    call: Call,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The calibration to write, such as cal.npz.")] = None,
    check: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Say if this calibration still holds. Exit status 1 if not.")
    ] = None,
    update: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Refit this calibration from a few sweeps, into --out.")
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="PATH", help="Import a folder or a file of sweeps, or a log of patterns, instead."
        ),
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(metavar="HZ", help="The frequency, such as 5.8GHz. Default: array.frequency.")
    ] = None,
    s21: Annotated[
        S21 | None,
        typer.Option(
            "--s21", help="With --from: S21 is an element's own response, or its microstrip's sum. Default: detected."
        ),
    ] = None,
    parameter: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="With --from: the S-parameter to read, such as S11. Default: S21, if measured."
        ),
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from: a sweep of the empty range, to subtract.")
    ] = None,
    plate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from: a sweep of a metal plate, which sets the scale.")
    ] = None,
    names: Annotated[
        str | None,
        typer.Option(metavar="PATTERN", help="With --from: how the files are named, as in k{microstrip}_{volts}V."),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --from: the response in a MAT, NPZ or HDF5 file.")
    ] = None,
    axes: Annotated[
        str | None, typer.Option(metavar="ORDER", help="Its axes: B biases or P patterns, F, K, L, and R repeats.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--as", metavar="codes|volts", help="With --from: what a log's patterns are in.")
    ] = None,
    insist: Annotated[bool, typer.Option("--insist", help="Write what was refused as wrong.")] = False,
    points: Annotated[int | None, typer.Option(metavar="N", help="Sweeps for each element. Default: 12.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the random patterns, and the twin's noise.")] = 0,
    restart: Annotated[bool, typer.Option("--restart", help="Discard an unfinished calibration's sweeps.")] = False,
) -> None:
    """Measure or import what the bias codes do, or check and update that.

    A measurement keeps the model, table or coupled network, that predicts held-out patterns better.
    Measuring saves every sweep, so the same command continues after an interruption. It leaves the array safe.
    """
    from dmactl import api
    from dmactl.api import import_calibration

    described: dict[str, Any] = {"s21": s21 and s21.value, "parameter": parameter}
    described |= {"background": background, "plate": plate, "names": names, "variable": variable, "axes": axes}
    described |= {"unit": unit}
    if source is None and (given := [name for name, value in described.items() if value is not None]):
        raise InputError(f"--{given[0].replace('unit', 'as')} describes imported files. Give --from, or leave it out.")
    if source is not None and (points is not None or restart):
        raise InputError("--points and --restart are for measuring. Leave them out with --from.")
    if (earlier := check or update) is not None:
        others = {"--from": source, "--points": points, "--restart": restart or None, "--insist": insist or None}
        others |= {"--update": update, "--out": out} if check else {}
        if given := [flag for flag, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} does not go with {'--check' if check else '--update'}. Leave one out.")
    if out is None and check is None:
        raise InputError("--out is missing. Name the calibration to write, such as --out cal.npz.")
    bench = call.bench({"array.frequency": frequency})
    if earlier is not None:
        _recheck(call, bench, earlier, out, seed)
        return
    assert out is not None
    with progress_bar("Reading" if source else "Sweeping") as progress, progress_bar("Fitting") as fit_progress:
        options: dict[str, Any] = {"progress": progress, "fit_progress": fit_progress, "insist": insist}
        if source is not None:
            done = import_calibration(bench, source, out, at_carrier=frequency is not None, **options | described)
        else:
            options |= {"seed": seed, "restart": restart} | ({} if points is None else {"points": points})
            try:
                done = api.calibrate(bench, out, move_cable=lambda strip: ask_for_cable(strip, progress), **options)
            except KeyboardInterrupt:
                raise DmactlError("interrupted. The sweeps so far are saved: the same command continues.") from None
    summarise(call, done, bench, out)


def _recheck(call: Call, bench: Bench, earlier: Path, out: Path | None, seed: int) -> None:
    """An update of that calibration, or with no `out`, a check."""
    from dmactl import api

    with progress_bar("Sweeping") as progress:
        options: dict[str, Any] = {"seed": seed, "progress": progress}
        options["move_cable"] = lambda strip: ask_for_cable(strip, progress)
        if out is None:
            report_check(call, api.check_calibration(bench, earlier, **options), earlier)
        else:
            summarise(call, api.update_calibration(bench, earlier, out, **options), bench, out)


def ask_for_cable(strip: int, progress: Progress) -> None:
    progress(0, 0)  # takes the bar off the screen
    discard_type_ahead()
    console(stderr=True).print(f"The array is safe. Connect the VNA's port 2 to microstrip {strip}, then press Enter.")
    if not wait_for_enter():
        raise DmactlError(
            f"nobody confirmed that the cable is on microstrip {strip}: there is no input. Run the same command in a "
            "terminal to continue, or set vna.microstrip_switch."
        )
