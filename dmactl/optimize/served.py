"""`serving` for each kind of channel knowledge: which draws it works on, and which search moves the array."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmactl.model import BandChannel, Design, System, whiten
from dmactl.optimize.band.search import band_climbs, searched_part
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import is_small
from dmactl.optimize.prediction import drawn, drawn_at_outputs
from dmactl.optimize.problem import Modes, Score, Solution, over_band, white_combiner
from dmactl.optimize.searches import search_for
from dmactl.optimize.serving import beams_for, covariances_to_serve, has_corners, serve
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
    system, model, known = system.in_service(), allowed.calibration, channel

    def at_outputs(solution: Solution) -> np.ndarray:
        """The draws on which its figures will be given."""
        if isinstance(known, BandChannel):
            return known.through(whiten(over_band(solution.combiner, solution.codes, model, known), system))
        white = whiten(solution.combiner, system)
        return drawn_at_outputs(known, white.matrix) if isinstance(known, Modes) else white.apply(known)

    if not searching or (isinstance(channel, BandChannel) and model is None):
        covariances = covariances_to_serve(white := at_outputs(plain), plain.covariances, system)
        nats = system.rates(white, covariances).sum(-1).mean() * np.log(2)
        score = Score(nats, np.einsum("unn->u", covariances).real)
        return replace(plain, covariances=covariances, history=[*plain.history, score])
    hertz, combiner, search = None, plain.combiner, search_for(model)
    if isinstance(channel, Modes):
        count = int(np.clip(_NUMBERS // np.prod(system.snapshot_shape), _FEWEST_DRAWS, _MOST_DRAWS))
        channel = drawn(channel, count, np.random.default_rng([seed, 1]))
    elif isinstance(channel, BandChannel):
        channel = searched_part(channel, system)
        combiner = over_band(combiner, plain.codes, model, channel)
        hertz, channel = channel.frequencies_hz, channel.snapshots.swapaxes(0, 1)
    link = StreamedLink(channel, beams_for(plain.covariances, channel, system), system)
    given = [Design(plain.combiner.weights(allowed.shape), plain.covariances, plain.codes), *warm]

    def climbs(designs: Sequence[Design]) -> list[Climb]:
        if hertz is not None and model is not None:
            coded, fading = [one for one in designs if one.codes is not None], channel.shape[1] > 1
            return band_climbs(link, model, hertz, coded, starts, seed, fewer=2 if fading else 1)
        # Where local optima lie close together, the one beside the sum capacity's is as good as any.
        needless = not (has_corners(system) or is_small(link) or search.lasting_starts(system.snapshot_shape[1]))
        usual = 0 if needless else search.usual_starts(link, allowed)
        return list(search.climbs(link, allowed, designs, usual if starts is None else starts, seed))

    return serve(link, climbs, given, white_combiner(combiner, system), at_outputs)
