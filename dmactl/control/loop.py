"""The loop: cycles on a schedule, each recorded, with recovery from faults and a defined ending."""

import platform
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from dmactl.control.cycle import Outcome, Stages, StopRequested, run_cycle
from dmactl.control.history import Run, estimator_memory, totals
from dmactl.control.lock import sole_writer
from dmactl.control.records import ENDINGS, ArrayState, Cycle, Referee, Start
from dmactl.control.rig import Rig
from dmactl.control.schedule import Schedule
from dmactl.control.schema import STORE_NAME
from dmactl.control.store import RunWriter, check_continuable, check_equipment, writing_run
from dmactl.core import (
    Bench,
    Calibration,
    Clock,
    DmactlError,
    EquipmentError,
    Progress,
    StateUnknownError,
    SystemClock,
    apply_and_verify,
    describe_equipment,
    no_progress,
    warn,
)
from dmactl.formats import remove_drafts, write_design
from dmactl.optimize import prepare_optimiser

DESIGN_NAME, REPORT_NAME = "design.npz", "report.html"


@dataclass(frozen=True)
class Plan:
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


def run_loop(plan: Plan) -> None:
    """Create or continue the run. A bench that cannot start raises before a new folder is made."""
    store = plan.folder / STORE_NAME
    with ExitStack() as stack:
        rig = stack.enter_context(Rig(plan.bench, plan.seed))
        if not store.exists():
            rig.sounder.describe()
            plan.folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(sole_writer(plan.folder))
        for name in (DESIGN_NAME, REPORT_NAME):
            remove_drafts(plan.folder / name)
        done, previous = 0, None
        if store.exists():
            run = Run(plan.folder)
            check_continuable(run, plan.bench, plan.calibration, plan.seed)
            done, previous = totals(run).cycles, run.starts[-1]
            _export_design(run, plan.bench)  # a kill may have come between the record and the file
        # What a start that was cut off left on the array may be a probe pattern, and is nothing to go back to.
        cut_off = previous is not None and previous.left_array in (None, "unknown")
        if plan.cycles is None or done < plan.cycles or cut_off:
            start = _start_record(rig, plan.bench, done)
            if previous is not None:
                check_equipment(plan.folder, previous, start)
            found = None if cut_off else rig.array.read()
            writer = stack.enter_context(writing_run(plan.folder, plan.bench, plan.calibration, plan.seed, start))
            _Loop(plan, rig, writer, found).run(done)


class _Loop:
    def __init__(self, plan: Plan, rig: Rig, writer: RunWriter, found: np.ndarray | None) -> None:
        self._plan, self._rig, self._writer, self._found = plan, rig, writer, found
        self._run = Run(plan.folder)
        self._design, self._memory = self._run.design(), estimator_memory(self._run)
        self._file_is_stale = False
        self._failures = 0  # in a row
        self._last_error: str | None = None

    def run(self, first: int) -> None:
        settings = self._plan.bench.schedule
        attempted = 0
        try:
            attempted = self._cycles(first)
        except KeyboardInterrupt:
            pass
        finally:
            gave_up = self._failures >= settings.max_failures
            state = self._leave_array(park=gave_up or settings.on_stop == "park")
            self._writer.record_end(state)
        _export_design(self._run, self._plan.bench)
        if gave_up or 0 < attempted == self._failures:
            count = f"{self._failures} cycles failed in a row. The last" if self._failures > 1 else "the cycle failed"
            raise DmactlError(f"{count}: {self._last_error} {ENDINGS[state]}")
        if state == "unknown":
            raise StateUnknownError(f"the run has ended, but the array does not answer. {ENDINGS[state]}")

    def _cycles(self, first: int) -> int:
        """Returns how many were recorded."""
        plan, index = self._plan, first
        prepare_optimiser()
        schedule = Schedule(plan.bench.schedule, plan.clock)
        while (plan.cycles is None or index < plan.cycles) and self._failures < plan.bench.schedule.max_failures:
            schedule.wait(plan.should_stop)
            began = plan.clock.now()
            try:
                cycle, outcome = self._attempt(index, restore_first=index == first or self._failures > 0)
            except StopRequested:
                break
            self._failures, self._last_error = (0, None) if outcome else (self._failures + 1, cycle.error)
            skipped = schedule.advance(self._failures)
            cycle = replace(cycle, skipped_slots=skipped, period_s=schedule.due - began)
            self._writer.record_cycle(cycle, outcome)
            if outcome:
                self._design, self._memory = outcome.design, outcome.estimate.memory
            if cycle.state == "applied" or self._file_is_stale:
                self._try_export()
            plan.on_cycle(cycle)
            index += 1
        return index - first

    def _try_export(self) -> None:
        """Windows will not replace a file that a user's script holds open. That is no reason to stop the array."""
        self._file_is_stale = True
        try:
            _export_design(self._run, self._plan.bench)
            self._file_is_stale = False
        except PermissionError:
            warn(f"{self._plan.folder / DESIGN_NAME} is out of date, and cannot be replaced. Close what holds it open.")

    def _attempt(self, index: int, *, restore_first: bool) -> tuple[Cycle, Outcome | None]:
        plan, rig, started_at = self._plan, self._rig, time.time()
        stages = Stages(plan.clock, plan.should_stop, plan.progress)
        last_good = plan.bench.array.safe_codes if self._found is None else self._found
        if self._design is not None:
            last_good = np.asarray(self._design.codes)
        try:
            if restore_first:  # a kill or a fault may have left a probe pattern
                apply_and_verify(rig.array, last_good)
            outcome = run_cycle(
                rig.array,
                rig.sounder,
                plan.bench,
                plan.calibration,
                seed=plan.seed,
                index=index,
                design=self._design,
                memory=self._memory,
                stages=stages,
            )
        except (DmactlError, OSError) as fault:
            if isinstance(fault, EquipmentError | OSError):
                rig.disconnect()
            warnings = () if rig.hold(last_good) else ("The last good codes could not be restored: state unknown.",)
            return Cycle(
                index, "failed", started_at, timings_s=stages.timings_s, error=str(fault), warnings=warnings
            ), None
        last_capture = (index + 1) * plan.bench.sounder.captures - 1
        return Cycle(
            index,
            "applied" if outcome.replaced else "kept",
            started_at,
            predicted_ee=outcome.predicted.ee,
            candidate_ee=outcome.candidate_ee,
            predicted_se=outcome.predicted.se,
            power_w=outcome.predicted.power_w,
            reset=bool(outcome.estimate.reset),
            timings_s=stages.timings_s,
            warnings=outcome.estimate.warnings,
            **(asdict(plan.referee(outcome.design, last_capture)) if plan.referee else {}),
        ), outcome

    def _leave_array(self, *, park: bool) -> ArrayState:
        # From the store: after an interruption or a full disk, the design last pushed may not be the one recorded.
        if not park and (design := self._run.design()) is not None:
            return "design" if self._rig.hold(np.asarray(design.codes)) else "unknown"
        if not park and self._found is not None:
            return "as found" if self._rig.hold(self._found) else "unknown"
        return "parked" if self._rig.park() else "unknown"


def _export_design(run: Run, bench: Bench) -> None:
    if (design := run.design()) is not None:
        write_design(
            run.folder / DESIGN_NAME,
            design,
            bench.array,
            {"command": "run", "seed": run.seed, "weights": str(bench.calibration or "nominal")},
        )


def _start_record(rig: Rig, bench: Bench, first_cycle: int) -> Start:
    described = describe_equipment(array=rig.array, sounder=rig.sounder)
    versions = {name: version(name) for name in ("dmactl", "numpy", "scipy", "numba")}
    return Start(
        started_at=time.time(),
        first_cycle=first_cycle,
        bench=bench.model_dump(mode="json"),
        versions={**versions, "python": platform.python_version()},
        equipment=described["equipment"],
        simulated=tuple(described["simulated"]),
    )
