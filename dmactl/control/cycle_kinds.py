"""The one place where a sounder decides what a cycle does."""

from collections.abc import Callable
from functools import partial

from dmactl.control.context import CycleContext
from dmactl.control.cycle import CycleResult, CycleRunner
from dmactl.control.level_cycle import run_level_cycle
from dmactl.control.own_optimizer import Optimizer, guarded
from dmactl.measuring import Capturer, reading_shape
from dmactl.model import Calibration
from dmactl.optimize import prepare_optimiser
from dmactl.settings import Bench, LevelSettings


def prepare_cycles(
    bench: Bench, calibration: Calibration, optimizer: Optimizer | None = None
) -> Callable[[CycleContext], CycleResult]:
    """What runs one cycle on this bench. Anything slow to load is loaded now, outside the schedule."""
    if isinstance(bench.sounder, LevelSettings):
        return run_level_cycle
    prepare_optimiser(calibration)
    return partial(_run_sounding_cycle, optimizer and guarded(optimizer, bench.array))


def _run_sounding_cycle(optimizer: Optimizer | None, context: CycleContext) -> CycleResult:
    bench, stages = context.bench, context.stages
    capturer = Capturer(
        context.array, context.sounder, context.timeline, shape=reading_shape(bench), after_each=stages.stop_if_asked
    )
    runner = CycleRunner(bench, context.calibration, capturer, stages, context.before, optimizer)
    return runner.run(context.seed, context.index, context.resting)
