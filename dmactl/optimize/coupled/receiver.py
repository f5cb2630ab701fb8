"""Any calibrated array as a network that receives: at its carrier, or at the F frequencies of a band."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmactl.model import Calibration, Combiner, System
from dmactl.optimize.annealing import nearby
from dmactl.optimize.coupled.kernel import sweep_network
from dmactl.optimize.problem import white_combiner

_COARSE_CODES = 48
_VISITS = 6  # to each element, in one pass
_LEAST_NOISE = 1e-8  # of the outputs' own: the least receiver noise that keeps the determinants' digits


@dataclass(eq=False)
class SolvedNetwork:
    """The network under one pattern, as the kernel keeps it."""

    places: np.ndarray  # [M] where each element's code stands among the calibration's
    loads: np.ndarray  # [F,M]
    solved: np.ndarray  # [F,K+M,M] T·Z⁻¹ in units of the receiver's noise, over Z⁻¹
    feed: np.ndarray  # [F,M]
    unit: float  # that unit


@dataclass(frozen=True, eq=False)
class NetworkReceiver:
    """Its setting is a `SolvedNetwork`. Over a band, its combiners and the fields that it takes have a leading F."""

    calibration: Calibration
    models: tuple[Calibration, ...]  # at each frequency
    leading: tuple[int, ...]  # () or (F,)
    system: System
    coarse: np.ndarray  # [M,C] places that lie evenly along the elements' curves
    rng: np.random.Generator

    searches = True

    @classmethod
    def of(cls, calibration: Calibration, system: System, seed: int, frequencies_hz: np.ndarray | None = None) -> Self:
        coarse = np.tile(calibration.index_of(calibration.coarse_codes(_COARSE_CODES)), (system.snapshot_shape[1], 1))
        models = (calibration,) if frequencies_hz is None else tuple(map(calibration.in_band, frequencies_hz))
        return cls(calibration, models, np.shape(frequencies_hz), system, coarse, np.random.default_rng(seed))  # type: ignore[arg-type]

    def loads(self, places: np.ndarray) -> np.ndarray:
        """[F,M,n] for places [M,n]."""
        codes = self.calibration.codes[places].reshape(*self.calibration.shape, -1)
        return np.array([model.loads_at(codes) for model in self.models], complex).reshape(-1, *places.shape)

    def candidates(self, places: np.ndarray) -> np.ndarray:
        loads = self.loads(places)
        return np.stack([loads.real, loads.imag], 2)

    def load(self, places: np.ndarray) -> SolvedNetwork:
        loads = self.loads(places[:, None])[..., 0]
        each = (model.solved(own) for model, own in zip(self.models, loads, strict=True))
        ports, inverse, feed = map(np.array, zip(*each, strict=True))
        own_noise = (abs(ports * feed[:, None]) ** 2).sum(-1).max()
        unit = math.sqrt(max(self.system.receiver_noise_w / self.system.noise_unit_w, _LEAST_NOISE * own_noise)) or 1.0
        return SolvedNetwork(places.copy(), loads.copy(), np.concatenate([ports / unit, inverse], 1), feed, unit)

    def holding(self, codes: np.ndarray) -> SolvedNetwork:
        return self.load(self.calibration.index_of(codes).ravel())

    def sweep(
        self,
        loaded: SolvedNetwork,
        field: np.ndarray,
        places: np.ndarray,
        candidates: np.ndarray,
        temperatures: Iterable[float],
    ) -> None:
        """A pass over the elements at each temperature. They may take any of their places [M,C], or `candidates`."""
        noise, fed = abs(loaded.feed).astype(float) ** 2, np.ascontiguousarray(field * loaded.feed[..., None], complex)
        chosen, outputs = np.full(len(places), -1), self.system.outputs
        for temperature in temperatures:
            chances = self.rng.random((_VISITS, len(places)))
            sweep_network(loaded.solved, outputs, fed, noise, loaded.loads, candidates, chosen, temperature, chances)
        moved = np.flatnonzero(chosen >= 0)
        loaded.places[moved] = places[moved, chosen[moved]]

    def improve(self, field: np.ndarray, setting: SolvedNetwork, stiffness: float, wide: bool) -> SolvedNetwork:
        here, places = setting.places[:, None], nearby(setting.places, len(self.calibration.codes))
        if wide:
            places = np.hstack([places, self.coarse])
        if stiffness:  # a shorter step is one of fewer elements
            places = np.where(self.rng.random(here.shape) * (1 + 10 * stiffness) < 1, places, here)
        loaded = replace(
            setting, places=setting.places.copy(), loads=setting.loads.copy(), solved=setting.solved.copy()
        )
        self.sweep(loaded, field, places, self.candidates(places), [0.0])
        return loaded

    def combiner(self, setting: SolvedNetwork) -> np.ndarray:
        combiners = setting.solved[:, : self.system.outputs] * (setting.unit * setting.feed[:, None])
        return white_combiner(Combiner.of_matrix(combiners.reshape(*self.leading, *combiners.shape[1:])), self.system)

    def realise(self, setting: SolvedNetwork) -> tuple[Combiner, np.ndarray]:
        codes = self.calibration.codes[setting.places].reshape(self.calibration.shape)
        return self.calibration.realise(codes), codes
