"""`serving` for each kind of channel knowledge: which draws it works on, and which search moves the array."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmactl.model import BandChannel, Design, System, whiten
from dmactl.optimize.band.search import band_climbs, searched_part
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.prediction import drawn
from dmactl.optimize.problem import Modes, Score, Solution, over_band, white_combiner
from dmactl.optimize.searches import prepare_optimiser
from dmactl.optimize.serving import beams_for, covariances_to_serve, serve
from dmactl.optimize.streamed import StreamedLink
from dmactl.optimize.weight_sets import WeightSet

_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 16, 96, 512  # that are made of statistics


def served(
    plain: Solution,
    channel: Modes | BandChannel | np.ndarray,
    system: System,
    allowed: WeightSet,
    warm: Sequence[Design],
    starts: int | None,
    seed: int,
    *,
    searching: bool,
) -> Solution:
    """One design for statistics, a band or draws [T,U,M,N], from the `plain` one for the sum capacity.

    searching: if not, the array keeps that design's weights, and only the powers change.
    """
    system = system.in_service()
    if isinstance(channel, Modes):
        count = int(np.clip(_NUMBERS // np.prod(system.snapshot_shape), _FEWEST_DRAWS, _MOST_DRAWS))
        channel = drawn(channel, count, np.random.default_rng([seed, 1]))
    hertz, combiner = None, plain.combiner
    if isinstance(channel, BandChannel):
        channel = searched_part(channel, system)
        combiner = over_band(combiner, plain.codes, allowed.calibration, channel)
        hertz, channel = channel.frequencies_hz, channel.snapshots.swapaxes(0, 1)
    if not searching or (hertz is not None and allowed.calibration is None):
        white = whiten(combiner, system).matrix[..., None, None, :, :] @ channel
        covariances = covariances_to_serve(white, plain.covariances, system)
        score = Score(
            system.rates(white, covariances).sum(-1).mean() * np.log(2), np.einsum("unn->u", covariances).real
        )
        return replace(plain, covariances=covariances, history=[*plain.history, score])
    link = StreamedLink(channel, beams_for(plain.covariances, channel, system), system)
    given = [Design(plain.combiner.weights(allowed.shape), plain.covariances, plain.codes), *warm]
    search, model = prepare_optimiser(allowed.calibration), allowed.calibration

    def climbs(designs: Sequence[Design]) -> list[Climb]:
        if hertz is None or model is None:
            return list(
                search.climbs(
                    link, allowed, designs, search.usual_starts(link, allowed) if starts is None else starts, seed
                )
            )
        return band_climbs(link, model, hertz, [one for one in designs if one.codes is not None], starts, seed)

    return serve(link, climbs, given, white_combiner(combiner, system))
