"""Codes for a coupled array: drawn at a falling temperature among a few codes, then refined among all of them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dmactl.model import Combiner, Design, Network, System
from dmactl.optimize.annealing import cooling, nearby
from dmactl.optimize.coupled.kernel import sweep_network
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import RadioLink, Uplink, is_small
from dmactl.optimize.problem import white_combiner
from dmactl.optimize.weight_sets import WeightSet

RESTARTS_ON_SAMPLES = False
_ELEMENT_STARTS = 384  # 6 lasting starts at 8 × 8
_COARSE_CODES = 48
# Patterns fall into a few families, whose best differ by some per cent, and cooling slowly does not choose among them.
_ANNEALS = 3  # in one start
_STAGES, _PASSES, _VISITS = 7, 3, 6  # the users' powers follow once a stage; a pass visits each element several times
_FAINT = 1e-2  # an SNR, or a share of the strongest: an anneal leaves such parts of the field out
_HOT, _COLD = 0.8, 0.1  # of one element's share of the rate
_LEAST_NOISE = 1e-8  # of the outputs' own: the least receiver noise that keeps the determinants' digits


@dataclass(eq=False)
class _SolvedNetwork:
    """The network under one pattern, as the kernel keeps it."""

    places: np.ndarray  # [M] where each element's code stands among the calibration's
    loads: np.ndarray  # [M]
    solved: np.ndarray  # [K+M,M] T·Z⁻¹ in units of the receiver's noise, over Z⁻¹
    unit: float  # that unit


@dataclass(frozen=True, eq=False)
class _CoupledReceiver:
    """The coupled array as a receiver. Its setting is a `_SolvedNetwork`."""

    calibration: Network
    system: System
    coarse: np.ndarray  # [M,C] places that lie evenly along the elements' curves
    rng: np.random.Generator

    searches = True

    def loads(self, places: np.ndarray) -> np.ndarray:
        """[M,n] for places [M,n]."""
        codes = self.calibration.codes[places].reshape(*self.calibration.shape, -1)
        return self.calibration.loads_at(codes).reshape(places.shape).astype(complex, copy=False)

    def candidates(self, places: np.ndarray) -> np.ndarray:
        loads = self.loads(places)
        return np.stack([loads.real, loads.imag], 1)

    def load(self, places: np.ndarray) -> _SolvedNetwork:
        network, loads = self.calibration, self.loads(places[:, None])[:, 0]
        inverse = np.linalg.inv(network.admittance + np.diag(loads))
        ports = network.ports @ inverse
        own_noise = (abs(ports * network.feed.ravel()) ** 2).sum(1).max()
        unit = math.sqrt(max(self.system.receiver_noise_w / self.system.noise_unit_w, _LEAST_NOISE * own_noise)) or 1.0
        return _SolvedNetwork(places.copy(), loads.copy(), np.vstack([ports / unit, inverse]), unit)

    def sweep(
        self,
        loaded: _SolvedNetwork,
        field: np.ndarray,
        places: np.ndarray,
        candidates: np.ndarray,
        temperatures: Iterable[float],
    ) -> None:
        """A pass over the elements at each temperature. They may take any of their places [M,C], or `candidates`."""
        feed = self.calibration.feed.ravel()
        noise, fed = abs(feed).astype(float) ** 2, np.ascontiguousarray(field * feed[:, None])
        chosen = np.full(len(feed), -1)
        for temperature in temperatures:
            chances = self.rng.random((_VISITS, len(feed)))
            sweep_network(loaded.solved, fed, noise, loaded.loads, candidates, chosen, temperature, chances)
        moved = np.flatnonzero(chosen >= 0)
        loaded.places[moved] = places[moved, chosen[moved]]

    def improve(self, field: np.ndarray, setting: _SolvedNetwork, stiffness: float, wide: bool) -> _SolvedNetwork:
        here, places = setting.places[:, None], nearby(setting.places, len(self.calibration.codes))
        if wide:
            places = np.hstack([places, self.coarse])
        if stiffness:  # a shorter step is one of fewer elements
            places = np.where(self.rng.random(here.shape) * (1 + 10 * stiffness) < 1, places, here)
        loaded = _SolvedNetwork(setting.places.copy(), setting.loads.copy(), setting.solved.copy(), setting.unit)
        self.sweep(loaded, field, places, self.candidates(places), [0.0])
        return loaded

    def combiner(self, setting: _SolvedNetwork) -> np.ndarray:
        system = self.system
        combiner = setting.solved[: system.outputs] * (setting.unit * self.calibration.feed.ravel())
        return white_combiner(Combiner.of_matrix(combiner), system)

    def realise(self, setting: _SolvedNetwork) -> tuple[Combiner, np.ndarray]:
        codes = self.calibration.codes[setting.places].reshape(self.calibration.shape)
        return self.calibration.realise(codes), codes


def usual_starts(link: RadioLink, allowed: WeightSet) -> int:
    return 2 if is_small(link) else 1


def lasting_starts(elements: int) -> int:
    """Local optima lie up to 5 % apart. Large arrays cost more."""
    return int(np.clip(_ELEMENT_STARTS // elements, 2, 6))


def climbs(link: RadioLink, allowed: WeightSet, given: Sequence[Design], starts: int, seed: int) -> Iterator[Climb]:
    """Each climb at its end: from `starts` sets of anneals, then from the given designs."""
    calibration = cast(Network, allowed.calibration)
    size = link.system.snapshot_shape[1]
    coarse = calibration.index_of(calibration.coarse_codes(_COARSE_CODES))
    array = _CoupledReceiver(calibration, link.system, np.tile(coarse, (size, 1)), np.random.default_rng(seed))
    for start in range(starts):
        yield _annealed(link, replace(array, rng=np.random.default_rng([seed, start]))).run()
    for design in given:
        codes = allowed.codes_of(design.weights) if design.codes is None else design.codes
        loaded = array.load(calibration.index_of(np.asarray(codes)).ravel())
        climb = Climb(link, array, loaded, link.sending(design.covariances))
        # A design that carries nothing has no slope to climb.
        yield (climb if climb.uplink.merit > 0 else _annealed(link, array)).run()


def _annealed(link: RadioLink, array: _CoupledReceiver) -> Climb:
    """The best of a few anneals, ready to climb among all the codes."""
    candidates = array.candidates(array.coarse)
    loaded, uplink = max((_anneal(link, array, candidates) for _ in range(_ANNEALS)), key=lambda end: end[1].merit)
    return Climb(link, array, array.load(loaded.places), uplink)  # solved afresh, without the steps' rounding


def _anneal(link: RadioLink, array: _CoupledReceiver, candidates: np.ndarray) -> tuple[_SolvedNetwork, Uplink]:
    outputs, size = link.system.outputs, len(array.coarse)
    loaded = array.load(array.rng.choice(array.coarse[0], size))
    uplink = link.rate(link.see(array.combiner(loaded)), link.opening())
    for shares in cooling(_HOT, _COLD, _STAGES * _PASSES - 1, greedy=1).reshape(_STAGES, _PASSES):
        # What an element can add grows with the rate at first, and levels off once every output has a strong signal.
        at_stake = -outputs * math.expm1(-uplink.score.nats / outputs) / size
        field = link.field(uplink)
        snr = np.vecdot(field.T, field.T).real
        field = field[:, snr > _FAINT * min(snr.max(initial=0), 1)]
        array.sweep(loaded, field, array.coarse, candidates, shares * at_stake)
        uplink = link.fill(link.see(array.combiner(loaded)), uplink)
    return loaded, uplink
