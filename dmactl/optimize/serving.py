"""Designs for links on which it matters who gets what: a linear receiver, a downlink, fairness, a user's objective.

Each starts from the design for the sum capacity, and goes on over draws of the channel with the same searches.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from dmactl.model import Design, System, adjoint, reach
from dmactl.optimize.aims import Height, fairness_height, objective_height, with_floor
from dmactl.optimize.direct.ascent import refined
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.problem import Solution
from dmactl.optimize.streamed import Beams, PoweredStreams, Rated, Seen, StreamedLink

# Designs to climb from -> the ends of those climbs, and of others from starts of its own
Climbs = Callable[[Sequence[Design]], Iterable[Climb]]
Finer = Callable[[Solution], np.ndarray]  # -> [...,U,O,N] at outputs of unit white noise

_SOFT, _FIRM, _SHARP = (
    20.0,
    150.0,
    3000.0,
)  # corners are rounded for the starts, less for the best, hardly for its powers
_SPARE = 1.003  # of a least rate, for what the sharpest penalty still lets go
_IDLE = 0.02  # of a user's power: a beam with less carries no stream
_CORNER_STEPS, _FINAL_STEPS = 3, 80
_TOLERANCE = 1e-8  # along a sharp corner, steps stay short while much is still to gain


def has_corners(system: System) -> bool:
    """Whether the best design may be one at which some user gets just enough."""
    return bool(system.min_rate) or system.objective not in ("ee", "se")


def beams_for(covariances: np.ndarray, channel: np.ndarray, system: System) -> Beams:
    """Those that covariances [U,N,N] use. A silent user gets its best one in draws [...,U,X,N], as it may be needed."""
    rows = np.moveaxis(channel, -3, 0).reshape(system.users, -1, channel.shape[-1])
    mask = system.antenna_mask[:, None] * system.antenna_mask[..., None]

    def unit(matrices: np.ndarray) -> np.ndarray:
        return matrices / np.einsum("unn->u", matrices).real.clip(min=1e-300)[:, None, None]

    shares, vectors = np.linalg.eigh(
        mask * (unit(covariances) + 1e-3 * unit(adjoint(rows) @ rows) + 1e-9 * np.eye(mask.shape[1]))
    )
    used = shares > _IDLE
    used[:, -1] = True
    owners, places = np.nonzero(used)
    return Beams(owners, vectors[owners, :, places])


def serve(link: StreamedLink, climbs: Climbs, given: Sequence[Design], combiner: np.ndarray, finer: Finer) -> Solution:
    """The best design for the link's objective and least rates; or, if those cannot be met, the nearest.

    given: designs to climb from. The first is for the sum capacity, and `combiner` is its white one.
    finer: all that is known, of which the link may have a part. At a corner, it settles who gets what.
    """
    system, first = link.system, given[0]
    seen = link.see(combiner)
    even = link.rate(seen, link.opening())
    opened = replace(first, covariances=_opening(link, seen, first.covariances, even))
    cornered = has_corners(system)
    link.tolerance = _TOLERANCE if cornered else link.tolerance

    def closely(climb: Climb) -> Seen:
        link.luck = np.ones(system.users)
        if cornered:
            return Seen(link.beams.heard(finer(climb.solution())))
        return link.see(climb.receiver.combiner(climb.setting))

    def search(height: Callable[[float], Height], designs: Sequence[Design]) -> Climb:
        link.height, link.steps = height(_SOFT), _CORNER_STEPS if cornered else 1
        best = max(climbs(designs), key=lambda climb: climb.uplink.merit)
        if cornered:
            truer = link.rate(closely(best), best.uplink).rates
            link.luck, link.height = (cast(Rated, best.uplink).rates + 1e-12) / (truer + 1e-12), height(_FIRM)
            best = best.moved_to(link).run()
        return refined(best)

    def finished(climb: Climb) -> tuple[Solution, Rated]:
        sent = _powers(link, closely(climb), link.covariances(climb.uplink), even)
        solution = climb.solution()
        return replace(solution, covariances=link.covariances(sent), history=[*climb.history, sent.score]), sent

    solution, sent = finished(search(_aim(system, even), [opened, *given[1:]]))
    if reach(system, sent.rates) >= 1:
        return solution
    nearest = Design(solution.combiner.weights(first.weights.shape[-2:]), solution.covariances, solution.codes)
    fairest = search(lambda sharpness: fairness_height(system.min_rate, sharpness), [nearest])
    other, fair = finished(fairest)
    return other if reach(system, fair.rates) > reach(system, sent.rates) else solution


def covariances_to_serve(white: np.ndarray, covariances: np.ndarray, system: System) -> np.ndarray:
    """[U,N,N] watts, the best for draws [...,U,O,N] at outputs of unit white noise, on the beams of `covariances`."""
    beams = beams_for(covariances, white, system)
    link, seen = PoweredStreams(beams, system), Seen(beams.heard(white))
    even = link.rate(seen, link.opening())
    return link.covariances(_powers(link, seen, _opening(link, seen, covariances, even), even))


def _aim(system: System, even: Rated) -> Callable[[float], Height]:
    """From a sharpness to the height."""

    def height(sharpness: float) -> Height:
        plain = objective_height(system, sharpness, even.rates, even.power_w)
        return with_floor(plain, _SPARE * np.array(system.min_rate), 3 * sharpness) if system.min_rate else plain

    return height


def _opening(link: PoweredStreams, seen: Seen, covariances: np.ndarray, even: Rated) -> np.ndarray:
    """Covariances in which nobody is silent, since a silent user has no slope. Fewer streams may suit a linear link."""
    spread = link.covariances(even)
    limit = np.einsum("unn->u", covariances).real[:, None, None] + np.einsum("unn->u", spread).real[:, None, None] / 10
    strongest = np.linalg.eigh(covariances + 1e-3 * spread)[1][..., -1:]
    options = [covariances + spread / 10, limit * (strongest @ adjoint(strongest)) + spread / 50]
    link.height = _aim(link.system, even)(_SOFT)
    return max(options, key=lambda each: link.rate(seen, link.sending(each)).height)


def _powers(link: PoweredStreams, seen: Seen, covariances: np.ndarray, even: Rated) -> Rated:
    """The best for these outputs. Where least rates cannot be met, those that come nearest for all users."""
    system = link.system
    link.tolerance = _TOLERANCE if has_corners(system) else link.tolerance

    def settled(height: Callable[[float], Height], start: np.ndarray) -> Rated:
        for sharpness in (_SOFT, _FIRM, _SHARP) if has_corners(system) else (_SHARP,):
            link.height, link.steps = height(sharpness), _FINAL_STEPS
            sent = link.fill(seen, link.sending(start))
            start = link.covariances(sent)
        return sent

    sent = settled(_aim(system, even), covariances)
    if reach(system, sent.rates) >= 1:
        return sent
    return settled(lambda sharpness: fairness_height(system.min_rate, sharpness), link.covariances(sent))
