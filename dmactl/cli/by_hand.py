"""`dmactl set`, `steer` and `show`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from dmactl.cli.common import Call, figure_choice, progress_bar
from dmactl.cli.push import show_frame, verdict
from dmactl.errors import InputError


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
        str | None, typer.Option(metavar="DEGREES", help="From the normal, towards higher element numbers.")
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
    out: Annotated[Path, typer.Option(metavar="FILE", help="The design to write.")] = Path("beam.npz"),
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Write the best design even if it misses the beam.")] = False,
) -> None:
    """Design a beam towards a direction, or a point in the near field.

    The codes are optimised over the calibration, for the microstrips' outputs added together. No equipment is opened:
    `dmactl push` puts the design on the array. If the array cannot form the beam, this says why and writes nothing.

    \b
      dmactl steer --azimuth 20 --null -30 --out beam.npz
      dmactl steer --point 5cm,0,30cm --out focus.npz
    """
    from dmactl import api

    settings = call.bench()
    with progress_bar("Steering") as progress:
        beam = api.steer(
            settings,
            out,
            azimuth_deg=None if azimuth is None else _degrees("--azimuth", azimuth),
            elevation_deg=None if elevation is None else _degrees("--elevation", elevation),
            point=None if point is None else point.split(","),
            nulls_deg=[[_degrees("--null", angle) for angle in null.split(",")] for null in nulls or ()],
            seed=seed,
            force=force,
            progress=progress,
        )
    quality = beam.quality
    model = "The calibration" if settings.calibration else "With no calibration, the nominal element model"
    distance = "" if beam.distance_m is None else f", {beam.distance_m:.3g} m away"
    sidelobe = "none" if quality.sidelobe_db is None else f"{quality.sidelobe_db:.1f} dB"
    call.say(f"Aimed at {_direction(beam.azimuth_deg, beam.elevation_deg)}{distance}. {model} predicts:")
    call.say(f"  Peak      {_direction(quality.peak_azimuth_deg, quality.peak_elevation_deg)}")
    call.say(f"  Gain      {quality.gain_db:.1f} dB in SNR over one element")
    call.say(f"  Sidelobe  {sidelobe}")
    for null, depth_db in zip(beam.nulls_deg, quality.nulls_db, strict=True):
        call.say(f"  Null      {depth_db:.1f} dB at {_direction(*null)}")
    call.say(f"Wrote {out}.")
    call.say(f"Look: {call.next('show', out)}\nNext: {call.next('push', out)}", "dim")
    asked = {name: value for name, value in vars(beam).items() if name not in ("design", "quality")}
    call.finish({"out": out, "formed": not quality.shortfalls, **asked, **asdict(quality), "codes": beam.design.codes})


def _degrees(flag: str, typed: str) -> float:
    from dmactl.readers import parse_real

    degrees = parse_real(typed.strip().removesuffix("°").removesuffix("deg").strip())
    if degrees is None:
        raise InputError(f"{flag}: '{typed}' is not an angle. Write degrees, such as -20 or 12.5.")
    return degrees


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

    A calibration, captures, statistics, a design, a sounding plan, sweeps, a run, a study or a bench. For a design,
    the figure has the bias map and the beams. Sizes come from the file; the bench gives the spacings and the mutual
    coupling where the file lacks them.
    """
    from dmactl import api

    summary = api.show(path, call.bench(), figure=figure_choice(figure, no_figure))
    call.say(f"{path}: {summary.kind}", "bold")
    facts = {name: value for name, value in summary.facts.items() if value not in (None, [], ())}
    for name, value in facts.items():
        call.say(f"  {_label(name):{max(map(len, map(_label, facts)))}}  {_readable(value, name.endswith('_hz'))}")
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
