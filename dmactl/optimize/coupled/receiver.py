"""Any calibrated array as a network that receives: at its carrier, or at the F frequencies of a band."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmactl.model import Calibration, Combiner, System
from dmactl.optimize.annealing import nearby
from dmactl.optimize.coupled.kernel import sweep_network, white_ports
from dmactl.optimize.coupled.lanes import LANES, as_planes, padded, planes

_COARSE_CODES = 48  # half as many miss the best pattern where an element tunes fast
_GREEDY = np.zeros((1, 6))  # one pass, with at most so many visits to each element
_LARGE = 128**2  # entries of the networks
_LEAST_NOISE = 1e-8  # of the outputs' own: the least receiver noise that keeps the determinants' digits


@dataclass(eq=False)
class SolvedNetwork:
    """The network under one pattern, as the kernel keeps it."""

    places: np.ndarray  # [M] where each element's code stands among the calibration's
    loads: np.ndarray  # [F,M]
    solved: np.ndarray  # at each of F, as in `blocks`, with T·Z⁻¹ in units of the receiver's noise
    feed: np.ndarray  # [F,M]

    @classmethod
    def of(
        cls, places: np.ndarray, loads: np.ndarray, ports: np.ndarray, inverse: np.ndarray, feed: np.ndarray
    ) -> Self:
        """Of T·Z⁻¹ [F,O,M], and Z⁻¹ [F,M,M] or its diagonal [F,1,M]."""
        band, outputs, count = ports.shape
        first, each, diagonal = padded(outputs), np.arange(count), inverse.shape[1] < count
        solved = planes(band, padded(count), first + (LANES if diagonal else count))
        for part, of in enumerate((np.real, np.imag)):
            plane = solved[:, :count, part]
            plane[..., :outputs] = of(ports).mT
            if diagonal:
                plane[:, each, first + each % LANES] = of(inverse[:, 0])
            else:
                plane[..., first : first + count] = of(inverse)
        return cls(
            places.astype(np.int64), np.array(loads, complex, order="C"), solved, np.ascontiguousarray(feed, complex)
        )

    def copy(self) -> Self:
        solved = planes(*self.solved.shape[:2], self.solved.shape[3])
        solved[:] = self.solved
        return replace(self, places=self.places.copy(), loads=self.loads.copy(), solved=solved)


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
        coarse = calibration.index_of(calibration.coarse_codes(_COARSE_CODES))[None].repeat(system.snapshot_shape[1], 0)
        models = (calibration,) if frequencies_hz is None else tuple(map(calibration.in_band, frequencies_hz))
        leading = () if frequencies_hz is None else (len(models),)
        return cls(calibration, models, leading, system.in_service(), coarse, np.random.default_rng(seed))

    @property
    def large(self) -> bool:
        """Whether a search spends most of its time in the kernel, where threads can run side by side."""
        return len(self.models) * len(self.coarse) ** 2 >= _LARGE

    def loads(self, places: np.ndarray) -> np.ndarray:
        """[F,M,n] for places [M,n]."""
        codes = self.calibration.codes[places].reshape(*self.calibration.shape, -1)
        return np.array([model.loads_at(codes) for model in self.models], complex).reshape(-1, *places.shape)

    def candidates(self, places: np.ndarray) -> np.ndarray:
        """Planes of the loads [F·M,C] at places [M,C]."""
        return as_planes(self.loads(places).reshape(-1, places.shape[1]))

    def load(self, places: np.ndarray) -> SolvedNetwork:
        loads = self.loads(places[:, None])[..., 0]
        each = (model.solved(own) for model, own in zip(self.models, loads, strict=True))
        ports, inverse, feed = map(np.array, zip(*each, strict=True))
        own_noise = (abs(ports * feed[:, None]) ** 2).sum(-1).max()
        unit = math.sqrt(max(self.system.receiver_noise_w / self.system.noise_unit_w, _LEAST_NOISE * own_noise)) or 1.0
        return SolvedNetwork.of(places, loads, ports / unit, inverse, feed)

    def holding(self, codes: np.ndarray) -> SolvedNetwork:
        return self.load(self.calibration.index_of(codes).ravel())

    def sweep(
        self,
        loaded: SolvedNetwork,
        field: np.ndarray,
        places: np.ndarray,
        candidates: np.ndarray,
        temperatures: np.ndarray,
    ) -> None:
        """T passes, with a visit to each element at each of temperatures [T,V]. It may take any of its places [M,C]."""
        band, count = loaded.loads.shape
        fields = np.empty((band, count, field.shape[-1]), complex)
        fields[:] = field
        network = loaded.solved, padded(self.system.outputs), fields, loaded.feed, loaded.loads
        sweep_network(
            *network, candidates, places, loaded.places, temperatures, self.rng.random((*temperatures.shape, count))
        )

    def improve(self, field: np.ndarray, setting: SolvedNetwork, stiffness: float, wide: bool) -> SolvedNetwork:
        here, places = setting.places[:, None], nearby(setting.places, len(self.calibration.codes))
        if wide:
            places = np.hstack([places, self.coarse])
        if stiffness:  # a shorter step is one of fewer elements
            places = np.where(self.rng.random(here.shape) * (1 + 10 * stiffness) < 1, places, here)
        loaded = setting.copy()
        self.sweep(loaded, field, places, self.candidates(places), _GREEDY)
        return loaded

    def combiner(self, setting: SolvedNetwork) -> np.ndarray:
        white = white_ports(setting.solved, setting.feed, self.system.outputs, self.system.noise_w > 0)
        return white if self.leading else white[0]

    def realise(self, setting: SolvedNetwork) -> tuple[Combiner, np.ndarray]:
        codes = self.calibration.codes[setting.places].reshape(self.calibration.shape)
        return self.calibration.realise(codes), codes
