"""What designs for a fading channel keep at low power, of what a long search on 4,000 snapshots finds.

python benchmarks/optimiser_low_power.py [DROPS] [uma|gaussian]

`uma` draws the snapshots from the UMa model. `gaussian` draws them from the paper's statistics of each drop, so that
those describe the channel exactly. Each takes some five minutes for the 20 drops.
"""

import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from dmactl.calibration.nominal import nominal_calibration
from dmactl.csi.snapshots import average_snapshots
from dmactl.model import Calibration, Objective, adjoint
from dmactl.model.link import System, evaluate
from dmactl.model.values import Design, Statistics
from dmactl.optimize.design import optimize_design
from dmactl.optimize.direct.ascent import climbs as climb_from_starts
from dmactl.optimize.links import StatisticalLink
from dmactl.optimize.problem import received_modes
from dmactl.optimize.sampled import SampledLink
from dmactl.optimize.weight_sets import weight_set
from dmactl.settings.bench import Bench
from dmactl.settings.units import parse_quantity
from dmactl.sims.channels.drop import draw_drop

SETS, POWERS_DBM = ("uc", "ao", "ba", "lp", "table"), (-10, 0)
SNAPSHOTS, FITTED, SCREENING = 4000, 1000, 400


def long_search(snapshots: np.ndarray, statistics: Statistics, system: System, weights: str | Calibration) -> Design:
    """The best 4 of 24 starts on the statistics and 4 fresh starts climb on some snapshots, and the winner on all."""
    link = StatisticalLink(received_modes(statistics, system), system, Objective.named("ee", system))
    allowed, some = (
        weight_set(weights, system),
        SampledLink(snapshots[:SCREENING], link.field(link.opening()), system, link.objective),
    )
    distinct = {f"{climb.uplink.merit:.3g}": climb for climb in climb_from_starts(link, allowed, [], 24, 1)}
    best = sorted(distinct.values(), key=lambda climb: -climb.uplink.merit)[:4]
    climbs = [*(climb.moved_to(some).run() for climb in best), *climb_from_starts(some, allowed, [], 4, 2)]
    whole = SampledLink(snapshots, link.field(link.opening()), system, link.objective)
    leading = sorted(climbs, key=lambda climb: -climb.uplink.merit)[:3]
    found = max((climb.moved_to(whole) for climb in leading), key=lambda climb: climb.uplink.merit).run().solution()
    return Design(found.combiner.weights(allowed.shape), found.covariances)


def gaussian_snapshots(statistics: Statistics, count: int, rng: np.random.Generator) -> np.ndarray:
    fading = rng.standard_normal((count, *statistics.coupling.shape, 2)) @ [1, 1j] * np.sqrt(statistics.coupling / 2)
    return statistics.receive_basis @ (fading @ adjoint(statistics.transmit_basis))


def shares(seed: int, fading: str) -> np.ndarray:
    """[power, set, way] for designs from the drop's exact statistics, and from other snapshots than the judged ones."""
    bench, rng = Bench(), np.random.default_rng(seed)
    drop, table = draw_drop(bench, rng), nominal_calibration(bench.array)
    exact, count = drop.statistics(), SNAPSHOTS + FITTED
    drawn = drop.snapshots(count, rng) if fading == "uma" else gaussian_snapshots(exact, count, rng)
    judged, fitted = np.split(drawn, [SNAPSHOTS])
    averaged, kept = average_snapshots(fitted, bench.system), np.empty((len(POWERS_DBM), len(SETS), 2))
    for row, column in np.ndindex(kept.shape[:2]):
        weights = table if SETS[column] == "table" else SETS[column]
        system = replace(
            bench.system,
            max_power_w=(parse_quantity(f"{POWERS_DBM[row]} dBm", "power"),) * bench.system.users,
            receiver_noise_w=bench.system.receiver_noise_w * (weights is table),
        )
        designs = (
            optimize_design(exact, system, weights, bound=False).design,
            optimize_design(averaged, system, weights, bound=False, samples=fitted).design,
            long_search(judged, exact, system, weights),
        )
        ee = np.array([evaluate(judged, design.weights, design.covariances, system).ee for design in designs])
        kept[row, column] = ee[:2] / ee.max()
    return kept


if __name__ == "__main__":
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    for fading in sys.argv[2:] or ("uma", "gaussian"):
        with threadpool_limits(1):
            kept = np.array([shares(seed, fading) for seed in range(drops)])
        print(f"{fading} fading, {drops} drops: mean and worst share from statistics alone; from {FITTED} snapshots")
        for row, column in np.ndindex(kept.shape[1:3]):
            figures = (f"{way.mean():7.2%} {way.min():7.2%}" for way in kept[:, row, column].T)
            print(f"  {POWERS_DBM[row]:3} dBm {SETS[column]:6}", *figures, sep="   ", flush=True)
