"""`dmactl sound`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dmactl.cli.common import (
    DEFAULT_BENCH,
    BenchOption,
    CalibrationOption,
    JsonOption,
    Output,
    PortOption,
    SetOption,
    bench_from,
    next_command,
    port_flags,
    progress_bar,
)

if TYPE_CHECKING:
    from dmactl.measuring import Sounding
    from dmactl.store import SoundingPlan

# For each form of the command: the options that it needs, and the others that it takes.
_FORMS = {
    "sound": (("--out",), ("--captures", "--seed", "--calibration")),
    "sound --plan": (("--plan",), ("--captures", "--seed", "--calibration", "--sample-rate")),
    "sound --step": (("--plan",), ("--dwell",)),
    "sound --from": (("--plan", "--out", "--full-scale"), ("--from", "--calibration")),
}
_NEEDED = {
    "--out": "FILE, such as captures.npz",
    "--plan": "DIR, the folder that `dmactl sound --plan DIR` wrote",
    "--full-scale": "POWER: the power at a microstrip's output that is recorded as full scale, such as -30dBm. "
    "To measure it, feed a receiver a tone of known power, and subtract the dBFS that it shows",
}


def sound(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The captures file, such as captures.npz.")] = None,
    captures: Annotated[int | None, typer.Option(min=1, help="How many. Default: sounder.captures.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Seeds the probes, and a simulated channel.")] = None,
    calibration: CalibrationOption = None,
    port: PortOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a finished or a different file.")] = False,
    plan: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Alone: write a probe schedule and pilots for any radio.")
    ] = None,
    sample_rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="With --plan: the radios' sample rate. Default: the zmq sounder's, or 1MHz."),
    ] = None,
    step: Annotated[bool, typer.Option("--step", help="Step the array through --plan while a radio records.")] = False,
    dwell: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --step: how long to hold each pattern. Default: 50ms.")
    ] = None,
    recordings: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="PATH", help="A SigMF recording or archive of --plan, or a folder. Repeatable."),
    ] = None,
    full_scale: Annotated[
        str | None, typer.Option(metavar="POWER", help="With --from: the power that is recorded as full scale.")
    ] = None,
    bench: BenchOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Collect captures of the channel through probe patterns.

    Captures are saved as they arrive, and the same command continues a campaign that was stopped or killed.
    The array gets its previous codes back.

    \b
    With a radio that records by itself:
      dmactl sound --plan plan
      dmactl sound --plan plan --step
      dmactl sound --plan plan --from rx.sigmf-meta --full-scale -30dBm --out captures.npz
    """
    from dmactl import api
    from dmactl.api import import_recordings
    from dmactl.store import check_output

    form = "sound --step" if step else "sound --from" if recordings else "sound --plan" if plan else "sound"
    given = {"--out": out, "--captures": captures, "--seed": seed, "--calibration": calibration, "--plan": plan}
    others = {"--sample-rate": sample_rate, "--dwell": dwell, "--from": recordings or None, "--full-scale": full_scale}
    _check_options(form, [option for option, value in (given | others).items() if value is not None])
    flags = port_flags(port) | {"sounder.captures": captures, "calibration": calibration}
    settings, output = bench_from(bench, overrides, flags), Output(as_json)
    hint = partial(next_command, bench=bench, overrides=overrides, port=port)
    calibrated_hint = partial(hint, calibration=calibration)
    if out:
        check_output(out, bench or DEFAULT_BENCH)

    if plan and out and recordings and full_scale is not None:
        with progress_bar("Importing") as progress:
            sounding = import_recordings(
                settings, plan, recordings, out, full_scale=full_scale, overwrite=overwrite, progress=progress
            )
        _show_captures(sounding, out, output, calibrated_hint)
    elif plan and step:
        with progress_bar("Stepping") as progress:
            held = api.step_plan(settings, plan, dwell=dwell, overwrite=overwrite, progress=progress)
        seconds = held[-1, 1] - held[0, 0]
        output.say(f"Stepped through the plan in {seconds:.1f} s. The array has its previous codes back.")
        importing = hint(
            "sound", "--plan", plan, "--from", "RECORDING", "--full-scale", "POWER", "--out", "captures.npz"
        )
        output.say(f"Stop the recording. Next: {importing}", "dim")
        output.finish({"plan": plan, "steps": len(held), "seconds": seconds})
    elif plan:
        written = api.plan_sounding(settings, plan, sample_rate=sample_rate, seed=seed or 0, overwrite=overwrite)
        if settings.sounder_backend.sample_rate:
            next_step = f"Then start the receivers' flowgraph. Next: {calibrated_hint('doctor')}"
        else:
            next_step = f"Then start recording the outputs. Next: {hint('sound', '--plan', plan, '--step')}"
        _show_plan(written, plan, output, next_step)
    elif out:
        with progress_bar("Sounding") as progress:
            sounding = api.sound(settings, out, seed=seed or 0, overwrite=overwrite, progress=progress)
        _show_captures(sounding, out, output, calibrated_hint)


def _check_options(form: str, given: list[str]) -> None:
    from dmactl.errors import InputError

    needed, optional = _FORMS[form]
    if stray := [option for option in given if option not in needed + optional]:
        raise InputError(f"`dmactl {form}` does not take {stray[0]}. `dmactl sound --help` shows the forms.")
    if missing := [option for option in needed if option not in given]:
        raise InputError(f"`dmactl {form}` needs {missing[0]} {_NEEDED[missing[0]]}.")


def _show_captures(sounding: Sounding, out: Path, output: Output, hint: Callable[..., str]) -> None:
    count = len(sounding.captures.captures)
    earlier = f", {sounding.kept} of them from before" if sounding.kept else ""
    output.say(f"{out} holds {count} captures{earlier}. Simulated: {' and '.join(sounding.simulated) or 'nothing'}.")
    output.say(f"Next: {hint('estimate', out, '--out', 'csi.npz')}", "dim")
    output.finish({"out": out, "captures": count, "kept": sounding.kept, "simulated": sounding.simulated})


def _show_plan(plan: SoundingPlan, folder: Path, output: Output, next_step: str) -> None:
    from dmactl.settings import dbm_from_watts

    patterns, users, power_dbm = len(plan.codes), len(plan.pilots), dbm_from_watts(plan.antenna_power_w)
    output.say(f"{folder} holds a schedule of {patterns} probe patterns, and pilots for {users} users.")
    output.say(
        f"Have the users send their user*.sigmf-data in a loop, starting together, at {plan.sample_rate_hz / 1e6:g} "
        f"MS/s and {power_dbm:.1f} dBm from each antenna during its burst."
    )
    output.say(next_step, "dim")
    output.finish(
        {"plan": folder, "patterns": patterns, "sample_rate_hz": plan.sample_rate_hz, "antenna_power_dbm": power_dbm}
    )
