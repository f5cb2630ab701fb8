"""`dmactl calibrate`."""

from __future__ import annotations

import sys
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import BenchOption, JsonOption, Output, SetOption, bench_from, console, progress_bar

if TYPE_CHECKING:
    from dmactl.api.calibrate import Calibrated
    from dmactl.core import Bench, Progress


class S21(StrEnum):
    element = "element"
    microstrip = "microstrip"


def calibrate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table to write, such as cal.npz.")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR|CSV", help="Import Touchstone files, a CSV or saved sweeps instead."),
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(metavar="HZ", help="The table's frequency, such as 5.8GHz. Default: array.frequency.")
    ] = None,
    s21: Annotated[
        S21 | None,
        typer.Option(
            "--s21", help="With --from: S21 is an element's own response, or its microstrip's sum. Default: detected."
        ),
    ] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="Bias points for each element. Default: 12.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the random patterns, and the twin's noise.")] = 0,
    restart: Annotated[bool, typer.Option("--restart", help="Discard an unfinished calibration's sweeps.")] = False,
    bench_file: BenchOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure or import each element's response to its bias.

    Measuring saves every sweep, so the same command continues after an interruption. It leaves the array safe.
    """
    from dmactl.api import calibrate as api
    from dmactl.core import DmactlError, InputError

    if source is None and s21 is not None:
        raise InputError("--s21 describes imported files. Give --from, or leave it out.")
    if source is not None and (points is not None or restart):
        raise InputError("--points and --restart are for measuring. Leave them out with --from.")
    bench = bench_from(bench_file, overrides, {"array.frequency": frequency})
    with progress_bar("Reading" if source else "Sweeping") as progress, progress_bar("Fitting") as fit_progress:
        options: dict[str, Any] = {"progress": progress, "fit_progress": fit_progress}
        if source is not None:
            options["s21"] = s21 and s21.value
            done = api.import_calibration(bench, source, out, **options)
        else:
            options |= {"seed": seed, "restart": restart} | ({} if points is None else {"points": points})
            try:
                done = api.calibrate(bench, out, move_cable=lambda strip: _ask_for_cable(strip, progress), **options)
            except KeyboardInterrupt:
                raise DmactlError("interrupted. The sweeps so far are saved: the same command continues.") from None
    _report(Output(as_json), done, bench, out)


def _ask_for_cable(strip: int, progress: Progress) -> None:
    from dmactl.core import DmactlError

    progress(0, 0)  # takes the bar off the screen
    _discard_type_ahead()
    console(stderr=True).print(f"The array is safe. Connect the VNA's port 2 to microstrip {strip}, then press Enter.")
    if sys.stdin is None or not sys.stdin.readline():
        raise DmactlError(
            f"nobody confirmed that the cable is on microstrip {strip}: there is no input. Run the same command in a "
            "terminal to continue, or set vna.microstrip_switch."
        )


def _discard_type_ahead() -> None:
    """An Enter pressed twice must not answer the next prompt. Piped answers are deliberate, and stay."""
    if sys.stdin is None or not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _report(output: Output, done: Calibrated, bench: Bench, out: Path) -> None:
    table, verdict, array = done.table, done.verdict, bench.array
    alike = table.response.shape[:2] != array.shape
    elements = "all elements alike" if alike else f"{array.microstrips} × {array.elements} elements"
    output.say(f"Wrote {out}: {elements} at {array.frequency / 1e9:.9g} GHz.")
    covered = f"Codes {table.codes[0]} to {table.codes[-1]} ({table.volts[0]:.4g} to {table.volts[-1]:.4g} V)."
    if left_out := array.bias.top_code + 1 - len(table.codes):
        covered += f" The other {left_out} are outside the measured range, so they are left out."
    output.say(covered)
    if done.simulated:
        output.say(f"Simulated: {' and '.join(done.simulated)}. This table describes no real array.", style="yellow")
    if done.s21 == "element":
        output.say("S21 was taken as the element's own response, as measured.")
    else:
        output.say("S21 was taken as a microstrip's sum: the other elements and the probe's path were removed.")
    error = "unknown" if verdict.holdout_nmse_db is None else f"{verdict.holdout_nmse_db:.1f} dB"
    output.say(f"Held-out error: {error} ({verdict.holdout_method}).")
    output.say(f"Fitted as a resonance: {verdict.resonant}. Interpolated: {verdict.interpolated}.")
    least = "" if alike else f" (the least is {verdict.least_phase_coverage_deg:.0f}°)"
    output.say(f"Phase coverage: {verdict.phase_coverage_deg:.0f}°{least}.")
    output.say(f"Figure: {done.figure}." + (f" Raw sweeps: {done.sweeps}." if done.sweeps else ""))

    keys = {
        "calibration": str(out),
        **({} if alike else {"array.microstrips": array.microstrips, "array.elements": array.elements}),
        "array.frequency": f"{array.frequency / 1e9:.12g}GHz",
        "array.bias.bits": array.bias.bits,
        "array.bias.min": f"{array.bias.min:.12g}V",
        "array.bias.max": f"{array.bias.max:.12g}V",
    }
    output.say("To use it, the bench needs these keys, in its file or each after --set:")
    output.say("\n".join(f"  {key}={value}" for key, value in keys.items()))
    files = {"out": out, "figure": done.figure, "sweeps": done.sweeps}
    output.finish({**asdict(verdict), **files, "s21": done.s21, "simulated": done.simulated, "bench_keys": keys})
