"""Codes for a coupled array: drawn at a falling temperature among a few codes, then refined among all of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from dmactl.model import Calibration, Design
from dmactl.optimize.annealing import cooling
from dmactl.optimize.coupled.receiver import NetworkReceiver, SolvedNetwork
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import RadioLink, Uplink, is_small
from dmactl.optimize.threads import side_by_side
from dmactl.optimize.weight_sets import WeightSet

RESTARTS_ON_SAMPLES = False
_ELEMENT_STARTS = 384  # 6 lasting starts at 8 × 8
# Patterns fall into a few families, whose best differ by some per cent, and cooling slowly does not choose among them.
# So a start is a race: this many anneals run in each stage, after which the users' powers follow.
_RUNNERS = (5, 5, 4, 2, 1, 1)
_FAINT, _WEAK = 0.15, 0.02  # an SNR, and a share of the strongest: an anneal leaves out parts of the field below both
_HOT, _COLD = 1.5, 0.6  # times `_QUENCH`, of one element's share of the rate
# Each block is reheated and quenched in every pass, so that an anneal's merit tells early how it will end.
_QUENCH = np.array([0.65, 0.5, 0.35, 0.2, 0.07])

Anneal = tuple[NetworkReceiver, SolvedNetwork, Uplink]


def usual_starts(link: RadioLink, allowed: WeightSet) -> int:
    return 2 if is_small(link) else 1


def lasting_starts(elements: int) -> int:
    """Local optima lie up to 5 % apart. Large arrays cost more."""
    return int(np.clip(_ELEMENT_STARTS // elements, 2, 6))


def climbs(link: RadioLink, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int) -> Iterator[Climb]:
    """Each climb at its end: from `starts` sets of anneals, then from the given designs."""
    array = NetworkReceiver.of(cast(Calibration, allowed.calibration), link.system, seed)
    yield from side_by_side(lambda start: annealed(link, array, [seed, start]).run(), range(starts), array.large)
    for design in given:
        codes = allowed.codes_of(design.weights) if design.codes is None else design.codes
        climb = Climb(link, array, array.holding(np.asarray(codes)), link.sending(design.covariances))
        # A design that carries nothing has no slope to climb.
        yield (climb if climb.uplink.merit > 0 else annealed(link, array, [seed])).run()


def annealed(link: RadioLink, array: NetworkReceiver, seed: Sequence[int], most: int = _RUNNERS[0]) -> Climb:
    """The winner of a race of at `most` so many anneals, ready to climb among all the codes."""
    candidates = array.candidates(array.coarse)

    def opened(runner: int) -> Anneal:
        # Each has random numbers of its own, so that it does not matter which thread comes first.
        own = replace(array, rng=np.random.default_rng([*seed, runner]))
        loaded = own.load(own.coarse[0, own.rng.integers(own.coarse.shape[1], size=len(own.coarse))])
        return own, loaded, link.rate(link.see(own.combiner(loaded)), link.opening())

    anneals = list(side_by_side(opened, range(most), array.large))
    for runners, shares in zip(_RUNNERS, _temperatures(len(array.coarse)), strict=True):
        anneals = anneals if is_small(link) else anneals[:runners]  # with few elements, the lead keeps changing
        stage = partial(_cooled, link, candidates, shares)
        anneals = sorted(side_by_side(stage, anneals, array.large), key=lambda anneal: -anneal[2].merit)
    array, loaded, uplink = anneals[0]
    return Climb(link, array, array.load(loaded.places), uplink)  # solved afresh, without the steps' rounding


@cache
def _temperatures(elements: int) -> np.ndarray:
    """[stage,pass,visit]. More elements take more passes to settle."""
    passes = 3 if elements < 128 else 5
    temperatures = cooling(_HOT, _COLD, passes * len(_RUNNERS)).reshape(-1, passes, 1) * _QUENCH
    temperatures[-1, -1] = 0
    return temperatures


def _cooled(link: RadioLink, candidates: np.ndarray, shares: np.ndarray, anneal: Anneal) -> Anneal:
    array, loaded, uplink = anneal
    # What an element can add grows with the rate at first, and levels off once every output has a strong signal.
    outputs = link.system.outputs
    at_stake = -outputs * math.expm1(-uplink.score.nats / outputs) / len(array.coarse)
    field = link.field(uplink)
    snr = np.vecdot(field.mT, field.mT).real.max(tuple(range(field.ndim - 2)))
    array.sweep(
        loaded, field[..., snr > min(_FAINT, _WEAK * snr.max(initial=0))], array.coarse, candidates, shares * at_stake
    )
    return array, loaded, link.fill(link.see(array.combiner(loaded)), uplink)
