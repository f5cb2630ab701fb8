"""`dmactl set`, `steer` and `show`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from dmactl.cli.angles import parse_angle, parse_angles
from dmactl.cli.codebooks import show_beams, show_codebook
from dmactl.cli.common import Call, figure_choice, progress_bar
from dmactl.cli.push import show_frame, verdict


def set_bias(
    call: Annotated[Call, "port"],
    volts: Annotated[str | None, typer.Option(metavar="VOLTS", help="The bias, such as 3.5 or 3500mV.")] = None,
    code: Annotated[int | None, typer.Option("--code", "--state", help="A DAC code or a switch's state.")] = None,
    microstrip: Annotated[int | None, typer.Option(help="Only this microstrip, from 0. Default: all.")] = None,
    element: Annotated[int | None, typer.Option(help="Only this element of --microstrip, from 0.")] = None,
) -> None:
    """Bias one element, one microstrip or all, and verify it.

    The other elements stay as they are. Volts go to the nearest code, and outside array.bias they are refused.

    \b
      dmactl set --volts 3.5 --microstrip 2 --element 5
      dmactl set --code 128
      dmactl set --state 1 --microstrip 0
    """
    from dmactl import api

    frame = api.set_bias(call.bench(), volts=volts, code=code, microstrip=microstrip, element=element)
    show_frame(frame, verdict("Set", frame), call)


def steer(
    call: Annotated[Call, "calibration"],
    azimuth: Annotated[
        str | None,
        typer.Option(metavar="DEGREES", help="From the normal, towards higher element numbers."),
    ] = None,
    elevation: Annotated[
        str | None, typer.Option(metavar="DEGREES", help="Towards higher microstrip numbers. Default: 0.")
    ] = None,
    point: Annotated[
        str | None,
        typer.Option(metavar="ALONG,ACROSS,OUT", help="In place of angles: a point, from the array's centre."),
    ] = None,
    nulls: Annotated[
        list[str] | None,
        typer.Option("--null", metavar="AZIMUTH[,ELEVATION]", help="A direction to reject, in degrees. Repeatable."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: beam.npz, or codebook.npz.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Write the best design even if it misses the beam.")] = False,
) -> None:
    """Design a beam towards a direction or a near point, or a codebook of beams.

    The codes are optimised over the calibration, for the microstrips' outputs added together. No equipment is opened:
    `dmactl push` puts the design on the array. If the array cannot form the beam, this says why and writes nothing.
    A list of angles, or a range FIRST:LAST:STEP, makes a codebook. It leaves out the beams that cannot be formed.

    \b
      dmactl steer --azimuth 20 --null -30 --out beam.npz
      dmactl steer --point 5cm,0,30cm --out focus.npz
      dmactl steer --azimuth -30:30:10 --elevation 0,15 --out book.npz
    """
    from dmactl import api

    settings = call.bench()
    typed = {name: text for name, text in (("azimuth", azimuth), ("elevation", elevation)) if text is not None}
    angles: dict[str, Any] = {f"{name}_deg": parse_angles(f"--{name}", text) for name, text in typed.items()}
    nulls_deg = [[parse_angle("--null", angle) for angle in null.split(",")] for null in nulls or ()]
    options: dict[str, Any] = {"nulls_deg": nulls_deg, "seed": seed, "force": force}
    model = "The calibration" if settings.calibration else "With no calibration, the nominal element model"
    if point is None and any(mark in text for text in typed.values() for mark in ",:"):
        out = out or Path("codebook.npz")
        with progress_bar("Steering") as progress:
            found = api.steer_codebook(settings, out, progress=progress, **options | angles)
        call.say(f"{model} predicts:")
        return show_codebook(found, out, call)
    out, options = out or Path("beam.npz"), options | {name: each[0] for name, each in angles.items()}
    with progress_bar("Steering") as progress:
        beam = api.steer(settings, out, point=None if point is None else point.split(","), progress=progress, **options)
    quality = beam.quality
    distance = "" if beam.distance_m is None else f", {beam.distance_m:.3g} m away"
    in_dbi = "" if beam.gain_dbi is None else f"; {beam.gain_dbi:.1f} dBi"
    sidelobe = "none" if quality.sidelobe_db is None else f"{quality.sidelobe_db:.1f} dB"
    call.say(f"Aimed at {_direction(beam.azimuth_deg, beam.elevation_deg)}{distance}. {model} predicts:")
    call.say(f"  Peak      {_direction(quality.peak_azimuth_deg, quality.peak_elevation_deg)}")
    call.say(f"  Gain      {quality.gain_db:.1f} dB in SNR over one element{in_dbi}")
    if quality.beamwidth_deg is not None:
        call.say(f"  Width     {quality.beamwidth_deg:.1f}° in azimuth, at half power")
    call.say(f"  Sidelobe  {sidelobe}")
    for edge in beam.squint:
        moved = f"{edge.azimuth_deg:+z.1f}° in azimuth, {edge.elevation_deg:+z.1f}° in elevation"
        call.say(f"  Squint    {moved} and {edge.gain_db:+z.1f} dB at {edge.frequency_hz / 1e9:.6g} GHz")
    if not beam.squint:
        call.say("  Squint    unknown: the calibration does not reach the edges of link.bandwidth")
    for null, depth_db in zip(beam.nulls_deg, quality.nulls_db, strict=True):
        call.say(f"  Null      {depth_db:.1f} dB at {_direction(*null)}")
    call.say(f"Wrote {out}.")
    call.say(f"Look: {call.next('show', out)}\nNext: {call.next('push', out)}", "dim")
    return call.finish({"out": out, **beam.facts(), "codes": beam.design.codes})


def _direction(azimuth_deg: float, elevation_deg: float) -> str:
    return f"azimuth {azimuth_deg:z.1f}°, elevation {elevation_deg:z.1f}°"


def show(
    call: Annotated[Call, "calibration"],
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file of dmactl's, or a run's, study's or plan's folder.")
    ],
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .pdf or .svg. Default: NAME.show.png beside FILE.")
    ] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Print the summary alone.")] = False,
) -> None:
    """Summarise and draw any file that dmactl wrote.

    A calibration, captures, statistics, a design, a codebook, a sounding plan, sweeps, a run, a study or a bench. For a
    design, the figure has the bias map and the beams. Sizes come from the file; the bench gives the spacings and the
    mutual coupling where the file lacks them.
    """
    from dmactl import api

    summary = api.show(path, call.bench(), figure=figure_choice(figure, no_figure))
    call.say(f"{path}: {summary.kind}", "bold")
    facts = {name: value for name, value in summary.facts.items() if value not in (None, [], ())}
    table = facts.pop("table", None)
    for name, value in facts.items():
        call.say(f"  {_label(name):{max(map(len, map(_label, facts)))}}  {_readable(value, name.endswith('_hz'))}")
    if table:
        show_beams(table, call)
    if summary.figure:
        call.say(f"Figure: {summary.figure}")
    call.finish({"file": path, "kind": summary.kind, **summary.facts, "figure": summary.figure})


_UNITS = {"hz": "MHz", "db": "dB", "dbm": "dBm", "deg": "degrees", "m": "m", "s": "s"}
_WORDS = {"users": "users'", "outputs": "outputs'", "microstrips": "microstrips'", "snr": "SNR", "nmse": "NMSE"}


def _label(name: str) -> str:
    """A fact's JSON key in words: "users_gain_db" is "users' gain (dB)"."""
    *words, last = name.split("_")
    ending = "EE (Mbit/J)" if last == "ee" else f"({_UNITS[last]})" if last in _UNITS else last
    return " ".join([*(_WORDS.get(word, word) for word in words), ending])


def _readable(value: object, in_hertz: bool) -> str:
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple) for item in value)
        return ("; " if nested else ", ").join(_readable(item, in_hertz) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) or (in_hertz and isinstance(value, int)):
        return f"{value / 1e6:.9g}" if in_hertz else f"{value:z.4g}"
    return "".join(character if character.isprintable() else " " for character in str(value))
