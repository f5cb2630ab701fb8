"""Codes for a band. Every model is annealed as a network, with the rank-one step taken at each frequency."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmactl.model import BandChannel, Calibration, Design, Objective, Progress, System
from dmactl.optimize.band.link import BandLink
from dmactl.optimize.coupled.annealing import annealed
from dmactl.optimize.coupled.receiver import NetworkReceiver
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.problem import Solution

_MOST_FREQUENCIES, _MOST_NUMBERS = 64, 1 << 21  # of the channel that is searched on
_MOST_ENTRIES = 1 << 22  # of the networks at all frequencies
_START_WORK, _MOST_ANNEALS = 100_000, 4  # frequencies times elements squared, that one start may anneal


def search_band(
    channel: BandChannel,
    system: System,
    calibration: Calibration,
    objective: Objective,
    given: Sequence[Design],
    starts: int | None,
    seed: int,
    progress: Progress,
) -> Solution:
    """The best of some anneals, and of climbs from the given designs: so it is no worse than any of those."""
    size, starts = system.snapshot_shape[1], 3 if starts is None else starts
    band = min(len(channel.frequencies_hz), _MOST_FREQUENCIES, max(_MOST_ENTRIES // size**2, 8))
    channel = channel.thinned(band, max(_MOST_NUMBERS // (band * int(np.prod(system.snapshot_shape))), 1))
    link = BandLink(channel, system, objective)
    array = NetworkReceiver.of(
        calibration.for_shape((system.microstrips, system.elements)), system, seed, channel.frequencies_hz
    )
    anneals = round(starts * min(_START_WORK / (band * size**2), _MOST_ANNEALS))
    if len(channel.snapshots) > 1:  # fading evens the band out, so the design for the statistics is seldom far off
        anneals = -(-anneals // 4)
    climbs = [Climb(link, array, array.holding(np.asarray(one.codes)), link.sending(one.covariances)) for one in given]
    for start in range(anneals):
        climbs.append(annealed(link, replace(array, rng=np.random.default_rng([seed, start])), 1))
        progress(start + 1, anneals)
    finalists = climbs[: len(given)] + sorted(climbs[len(given) :], key=lambda climb: -climb.uplink.merit)[:2]
    return max((climb.run() for climb in finalists), key=lambda climb: climb.uplink.merit).solution()
