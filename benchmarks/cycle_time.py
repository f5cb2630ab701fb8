"""Processor time of whole cycles of `dmactl run`, less the twin's own, with the true EE that they reach.

python benchmarks/cycle_time.py [--seeds N] [--cycles N] [--profile] [CASE ...]

A case is KxL, then optionally -coupled. Each cycle sounds fully, and the calibration is the twin's true one. This also
runs under the Python of an earlier release, to compare with it.
"""

import argparse
import cProfile
import pstats
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import dmactl
from dmactl.control.stages import Stages
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.referee import TwinReferee
from dmactl.sims.twin.sounder import SimSounder

try:
    from dmactl.store.stored import write_calibration
except ImportError:  # where the last release has it
    from dmactl.formats import write_calibration

CASES = ["8x8", "8x8-coupled", "16x16-coupled"]
STAGES = ("sound", "estimate", "optimize")


class Stopwatch:
    """Charges processor time to the innermost stage. The twin's is left out, of the profile too."""

    def __init__(self, profile: cProfile.Profile | None) -> None:
        self.seconds: Counter[str] = Counter()
        self._stage, self._since, self._profile = "twin", time.process_time(), profile

    def switch(self, stage: str) -> str:
        now, left = time.process_time(), self._stage
        self.seconds[left] += now - self._since
        self._stage, self._since = stage, now
        if self._profile:
            self._profile.disable() if stage == "twin" else self._profile.enable()
        return left

    @contextmanager
    def during(self, stage: str) -> Iterator[None]:
        outer = self.switch(stage)
        try:
            yield
        finally:
            self.switch(outer)

    def watching(self) -> ExitStack:
        stack, stage = ExitStack(), Stages.stage

        @contextmanager
        def timed_stage(stages: Stages, name: str) -> Iterator[None]:
            with stage(stages, name), self.during(name if name in STAGES else "rest"):
                yield

        def apart(method: Callable) -> Callable:
            return lambda *arguments: self.during("twin")(method)(*arguments)

        stack.enter_context(patch.object(Stages, "stage", timed_stage))
        for owner, name in ((SimSounder, "capture"), (TwinReferee, "__call__")):
            stack.enter_context(patch.object(owner, name, apart(getattr(owner, name))))
        with suppress(AttributeError):  # the report's page is held to a fixed share of a run's time
            stack.enter_context(patch.object(import_module(dmactl.run.__module__), "write_report"))
        with suppress(AttributeError, ImportError):
            stack.enter_context(patch("dmactl.report.live.LiveReport._draw"))
        return stack


def bench_for(case: str, folder: Path) -> dmactl.Bench:
    strips, elements = case.split("-")[0].split("x")
    keys = {"array.microstrips": strips, "array.elements": elements, "schedule.every": "0s"}
    keys["twin.model"] = "coupled" if "coupled" in case else "simple"
    path = folder / f"{case}.npz"
    write_calibration(path, twin_hardware(dmactl.load_bench(None, keys)).table())
    return dmactl.load_bench(None, keys | {"calibration": path})


def later_cycles(bench: dmactl.Bench, out: Path, seed: int, count: int, profile: cProfile.Profile | None) -> np.ndarray:
    """[count,6] seconds of each stage and of the rest, the true EE and the genie's, for cycles after the first."""
    watch, rows = Stopwatch(profile), []

    def note(cycle: dmactl.Cycle) -> None:
        watch.switch("rest")
        rows.append([*(watch.seconds[stage] for stage in (*STAGES, "rest")), cycle.true_ee, cycle.genie_ee])
        watch.seconds.clear()
        if profile and len(rows) == 1:
            profile.clear()

    with watch.watching():
        dmactl.run(bench, cycles=count + 1, out=out, seed=seed, on_cycle=note)
    watch.switch("twin")
    return np.array(rows[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cycles", type=int, default=2, help="after the first")
    parser.add_argument("--profile", action="store_true", help="of the last seed")
    given = parser.parse_args()
    print(f"{'case':14}", *(f"{name:>8}" for name in (*STAGES, "rest", "cycle", "true EE", "genie")), " by seed")
    for case in given.cases:
        profile = cProfile.Profile(time.process_time) if given.profile else None
        with TemporaryDirectory() as folder:
            small = bench_for("2x2-coupled" if "coupled" in case else "2x2", Path(folder))
            later_cycles(small, Path(folder, "warming up"), 0, 1, None)
            bench = bench_for(case, Path(folder))
            runs = [
                later_cycles(bench, Path(folder, str(seed)), seed, given.cycles, profile) for seed in range(given.seeds)
            ]
        *seconds, ee, genie = np.mean(runs, (0, 1))
        by_seed = (f"{run[:, -2].mean():.3f}" for run in runs)
        print(f"{case:14}", *(f"{each:8.3f}" for each in (*seconds, sum(seconds), ee, genie)), "", *by_seed, flush=True)
        if profile:
            pstats.Stats(profile).sort_stats("cumulative").print_stats("dmactl", 60)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
