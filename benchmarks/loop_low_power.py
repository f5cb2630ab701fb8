"""What one sounding's design keeps at low power on the default twin: from statistics alone, and as in the loop.

    python benchmarks/loop_low_power.py [DROPS] [POWER]

The baseline is a design from 600 noiseless snapshots, which also starts from the loop's.
"""

import sys

import numpy as np

import dmactl
from dmactl.control.designing import propose
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.sounder import receive


def shares(drop: int, power: str) -> np.ndarray:
    rng, bench = np.random.default_rng(drop), dmactl.load_bench(None, {"link.max_power": power, "twin.seed": drop})
    board, users, system = twin_hardware(bench), draw_drop(bench, rng), bench.system
    table, count = board.table(), bench.sounder.captures
    known, unseen = np.split(board.incident(users.snapshots(2000, rng)), [600])
    codes = dmactl.probe_codes(table, count, rng)
    outputs, variance = receive(bench, board.realise(codes), board.incident(users.snapshots(count, rng)), rng)
    captures = dmactl.Captures(outputs, table.weights(codes), variance, codes, model=table)
    estimate = dmactl.fit_captures(captures, bench)
    designs = [propose(estimate, each, system, table, None, 0).candidate for each in (None, captures)]
    statistics = dmactl.average_snapshots(known, system)
    best = dmactl.optimize_design(statistics, system, table, samples=known, warm_start=designs[1], bound=False).design
    ee = np.array([dmactl.evaluate(unseen, d.codes, d.covariances, system, board).ee for d in (*designs, best)])
    return ee[:2] / ee[2]


if __name__ == "__main__":
    drops, power = int(sys.argv[1]) if len(sys.argv) > 1 else 12, sys.argv[2] if len(sys.argv) > 2 else "-10dBm"
    kept = np.array([shares(drop, power) for drop in range(drops)])
    for name, each in zip(("statistics alone", "with drawn channels"), kept.T, strict=True):
        print(f"{name:20} mean {each.mean():.1%}, worst {each.min():.1%}")
