"""`dmactl sound`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dmactl.cli.common import DEFAULT_BENCH, Call, progress_bar
from dmactl.errors import InputError

if TYPE_CHECKING:
    from dmactl.measuring import Sounding
    from dmactl.store import SoundingPlan

# For each form of the command: the options that it needs, and the others that it takes.
_FORMS = {
    "sound": (("--out",), ("--captures", "--seed", "--calibration")),
    "sound --plan": (("--plan",), ("--captures", "--seed", "--calibration", "--sample-rate")),
    "sound --step": (("--plan",), ("--dwell", "--calibration")),
    "sound --from": (("--plan", "--out", "--full-scale"), ("--from", "--calibration", "--names", "--insist")),
}
_NEEDED = {
    "--out": "FILE, such as captures.npz",
    "--plan": "DIR, the folder that `dmactl sound --plan DIR` wrote",
    "--full-scale": "POWER: the power at a microstrip's output that is recorded as full scale, such as -30dBm. "
    "To measure it, feed a receiver a tone of known power, and subtract the dBFS that it shows",
}


def sound(
    call: Annotated[Call, "port", "calibration"],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The captures file, such as captures.npz.")] = None,
    captures: Annotated[int | None, typer.Option(min=1, help="How many. Default: sounder.captures.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Seeds the probes, and a simulated channel.")] = None,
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
        typer.Option("--from", metavar="PATH", help="SigMF or a .npy recorded of --plan, or a folder. Repeatable."),
    ] = None,
    full_scale: Annotated[
        str | None, typer.Option(metavar="POWER", help="With --from: the power that is recorded as full scale.")
    ] = None,
    names: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="With --from: the files' names, as in rx_{pattern}_{output}.")
    ] = None,
    insist: Annotated[bool, typer.Option("--insist", help="With --from: pass over metadata that was refused.")] = False,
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
    given = {"--out": out, "--captures": captures, "--seed": seed, "--calibration": call.calibration, "--plan": plan}
    others = {"--sample-rate": sample_rate, "--dwell": dwell, "--from": recordings or None, "--full-scale": full_scale}
    told = {"--names": names, "--insist": insist or None}
    _check_options(form, [option for option, value in (given | others | told).items() if value is not None])
    settings = call.bench({"sounder.captures": captures})
    if out:
        check_output(out, call.bench_file or DEFAULT_BENCH)

    if plan and out and recordings and full_scale is not None:
        with progress_bar("Importing") as progress:
            sounding = import_recordings(
                settings,
                plan,
                recordings,
                out,
                full_scale=full_scale,
                names=names,
                insist=insist,
                overwrite=overwrite,
                progress=progress,
            )
        _show_captures(sounding, out, call)
    elif plan and step:
        with progress_bar("Stepping") as progress:
            held = api.step_plan(settings, plan, dwell=dwell, overwrite=overwrite, progress=progress)
        seconds = held[-1, 1] - held[0, 0]
        call.say(f"Stepped through the plan in {seconds:.1f} s. The array has its previous codes back.")
        importing = call.next(
            "sound", "--plan", plan, "--from", "RECORDING", "--full-scale", "POWER", "--out", "captures.npz"
        )
        call.say(f"Stop the recording. Next: {importing}", "dim")
        call.finish({"plan": plan, "steps": len(held), "seconds": seconds})
    elif plan:
        written = api.plan_sounding(settings, plan, sample_rate=sample_rate, seed=seed or 0, overwrite=overwrite)
        if settings.sounder_backend.sample_rate:
            next_step = f"Then start the receivers' flowgraph. Next: {call.next('doctor')}"
        else:
            next_step = f"Then start recording the outputs. Next: {call.next('sound', '--plan', plan, '--step')}"
        _show_plan(written, plan, call, next_step)
    elif out:
        with progress_bar("Sounding") as progress:
            sounding = api.sound(settings, out, seed=seed or 0, overwrite=overwrite, progress=progress)
        _show_captures(sounding, out, call)


def _check_options(form: str, given: list[str]) -> None:
    needed, optional = _FORMS[form]
    if stray := [option for option in given if option not in needed + optional]:
        raise InputError(f"`dmactl {form}` does not take {stray[0]}. `dmactl sound --help` shows the forms.")
    if missing := [option for option in needed if option not in given]:
        raise InputError(f"`dmactl {form}` needs {missing[0]} {_NEEDED[missing[0]]}.")


def _show_captures(sounding: Sounding, out: Path, call: Call) -> None:
    for note in sounding.notes:
        call.say(note)
    count = len(sounding.captures.captures)
    earlier = f", {sounding.kept} of them from before" if sounding.kept else ""
    call.say(f"{out} holds {count} captures{earlier}. Simulated: {' and '.join(sounding.simulated) or 'nothing'}.")
    call.say(f"Next: {call.next('estimate', out, '--out', 'csi.npz')}", "dim")
    call.finish({"out": out, "captures": count, "kept": sounding.kept, "simulated": sounding.simulated})


def _show_plan(plan: SoundingPlan, folder: Path, call: Call, next_step: str) -> None:
    from dmactl.settings import dbm_from_watts

    patterns, users, power_dbm = len(plan.codes), len(plan.pilots), dbm_from_watts(plan.antenna_power_w)
    kind = f"OFDM pilots on {plan.pilots.shape[3]} subcarriers" if plan.pilots.ndim == 4 else "pilots"
    call.say(f"{folder} holds a schedule of {patterns} probe patterns, and {kind} for {users} users.")
    call.say(
        f"Have the users send their user*.sigmf-data in a loop, starting together, at {plan.sample_rate_hz / 1e6:g} "
        f"MS/s and {power_dbm:.1f} dBm from each antenna during its burst."
    )
    call.say(next_step, "dim")
    call.finish(
        {"plan": folder, "patterns": patterns, "sample_rate_hz": plan.sample_rate_hz, "antenna_power_dbm": power_dbm}
    )
