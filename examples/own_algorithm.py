"""A greedy search in the loop in place of ours, and both designs measured in turns on the twin."""

import numpy as np

import dmactl


def greedy(statistics, model, link):
    """Give each element in turn the best of a few codes, on draws of the channel."""
    snapshots = dmactl.draw_snapshots(statistics, link, 40, np.random.default_rng(0))
    offered = model.coarse_codes(8)
    codes = np.full((link.microstrips, link.elements), offered[len(offered) // 2])
    covariances = dmactl.complete_design(statistics, link, model, codes).design.covariances
    for element in np.ndindex(codes.shape):
        scores = []
        for code in offered:
            codes[element] = code
            scores.append(dmactl.evaluate(snapshots, codes, covariances, link, model).ee)
        codes[element] = offered[np.argmax(scores)]
    return codes


bench = dmactl.load_bench(None, {"array.microstrips": 4, "link.users": 2, "schedule.every": "0 s"})
runs = {"greedy": dmactl.run(bench, cycles=2, optimizer=greedy), "dmactl": dmactl.run(bench, cycles=2)}
found = dmactl.measure(bench, [run.design() for run in runs.values()])
for name, design in zip(runs, found.designs, strict=True):
    print(f"{name}: {design.measured_ee:.3f} +/- {design.standard_error:.3f} Mbit/J")
