"""`dmactl run`, `status` and `report`."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dmactl.cli.common import (
    AxesOption,
    Call,
    ChannelsOption,
    PathLossOption,
    SpacingOption,
    VariableOption,
    progress_bar,
    stop_signals,
)
from dmactl.cli.levels import (
    ASKED_READINGS,
    LEVEL_HEADING,
    AskOption,
    ProgramOption,
    level_columns,
    source_flags,
    tuning_summary,
    typed_source,
)
from dmactl.cli.optimize import ObjectiveOption

if TYPE_CHECKING:
    from dmactl.run_store import Cycle, Run

RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `dmactl run` wrote.")]
_EE_HEADING = "cycle  state     measured      ±  predicted     true    genie  (EE, Mbit/J)"
_CYCLES_SHOWN = 10
_STATE_STYLES = {"applied": "green", "kept": None, "failed": "red"}


def run(
    call: Annotated[Call, "calibration"],
    channels: ChannelsOption = None,
    variable: VariableOption = None,
    axes: AxesOption = None,
    path_loss: PathLossOption = None,
    subcarrier_spacing: SpacingOption = None,
    cycles: Annotated[
        int | None, typer.Option(min=1, help="Stop once the run holds this many. Default: never.")
    ] = None,
    every: Annotated[str | None, typer.Option(metavar="TIME", help="The period, such as 10s. 0s never waits.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Seeds the probes, and a simulated channel.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: a new one in runs/.")
    ] = None,
    captures: Annotated[
        int | None, typer.Option(metavar="T", help="In a cycle. Default: sounder.captures, or 40 with --ask.")
    ] = None,
    program: ProgramOption = None,
    ask: AskOption = False,
    objective: ObjectiveOption = None,
) -> None:
    """Sound, estimate, optimise, measure and push, on a schedule.

    Runs until DIR holds --cycles cycles, or Ctrl-C. The same command continues a run that was stopped or killed.
    """
    from dmactl import api

    flags: dict[str, Any] = {"sounder.channels": channels, "sounder.variable": variable, "sounder.axes": axes}
    flags |= {"sounder.path_loss": path_loss, "schedule.every": every, "link.objective": objective and objective.value}
    flags |= {"sounder.subcarrier_spacing": subcarrier_spacing}
    flags |= {"sounder.captures": ASKED_READINGS if ask and captures is None else captures}
    settings = call.bench(flags | source_flags(program, ask))
    folder = out or api.new_run_folder()
    table = _CycleTable(call)

    def show(cycle: Cycle) -> None:
        progress(0, 0)  # a failed cycle leaves its bar unfinished
        if not table.begun:
            call.say(f"Recording in {folder}. Ctrl-C stops.", "dim")
        table.add(cycle)

    with _stop_on_signal(call) as should_stop, progress_bar("Sounding") as progress:
        finished = api.run(
            settings,
            cycles=cycles,
            out=folder,
            seed=seed,
            on_cycle=show,
            progress=(lambda *_: None) if ask else progress,
            should_stop=should_stop,
            source=typed_source(settings, program, ask, should_stop),
        )
    _summarise(finished, call)


def status(
    call: Call,
    folder: RunFolder,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also export every cycle as CSV.")] = None,
) -> None:
    """Show a run's state and newest cycles, also while it runs.

    A run carries its own bench, so --bench and --set change nothing here.
    """
    from dmactl.run_store import load_run, newest_cycles

    loaded = load_run(folder)
    if csv:
        loaded.export_csv(csv)
    table = _CycleTable(call)
    for cycle in newest_cycles(loaded, _CYCLES_SHOWN):
        table.add(cycle)
    _summarise(loaded, call)
    if csv:
        call.say(f"Cycles:  {csv}")


def report(call: Call, folder: RunFolder) -> None:
    """Write a run's report.html afresh, also while it runs.

    A run carries its own bench, so --bench and --set change nothing here.
    """
    from dmactl.report import write_report
    from dmactl.run_store import load_run

    write_report(folder)
    _summarise(load_run(folder), call)


class _CycleTable:
    """A line for each cycle, under a heading. A warning is printed when it first appears."""

    def __init__(self, call: Call) -> None:
        self._call, self.begun, self._headed = call, False, False
        self._warned: set[str] = set()

    def add(self, cycle: Cycle) -> None:
        by_level = "level_unit" in cycle.figures
        if not self._headed and cycle.state != "failed":
            self._call.say(LEVEL_HEADING if by_level else _EE_HEADING, "bold")
        self.begun, self._headed = True, self._headed or cycle.state != "failed"
        error = "-" if cycle.standard_error is None else f"{cycle.standard_error:#.2g}"
        measured, *others = (
            "-" if ee is None else f"{ee:#.4g}"
            for ee in (cycle.measured_ee, cycle.predicted_ee, cycle.true_ee, cycle.genie_ee)
        )
        columns = f"{measured:>9} {error:>6}  " + "".join(f" {figure:>8}" for figure in others)
        columns = level_columns(cycle) if by_level else columns
        remarks = ["the channel changed"] * cycle.changed
        remarks += ["the receivers' phases changed"] * ("receivers_jumped" in cycle.figures)
        if cycle.measured_gain is not None:
            remarks.append(f"the candidate measured {cycle.measured_gain:+.1%}")
        if cycle.state == "kept" and cycle.candidate_ee is None and not cycle.full_sounding:
            remarks.append("watched")
        remarks += [f"skipped {cycle.skipped_slots} of the schedule's slots"] * (cycle.skipped_slots > 0)
        line = f"{cycle.index:5}  {cycle.state:9}{cycle.error or columns}  {'; '.join(remarks)}"
        self._call.say(line.rstrip(), _STATE_STYLES[cycle.state])
        for code, warning in zip(cycle.warning_codes, cycle.warnings, strict=True):
            if code not in self._warned:
                self._call.say(f"       Warning: {warning}", "yellow")
        self._warned = set(cycle.warning_codes)


def _summarise(loaded: Run, call: Call) -> None:
    from dataclasses import asdict

    from dmactl.control import DESIGN_NAME, REPORT_NAME
    from dmactl.csi import describe_receivers
    from dmactl.model import describe_rates
    from dmactl.run_store import (
        RunClock,
        channel_changes,
        condition,
        describe_progress,
        newest_cycles,
        newest_fit,
        totals,
    )

    sums, start = totals(loaded), loaded.starts[-1]
    kept = sums.cycles - sums.applied - sums.failed
    call.say(f"\nCycles: {describe_progress(loaded)} ({sums.applied} applied, {kept} kept, {sums.failed} failed).")
    if (fit := newest_fit(loaded)) and "gain_db" in fit.figures:
        call.say(tuning_summary(fit))
    if sums.delivered_ee is not None:
        call.say(f"Delivered: {sums.delivered_ee:#.4g} Mbit/J, measured, as a mean over time with sounding included.")
    for cycle in newest_cycles(loaded, 1, ("applied", "kept")):
        for line in describe_rates(cycle.figures, "measured"):
            call.say(line)
    for line in describe_receivers(fit.figures) if fit else ():
        call.say(line)
    for change in channel_changes(loaded, 1):
        when = f"{RunClock.of(loaded).named(change.at)}, in cycle {change.cycle.index}"
        call.say(f"Channel changes: {sums.changes}, the last at {when}. {change.text}")
    if sums.events:
        call.say(f"Events: {', '.join(f'{count} × {kind}' for kind, count in sums.events.items()).replace('_', ' ')}.")
    if sums.sounding_share is not None:
        call.say(f"Sounding took {sums.sounding_share:.0%} of the time. Slots skipped: {sums.skipped_slots}.")
    files = {"design": loaded.folder / DESIGN_NAME, "report": loaded.folder / REPORT_NAME}
    present = {name: path for name, path in files.items() if path.exists()}
    state = condition(loaded, time.time() - files["report"].stat().st_mtime if "report" in present else 0.0)
    call.say(f"Simulated: {' and '.join(start.simulated) or 'nothing'}.")
    call.say(f"State: {state.word}. {state.text}", "bold red" if state.trouble else None)
    for name, path in present.items():
        call.say(f"{name.capitalize()}:  {path}")
    if call.as_json:  # only then are all cycles read
        result: dict[str, Any] = {"folder": loaded.folder, "running": loaded.running, "seed": loaded.seed}
        result |= {name: present.get(name) for name in files}
        result |= {"simulated": start.simulated, "left_array": start.left_array, "stopped_by": start.stopped_by}
        result |= {"state": state.word, "trouble": state.trouble, "planned": start.planned, "reason": start.reason}
        result |= {"delivered_ee": sums.delivered_ee, "events": [asdict(event) for event in loaded.events]}
        result |= {"sounding_share": sums.sounding_share, "skipped_slots": sums.skipped_slots}
        call.finish(result | {"cycles": [asdict(cycle) | {"user_rates": cycle.user_rates} for cycle in loaded.cycles]})


@contextmanager
def _stop_on_signal(call: Call) -> Iterator[Callable[[], bool]]:
    """The first signal stops the loop between two steps; a Ctrl-C after that interrupts the step."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        if received and number == signal.SIGINT:  # a closing terminal may well hang up twice
            raise KeyboardInterrupt
        received.append(number)

    before = {number: signal.signal(number, note) for number in stop_signals()}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        call.say("Stopped.")
