"""The loop: cycles on a schedule, each recorded, with recovery from faults and a defined ending."""

import platform
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from dmactl.control.connections import Connections
from dmactl.control.context import CycleContext
from dmactl.control.cycle import CycleResult
from dmactl.control.cycle_kinds import prepare_cycles
from dmactl.control.own_optimizer import Optimizer, name_of
from dmactl.control.policy import SoundingPolicy
from dmactl.control.schedule import Schedule
from dmactl.control.stages import Stages, StopRequested
from dmactl.equipment import (
    Clock,
    OpenSounder,
    SystemClock,
    apply_and_verify,
    codes_to_restore,
    describe_equipment,
    open_sounder,
)
from dmactl.errors import DmactlError, EquipmentError, ParkedError, StateUnknownError, warn
from dmactl.measuring import VirtualTimeline, timeline_for
from dmactl.model import Calibration, Design, Progress, no_progress
from dmactl.run_store import (
    ENDINGS,
    STORE_NAME,
    ArrayState,
    Cycle,
    EventLog,
    Referee,
    Run,
    RunWriter,
    Start,
    announce_deletions,
    check_equipment,
    check_settings,
    listening,
    newest_cycles,
    read_tracking,
    sole_writer,
    totals,
    writing_run,
)
from dmactl.settings import Bench, LevelSettings
from dmactl.store import remove_drafts, write_design

DESIGN_NAME, REPORT_NAME = "design.npz", "report.html"


@dataclass(frozen=True)
class RunRequest:
    """What to run, and who is told. `cycles` counts those already in `folder`; None means until stopped."""

    bench: Bench
    calibration: Calibration
    folder: Path
    seed: int
    cycles: int | None
    referee: Referee | None = None
    on_cycle: Callable[[Cycle], None] = lambda cycle: None
    progress: Progress = no_progress  # through each cycle's captures
    should_stop: Callable[[], bool] = lambda: False
    clock: Clock = field(default_factory=SystemClock)
    open_sounder: OpenSounder = open_sounder
    optimizer: Optimizer | None = None
    on_news: Callable[[], None] = lambda: None  # something other than a cycle was recorded: the start, or an event


def run_loop(request: RunRequest) -> None:
    """Create or continue the run. A bench that cannot start raises before a new folder is made."""
    bench, folder, path = request.bench, request.folder, request.folder / STORE_NAME
    with ExitStack() as stack:
        events = stack.enter_context(listening())
        connections = stack.enter_context(Connections(bench, request.seed, request.open_sounder))
        if not path.exists():
            connections.sounder.describe()
            folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(sole_writer(folder))
        for name in (DESIGN_NAME, REPORT_NAME):
            remove_drafts(folder / name)
        done, previous = 0, None
        if path.exists():
            run = Run(folder)
            check_settings(run, bench, request.calibration, request.seed)
            done, previous = totals(run).cycles, run.starts[-1]
            _export_design(run, bench)  # a kill may have come between the record and the file
        cut_off = previous is not None and previous.left_array in (None, "unknown")
        unfinished = request.cycles is None or done < request.cycles
        if unfinished or cut_off:
            start = replace(_start_record(connections, bench, done, request.optimizer), planned=request.cycles)
            if previous is not None:
                check_equipment(folder, previous, start)
                if unfinished:
                    announce_deletions(run, bench.schedule.keep_captures)
            found = None if cut_off else codes_to_restore(connections.array)  # one cut off may have left a probe
            writer = stack.enter_context(writing_run(folder, bench, request.calibration, request.seed, start))
            _Loop(request, connections, writer, events, found).run(done)
        if not unfinished and run.design() is None:
            raise DmactlError(
                f"all {done} cycles of {folder} failed, so it has no design. The last: "
                f"{newest_cycles(run, 1)[0].error} Mend that, then raise --cycles or choose another --out."
            )


class _Loop:
    def __init__(
        self,
        request: RunRequest,
        connections: Connections,
        writer: RunWriter,
        events: EventLog,
        found: np.ndarray | None,
    ) -> None:
        self._request, self._connections, self._writer, self._events = request, connections, writer, events
        self._bench, self._run, self._found = request.bench, Run(request.folder), found
        self._tracking = read_tracking(self._run)
        self._timeline = timeline_for(self._bench, request.clock, self._tracking.next_capture)
        self._file_is_stale = False
        self._index = self._failures = 0  # the next cycle's; and how many have failed in a row
        self._last_error: str | None = None

    def run(self, first: int) -> None:
        settings, self._index = self._bench.schedule, first
        reason = "stopped"
        try:
            self._request.on_news()
            self._cycles()
            reason = "finished" if self._index >= (self._request.cycles or np.inf) else reason
        except (KeyboardInterrupt, ParkedError):
            pass
        except Exception as fault:
            reason = f"{type(fault).__name__}: {fault}"
            raise
        finally:
            gave_up = self._failures >= settings.max_failures
            state = self._leave_array(park=gave_up or settings.on_stop == "park")
            stopped_by = "dmactl safe" if self._connections.stopped else None
            left, reason = "parked" if stopped_by else state, "gave up" if gave_up else reason
            self._writer.record_end(left, stopped_by, reason, self._events.take(self._index))
        _export_design(self._run, self._bench)
        if stopped_by:
            raise ParkedError("`dmactl safe` stopped this run and parked the array. The same command continues.")
        if gave_up or 0 < self._index - first == self._failures:
            count = f"{self._failures} cycles failed in a row. The last" if self._failures > 1 else "the cycle failed"
            raise DmactlError(f"{count}: {self._last_error} {ENDINGS[state]}")
        if state == "unknown":
            raise StateUnknownError(f"the run has ended, but the array does not answer. {ENDINGS[state]}")

    def _should_stop(self) -> bool:
        return self._connections.stopped or self._request.should_stop()

    def _cycles(self) -> None:
        request, settings, first = self._request, self._bench.schedule, self._index
        run_cycle = prepare_cycles(self._bench, request.calibration, request.optimizer)
        schedule = Schedule(settings, request.clock)
        while (request.cycles is None or self._index < request.cycles) and self._failures < settings.max_failures:
            schedule.wait(self._should_stop, self._check_array)
            # On the twin, `schedule` only keeps the run to a pace that can be followed. Virtual time is on record.
            virtual = Schedule(settings, self._timeline) if isinstance(self._timeline, VirtualTimeline) else None
            began = self._timeline.now()
            try:
                result = self._attempt(run_cycle, restore_first=self._index == first or self._failures > 0)
            except StopRequested:
                break
            failed = result.cycle.state == "failed"
            self._failures, self._last_error = (self._failures + 1 if failed else 0), result.cycle.error
            timed = replace(result.cycle, busy_s=self._timeline.now() - began, virtual_s=began if virtual else None)
            last_capture, skipped = self._timeline.next_index - 1, schedule.advance(self._failures)
            if virtual:
                skipped = virtual.advance(self._failures)
                self._timeline.sleep(virtual.due - self._timeline.now())
            cycle = self._completed(timed, result, skipped, (virtual or schedule).due - began, last_capture)
            self._record(cycle, result)
            request.on_cycle(cycle)

    def _check_array(self) -> None:
        """In a long wait, so that a lost board shows within seconds. After a failure, the next cycle sees to it."""
        if not self._failures:
            self._connections.keep(self._resting(self._tracking.design)[0])
        if events := self._events.take(self._index):
            self._writer.record_events(events)
            self._request.on_news()

    def _attempt(self, run_cycle: Callable[[CycleContext], CycleResult], *, restore_first: bool) -> CycleResult:
        request, bench, connections, started_at = self._request, self._bench, self._connections, time.time()
        stages = Stages(request.clock, self._should_stop, request.progress)
        last_good = self._resting(self._tracking.design)[0]
        try:
            if restore_first:  # a kill or a fault may have left a probe pattern
                apply_and_verify(connections.array, last_good)
            context = CycleContext(
                bench,
                request.calibration,
                connections.array,
                connections.sounder,
                self._timeline,
                stages,
                self._writer.notes,
                self._tracking,
                request.seed,
                self._index,
                last_good,
            )
            return run_cycle(context)
        except ParkedError:
            raise
        except (DmactlError, OSError) as fault:
            if isinstance(fault, EquipmentError | OSError):
                connections.disconnect()
            cycle = Cycle(self._index, "failed", started_at, timings_s=stages.timings_s, error=str(fault))
            if not connections.hold(last_good):
                warning = "The last good codes could not be restored: state unknown."
                cycle = replace(cycle, warnings=(warning,), warning_codes=("state_unknown",))
            # Captures that were taken just before a fault are in doubt.
            return CycleResult(cycle, replace(self._tracking, pending=None), None, 0.0)

    def _completed(self, cycle: Cycle, result: CycleResult, skipped: int, period_s: float, last_capture: int) -> Cycle:
        """The cycle's record, with what the schedule and the referee add."""
        cycle, referee = replace(cycle, skipped_slots=skipped, period_s=period_s), self._request.referee
        if cycle.measured_ee is None or result.tracking.design is None:
            return cycle
        cycle = replace(cycle, delivered_ee=cycle.measured_ee - result.shortfall / (period_s or np.inf))
        return replace(cycle, **asdict(referee(result.tracking.design, last_capture))) if referee else cycle

    def _record(self, cycle: Cycle, result: CycleResult) -> None:
        tracking = SoundingPolicy.of(self._bench).after_period(result.tracking, cycle)
        tracking = replace(tracking, next_capture=self._timeline.next_index)
        self._writer.record_cycle(cycle, tracking, result.captures, self._events.take(cycle.index), result.readings)
        first_design = self._tracking.design is None
        self._tracking, self._index = tracking, self._index + 1
        if cycle.state == "applied" or first_design or self._file_is_stale:
            self._try_export()

    def _try_export(self) -> None:
        """Windows will not replace a file that a user's script holds open. That is no reason to stop the array."""
        self._file_is_stale = True
        try:
            _export_design(self._run, self._bench)
            self._file_is_stale = False
        except PermissionError:
            warn(f"{self._run.folder / DESIGN_NAME} is out of date, and cannot be replaced. Close what holds it open.")

    def _resting(self, design: Design | None) -> tuple[np.ndarray, ArrayState]:
        """The [K,L] codes to return to: the last good design, or else those that the run found, or the safe bias."""
        if design is not None:
            return np.asarray(design.codes), "design"
        return (self._bench.array.safe_codes, "parked") if self._found is None else (self._found, "as found")

    def _leave_array(self, *, park: bool) -> ArrayState:
        # From the store: after an interruption or a full disk, the design last pushed may not be the one recorded.
        state: ArrayState
        codes, state = (self._bench.array.safe_codes, "parked") if park else self._resting(self._run.design())
        try:
            held = self._connections.park() if state == "parked" else self._connections.hold(codes)
        except ParkedError:
            return "parked"
        if held and state != "parked" and (watchdog_s := getattr(self._bench.array, "watchdog", 0)):
            warn(f"the run has ended, so the board's watchdog parks the array in {watchdog_s:g} s (array.watchdog).")
        return state if held else "unknown"


def _export_design(run: Run, bench: Bench) -> None:
    uncalibrated = "readings" if isinstance(bench.sounder, LevelSettings) else "nominal"  # what chose the codes
    if (design := run.design()) is not None:
        write_design(
            run.folder / DESIGN_NAME,
            design,
            bench.array,
            {"command": "run", "seed": run.seed, "weights": str(bench.calibration or uncalibrated)},
        )


def _start_record(connections: Connections, bench: Bench, first_cycle: int, optimizer: Optimizer | None) -> Start:
    described = describe_equipment(array=connections.array, sounder=connections.sounder)
    versions = {name: version(name) for name in ("dmactl", "numpy", "scipy", "numba")}
    versions |= {"optimizer": name_of(optimizer)} if optimizer else {}
    return Start(
        started_at=time.time(),
        first_cycle=first_cycle,
        bench=bench.model_dump(mode="json"),
        versions={**versions, "python": platform.python_version()},
        equipment=described["equipment"],
        simulated=tuple(described["simulated"]),
    )
