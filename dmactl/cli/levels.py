"""Sounders that give one number: the flags that name a source, and how levels are printed."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import Call, console, read_line
from dmactl.errors import InputError

if TYPE_CHECKING:
    from dmactl.measuring import LevelMeasurement
    from dmactl.run_store import Cycle
    from dmactl.settings import Bench

ProgramOption = Annotated[
    str | None,
    typer.Option(metavar="COMMAND", help="Read one number from what this program prints. It runs without a shell."),
]
AskOption = Annotated[bool, typer.Option("--ask", help="You type one number for each pattern, as read off a phone.")]
LEVEL_HEADING = "cycle  state        level      ±     gain      ±  readings  (dB)"
ASKED_READINGS, ASKED_ROUNDS = 40, 3  # by default: in a cycle, and of each design that is measured
MOST_COMPARED = 8  # designs; past that, only the close rivals of the best are named


def source_flags(program: str | None, ask: bool) -> dict[str, Any]:
    if program is not None and ask:
        raise InputError("--program and --ask each name a source. Choose one.")
    return {"sounder.backend": "power" if ask or program is not None else None, "sounder.lag": "0 s" if ask else None}


def typed_source(
    bench: Bench, program: str | None, ask: bool, should_stop: Callable[[], bool] = lambda: False
) -> Callable[[], object] | None:
    """For a bench that was loaded with `source_flags`."""
    if program is None:
        return _person(bench, should_stop) if ask else None
    from dmactl.drivers import PowerSounderSettings, Program

    assert isinstance(bench.sounder, PowerSounderSettings)
    try:
        words = shlex.split(program.replace("\\", "\\\\") if os.name == "nt" else program)
    except ValueError as fault:
        raise InputError(f"--program cannot be split into words: {fault}.") from None
    return Program(words, bench.sounder.timeout)


def _person(bench: Bench, should_stop: Callable[[], bool]) -> Callable[[], object]:
    from dmactl.drivers import level_of
    from dmactl.equipment import NoReadingError

    errors, numbers, unit = console(stderr=True), count(1), bench.sounder.model_dump()["unit"]

    def a_person_at_the_prompt() -> str | None:
        if (number := next(numbers)) == 1:
            errors.print("Wait until the number has settled, then type it. - means that there is none. Ctrl-C stops.")
        while True:
            errors.print(f"Reading {number}, in {unit}: ", end="")
            if not (line := read_line(should_stop)):
                raise KeyboardInterrupt
            if (text := line.strip().replace(",", ".")) == "-":
                return None
            try:
                level_of(text, bench)
                return text
            except NoReadingError:
                errors.print(f"That is no number in {unit}. Type one, or - for none.")

    return a_person_at_the_prompt


def level_columns(cycle: Cycle) -> str:
    """Under LEVEL_HEADING."""
    level, error, gain, gain_error = (
        _shown(cycle.figures.get(key), layout)
        for key, layout in {
            "level_db": ".1f",
            "level_error_db": ".2f",
            "gain_db": "+.1f",
            "gain_error_db": ".2f",
        }.items()
    )
    return f"{level:>9} {error:>6} {gain:>8} {gain_error:>6} {cycle.figures['readings']:9}"


def tuning_summary(cycle: Cycle) -> str:
    """Of a cycle that tuned."""
    from dmactl.measuring import Lag

    figures: Mapping[str, Any] = cycle.figures
    gain = "The pattern found gave no number, so the gain is unknown."
    if figures["gain_db"] is not None:
        gain = f"Gain: {figures['gain_db']:+.1f} ± {_shown(figures['gain_error_db'], '.1f')} dB over the pattern found."
    if cycle.state == "kept":
        gain = gain * (figures["gain_db"] is not None) + " The new pattern was not clearly better, so that one stays."
    level = f"Level: {_shown(figures['level_db'], '.1f')} {figures['level_unit']}."
    ee = "" if cycle.measured_ee is None else f"EE: {cycle.measured_ee:#.4g} ± {cycle.standard_error:#.2g} Mbit/J. "
    lag = Lag(figures["lag_s"], figures["lag_readings"])
    return f"{gain.strip()} {level} Lag: {lag}.\n{ee}{figures['ee_method']}"


def show_levels(found: LevelMeasurement, call: Call) -> None:
    call.say(f"{found.unit:>9}      ±    Mbit/J       ±  readings  design", "bold")
    for each in found.designs:
        level = f"{_shown(each.level_db, '.2f'):>9} {_shown(each.level_error_db, '.2f'):>6}"
        ee = f"{_shown(each.measured_ee, '#.4g'):>9} {_shown(each.standard_error, '#.2g'):>7}"
        call.say(f"{level} {ee} {each.captures:9}  {each.name}")
    best = found.best
    if len(found.designs) > 2:
        call.say(f"Best: {found.designs[best].name}", "bold")
    for pair in found.comparisons:
        if best in (pair.first, pair.second) and not (pair.significant and len(found.designs) > MOST_COMPARED):
            leader, other = found.designs[best].name, found.designs[pair.first + pair.second - best].name
            chance = "is more than" if pair.significant else "may be"
            gap = f"{abs(pair.difference_db):.2f} ± {pair.error_db:.2f} dB"
            side = "above" if found.goal == "maximise" else "below"
            call.say(f"{leader} reads {gap} {side} {other}, which {chance} chance.")
    call.say(found.ee_method)
    call.say(f"Simulated: {' and '.join(found.simulated) or 'nothing'}. The array holds the codes that it had.")


def _shown(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)
