"""The adaptive loop where a fade lasts many captures, on a 4 × 4 coupled twin with two users and a true calibration.

    python benchmarks/slow_fading.py [still] [jump] [stale] [--coherences 1 10 30 100] [--seeds 10] [--cycles 20]

still  The statistics never change. The first three cycles settle, and do not count.
jump   The users jump once. Recovery lasts until a design with 90 % of the genie's EE is in force for good.
stale  Every resonance has moved by 2 % since the calibration: up for even seeds, and down for odd ones.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import dmactl
from dmactl.control import checking
from dmactl.control.loop import RunRequest, run_loop
from dmactl.equipment.clock import VirtualClock
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.referee import TwinReferee

BENCH = {"twin.model": "coupled", "array.microstrips": 4, "array.elements": 4, "link.users": 2, "twin.drift": 0}
BENCH |= {"schedule.sounding": "adaptive", "schedule.every": "0s", "array.bias.settle": "0s"}
CAPTURE_S, SETTLING, RECOVERED = 5e-3, 3, 0.9


def cycles_of(keys: dict, seed: int, *, count: int | None = None, jump_s: float | None = None, detuned: float = 1.0):
    bench, cycles = dmactl.load_bench(None, BENCH | keys | {"twin.jump_every": jump_s}), []
    calibrated = type(twin_hardware(bench))(bench)
    calibrated._tuners = replace(calibrated._tuners, tuning=calibrated._tuners.tuning / detuned)
    with tempfile.TemporaryDirectory() as folder:
        request = RunRequest(bench, calibrated.table(), Path(folder), seed, count, TwinReferee(bench, seed))

        def done() -> bool:
            since_s = sum(cycle.period_s for cycle in cycles) - (jump_s or np.inf)
            return since_s > 0 and (since_s > 0.7 * jump_s or cycles[-1].true_ee >= RECOVERED * cycles[-1].genie_ee)

        run_loop(replace(request, on_cycle=cycles.append, should_stop=done, clock=VirtualClock()))
    return cycles


def called_stale(cycles: list[dmactl.Cycle]) -> list[int]:
    return [cycle.index for cycle in cycles if "stale_calibration" in cycle.warning_codes]


def still(coherence: int, seeds: range, count: int) -> str:
    runs = [cycles_of({"twin.coherence": coherence}, seed, count=count) for seed in seeds]
    settled = [cycle for run in runs for cycle in run[SETTLING:]]
    shares = np.array([[cycle.true_ee / cycle.genie_ee for cycle in run[SETTLING:]] for run in runs]).mean(1)
    learnt = np.median([cycle.figures.get("coherence_s", CAPTURE_S) for cycle in settled]) / CAPTURE_S
    within = np.mean([abs(cycle.measured_ee - cycle.true_ee) < 2 * cycle.standard_error for cycle in settled])
    return (
        f"learnt {learnt:.0f}; {np.mean([cycle.full_sounding for cycle in settled]):.1%} of cycles sound fully; "
        f"{shares.mean():.1%} of the genie, worst seed {shares.min():.1%}; {within:.0%} within 2 standard errors; "
        f"{sum(len(called_stale(run)) for run in runs)} stale"
    )


def jump(coherence: int, seeds: range, count: int) -> str:
    fade_s, fades, stale = coherence * CAPTURE_S, [], 0
    allowed, compare, decided_s = max(60, 2 * 200 / coherence), checking.Checker.compare, []

    def timed(*arguments):
        choice = compare(*arguments)
        decided_s.append(choice.trial_span[1])
        return choice

    for seed in seeds:
        jump_s = (1.6 + 0.05 * seed) * allowed * fade_s  # anywhere in a cycle
        with mock.patch.object(checking.Checker, "compare", timed):
            cycles = cycles_of({"twin.coherence": coherence}, seed, jump_s=jump_s)
        cycle_ends = np.cumsum([cycle.period_s for cycle in cycles])
        # A trial's winner is in force from its end. Any other design counts from its cycle's end.
        ends = cycle_ends.copy()
        ends[[cycle.measured_gain is not None for cycle in cycles]] = decided_s
        ends = np.where(cycle_ends > jump_s, np.maximum(ends - jump_s, 1e-9), 0)
        decided_s.clear()
        good = [cycle.true_ee >= RECOVERED * cycle.genie_ee for cycle in cycles]
        fades.append(next((end / fade_s for end, ok in zip(ends, good, strict=True) if end > 0 and ok), np.inf))
        stale += len(called_stale(cycles))
    listed = " ".join(f"{each:.0f}" for each in fades)
    return f"back within {allowed:.0f} fades in {sum(each <= allowed for each in fades)} runs ({listed}); {stale} stale"


def stale(coherence: int, seeds: range, count: int) -> str:
    runs = [
        cycles_of({"twin.coherence": coherence}, seed, count=12, detuned=0.98 if seed % 2 else 1.02) for seed in seeds
    ]
    first = [str(next(iter(called_stale(run)), "-")) for run in runs]
    ratios = " ".join(f"{np.mean([each.measured_ee / each.predicted_ee for each in run]):.2f}" for run in runs)
    return f"reported in {len(first) - first.count('-')} runs, at cycles {' '.join(first)}; measured/predicted {ratios}"


def main() -> None:
    cases = {case.__name__: case for case in (still, jump, stale)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--coherences", nargs="+", type=int, default=[1, 10, 30, 100])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cycles", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.cases:
        for coherence in arguments.coherences:
            print(
                f"{name}, coherence {coherence}: {cases[name](coherence, range(arguments.seeds), arguments.cycles)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
