"""`dmactl pattern`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dmactl.cli.angles import parse_angles
from dmactl.cli.calibrate import ask_for_cable
from dmactl.cli.common import Call, figure_choice, progress_bar
from dmactl.cli.levels import AskOption, ProgramOption, source_flags, typed_source
from dmactl.errors import DmactlError, InputError


class By(StrEnum):
    vna = "vna"
    power = "power"
    none = "none"


def pattern(
    call: Annotated[Call, "calibration"],
    beams: Annotated[Path, typer.Argument(metavar="FILE", help="A codebook, or one design.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")] = Path("pattern.csv"),
    angles: Annotated[
        str, typer.Option(metavar="FIRST:LAST:STEP", help="Azimuths in degrees: a range or a list.")
    ] = "-60:60:2",
    by: Annotated[
        By | None, typer.Option(help="What measures; none only predicts. Default: the VNA, or else the power sounder.")
    ] = None,
    readings: Annotated[
        int | None, typer.Option(metavar="N", help="Readings to average at each point. Default: 1, or 4 of a power.")
    ] = None,
    program: ProgramOption = None,
    ask: AskOption = False,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="The figure. Default: beside --out.")] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Draw no figure.")] = False,
    restart: Annotated[bool, typer.Option("--restart", help="Discard an unfinished scan.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the twin's noise.")] = 0,
) -> None:
    """Predict beams' antenna patterns, and measure them on a turntable.

    Every angle is saved, so the same command continues after an interruption.
    """
    from dmactl import api

    if (ask or program is not None) and by not in (None, By.power):
        raise InputError(f"--program and --ask give a power, which contradicts --by {by}.")
    azimuths, drawing = parse_angles("--angles", angles), figure_choice(figure, no_figure)
    bench = call.bench(source_flags(program, ask))
    with progress_bar("Scanning") as progress:
        try:
            done = api.pattern(
                bench,
                beams,
                out,
                azimuths_deg=azimuths,
                by=by.value if by else None,
                readings=1 if ask and readings is None else readings,
                source=typed_source(bench, program, ask),
                figure=drawing,
                restart=restart,
                seed=seed,
                move_cable=lambda strip: ask_for_cable(strip, progress),
                progress=(lambda done, total: None) if ask else progress,
            )
        except KeyboardInterrupt:
            raise DmactlError("interrupted. The angles so far are saved: the same command continues.") from None

    summaries = [done.summary(beam) for beam in range(len(done.names))]
    call.say("peak: predicted  measured   difference: rms  worst" if done.measured else " predicted peak", "bold")
    for name, summary in zip(done.names, summaries, strict=True):
        layouts = ("{:g}°", 15), ("{:g}°", 10), ("{:.2f} dB", 18), ("{:.2f}", 7)
        cells = [
            ("-" if value is None else layout.format(value)).rjust(width)
            for value, (layout, width) in zip(summary.values(), layouts, strict=True)
        ]
        call.say(f"{''.join(cells if done.measured else cells[:1])}  {name}")
    place = "the far field" if done.distance_m is None else f"the probe antenna's {done.distance_m:.3g} m"
    call.say(f"The prediction is for {place}.")
    if done.measured:
        means = {"vna": "the VNA", "power": "the power source"}[done.by]
        call.say(
            f"Measured by {means}. Differences are down to 15 dB below each peak, less one offset of "
            f"{done.offset_db:+z.1f} dB. Simulated: {', '.join(done.simulated) or 'nothing'}."
        )
    elif by is None:
        call.say("Nothing was measured: that needs a `turntable` in the bench.")
    call.say(f"Wrote {out}" + (f" and {done.figure}." if done.figure else "."))
    facts = {key: getattr(done, key) for key in ("figure", "by", "distance_m", "offset_db", "simulated")}
    call.finish({"out": out, **facts, "beams": [{"beam": beam, **each} for beam, each in enumerate(summaries)]})
