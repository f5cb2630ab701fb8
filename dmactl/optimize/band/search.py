"""Codes for a band. Every model is annealed as a network, with the rank-one step taken at each frequency."""

from collections.abc import Sequence

import numpy as np

from dmactl.model import BandChannel, Calibration, Design, Objective, Progress, System, no_progress
from dmactl.optimize.band.link import BandLink
from dmactl.optimize.coupled.annealing import annealed
from dmactl.optimize.coupled.receiver import NetworkReceiver
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import RadioLink
from dmactl.optimize.problem import Solution
from dmactl.optimize.threads import side_by_side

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
    channel = searched_part(channel, system)
    link, fading = BandLink(channel, system, objective), len(channel.snapshots) > 1
    # Fading evens the band out, so the design for the statistics is seldom far off.
    climbs = band_climbs(link, calibration, channel.frequencies_hz, given, starts, seed, progress, 4 if fading else 1)
    return max(climbs, key=lambda climb: climb.uplink.merit).solution()


def searched_part(channel: BandChannel, system: System) -> BandChannel:
    band = min(len(channel.frequencies_hz), _MOST_FREQUENCIES, max(_MOST_ENTRIES // system.snapshot_shape[1] ** 2, 8))
    return channel.thinned(band, max(_MOST_NUMBERS // (band * int(np.prod(system.snapshot_shape))), 1))


def band_climbs(
    link: RadioLink,
    calibration: Calibration,
    hertz: np.ndarray,
    given: Sequence[Design],
    starts: int | None,
    seed: int,
    progress: Progress = no_progress,
    fewer: int = 1,
) -> list[Climb]:
    """At their ends: from the given designs, and from the best of the anneals, whose number `fewer` divides."""
    system, starts = link.system, 3 if starts is None else starts
    array = NetworkReceiver.of(calibration.for_shape((system.microstrips, system.elements)), system, seed, hertz)
    anneals = -(
        -round(starts * min(_START_WORK / (len(hertz) * system.snapshot_shape[1] ** 2), _MOST_ANNEALS)) // fewer
    )
    climbs = [Climb(link, array, array.holding(np.asarray(one.codes)), link.sending(one.covariances)) for one in given]
    for climb in side_by_side(lambda start: annealed(link, array, [seed, start], 1), range(anneals), array.large):
        climbs.append(climb)
        progress(len(climbs) - len(given), anneals)
    finalists = climbs[: len(given)] + sorted(climbs[len(given) :], key=lambda climb: -climb.uplink.merit)[:2]
    return [climb.run() for climb in finalists]
