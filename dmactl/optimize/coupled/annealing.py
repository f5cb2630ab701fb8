"""Codes for a coupled array: drawn at a falling temperature among a few codes, then refined among all of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from dmactl.model import Calibration, Design
from dmactl.optimize.annealing import cooling
from dmactl.optimize.coupled.receiver import NetworkReceiver, SolvedNetwork
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import RadioLink, Uplink, is_small
from dmactl.optimize.weight_sets import WeightSet

RESTARTS_ON_SAMPLES = False
_ELEMENT_STARTS = 384  # 6 lasting starts at 8 × 8
# Patterns fall into a few families, whose best differ by some per cent, and cooling slowly does not choose among them.
_ANNEALS = 3  # in one start
_STAGES, _PASSES = 7, 3  # the users' powers follow once a stage
_FAINT = 1e-2  # an SNR, or a share of the strongest: an anneal leaves such parts of the field out
_HOT, _COLD = 0.8, 0.1  # of one element's share of the rate


def usual_starts(link: RadioLink, allowed: WeightSet) -> int:
    return 2 if is_small(link) else 1


def lasting_starts(elements: int) -> int:
    """Local optima lie up to 5 % apart. Large arrays cost more."""
    return int(np.clip(_ELEMENT_STARTS // elements, 2, 6))


def climbs(link: RadioLink, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int) -> Iterator[Climb]:
    """Each climb at its end: from `starts` sets of anneals, then from the given designs."""
    array = NetworkReceiver.of(cast(Calibration, allowed.calibration), link.system, seed)
    for start in range(starts):
        yield annealed(link, replace(array, rng=np.random.default_rng([seed, start]))).run()
    for design in given:
        codes = allowed.codes_of(design.weights) if design.codes is None else design.codes
        climb = Climb(link, array, array.holding(np.asarray(codes)), link.sending(design.covariances))
        # A design that carries nothing has no slope to climb.
        yield (climb if climb.uplink.merit > 0 else annealed(link, array)).run()


def annealed(link: RadioLink, array: NetworkReceiver, anneals: int = _ANNEALS) -> Climb:
    """The best of a few anneals, ready to climb among all the codes."""
    candidates = array.candidates(array.coarse)
    loaded, uplink = max((_anneal(link, array, candidates) for _ in range(anneals)), key=lambda end: end[1].merit)
    return Climb(link, array, array.load(loaded.places), uplink)  # solved afresh, without the steps' rounding


def _anneal(link: RadioLink, array: NetworkReceiver, candidates: np.ndarray) -> tuple[SolvedNetwork, Uplink]:
    outputs, size = link.system.outputs, len(array.coarse)
    loaded = array.load(array.rng.choice(array.coarse[0], size))
    uplink = link.rate(link.see(array.combiner(loaded)), link.opening())
    for shares in cooling(_HOT, _COLD, _STAGES * _PASSES - 1, greedy=1).reshape(_STAGES, _PASSES):
        # What an element can add grows with the rate at first, and levels off once every output has a strong signal.
        at_stake = -outputs * math.expm1(-uplink.score.nats / outputs) / size
        field = link.field(uplink)
        snr = np.vecdot(field.mT, field.mT).real.max(tuple(range(field.ndim - 2)))
        field = field[..., snr > _FAINT * min(snr.max(initial=0), 1)]
        array.sweep(loaded, field, array.coarse, candidates, shares * at_stake)
        uplink = link.fill(link.see(array.combiner(loaded)), uplink)
    return loaded, uplink
