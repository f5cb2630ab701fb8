"""The coupled array: Q(codes) = T · (Y + diag d(codes))⁻¹ · D, in which every output hears every element."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dmactl.errors import InputError
from dmactl.model.band import Spectrum, between_codes
from dmactl.model.calibration import Calibration, digest
from dmactl.model.combiner import Combiner, CoupledWeights
from dmactl.model.geometry import Geometry
from dmactl.model.tuning import NetworkTuning, Tuning

MOST_COUPLED_ELEMENTS = 512
_BATCH_ENTRIES = 1 << 20  # of the matrices that are solved at once: 16 MB
_MANY, _MOST_CHANGED = 32, 0.8  # patterns and elements, and their share that differs, for which an update is quicker


@dataclass(frozen=True, eq=False)
class Network(Calibration):
    """A linear network whose elements load each other. Element k·L + l is row and column k·L + l."""

    kind = "coupled"
    coupled = True
    holds_coupling = "is a coupled model, so it holds the mutual coupling already"
    weights_type = CoupledWeights
    admittance: np.ndarray  # [M,M] Y: symmetric, and the same at every bias
    ports: np.ndarray  # [O,M] T: from the elements' moments to the outputs
    feed: np.ndarray  # [K,L] the diagonal of D, which scales the incident field
    loads: np.ndarray  # [K,L,B] d: what each element adds to its own admittance, at each of `load_codes`
    load_codes: np.ndarray  # [B] rising. Between them, a load is interpolated linearly
    codes: np.ndarray
    volts: np.ndarray
    frequency_hz: float | None = None
    geometry: Geometry | None = None
    spectrum: Spectrum | None = None

    @property
    def network(self) -> Self:
        """Where released programs find `admittance` and the rest."""
        return self

    @cached_property
    def response(self) -> np.ndarray:  # type: ignore[override]
        """The nearest that a table comes: each element's weight while all the others give their average response."""
        return self._view_at(self.codes)

    @property
    def shape(self) -> tuple[int, int]:
        return self.feed.shape[0], self.feed.shape[1]

    @property
    def fingerprint(self) -> str:
        return digest(self.codes, self.admittance, self.ports, self.feed, self.loads)

    @property
    def outputs(self) -> int:
        return len(self.ports)

    @property
    def mutual_admittance(self) -> np.ndarray:
        return np.where(np.eye(len(self.admittance)), np.nan, self.admittance)

    def behind(self, gains: np.ndarray) -> Self:
        return replace(
            self,
            ports=self.ports * gains[:, None],
            spectrum=self.spectrum and self.spectrum.scaled("ports", gains[:, None]),
        )

    def loads_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] for the same [n] codes at every element, or for [K,L,n] of their own."""
        return between_codes(self.loads, self.load_codes, codes)

    settings_at = loads_at

    def solved(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(self.admittance + np.diag(loads))
        return self.ports @ inverse, inverse, self.feed.ravel()

    def tuning(self, codes: np.ndarray, fields: np.ndarray | None = None) -> Tuning:
        return NetworkTuning(self._settings_of(codes), self.admittance, self.ports, self.feed.ravel(), fields)

    @property
    def tabulated(self) -> tuple[np.ndarray, np.ndarray]:
        """A few: the per-element view can only give a search its start."""
        codes = self.coarse_codes()
        return codes, self.response_at(codes)

    def realise(self, codes: np.ndarray, frequency_hz: float | None = None) -> Combiner:
        if frequency_hz is not None:
            return self.at(frequency_hz).realise(codes)
        codes = np.asarray(codes)
        if codes.shape[-2:] != self.shape:
            raise InputError(f"codes have shape {list(codes.shape)}, but the calibration is for {list(self.shape)}.")
        self.index_of(codes)
        loads = self._settings_of(codes).reshape(-1, self.feed.size)
        matrices = loaded_ports(self.admittance, loads, self.ports) * self.feed.ravel()
        return Combiner.of_matrix(matrices.reshape(*codes.shape[:-2], *self.ports.shape))

    def response_at(self, codes: np.ndarray) -> np.ndarray:
        if codes is self.codes:
            return self.response
        self.index_of(codes)
        return self._view_at(codes)

    def _view_at(self, codes: np.ndarray) -> np.ndarray:
        average, weight, impedance = self._among_average_neighbours
        return weight / (1 + impedance * (self.loads_at(codes) - average))

    @cached_property
    def _among_average_neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[K,L,1] each: the load that gives an element's mean response, and with all at that, its weight and Z⁻¹."""
        own = self.admittance.diagonal().reshape(*self.shape, 1)
        alone = 1 / (own + self.loads)
        arcs = abs(np.diff(alone)) + np.finfo(float).tiny ** 0.5  # a stuck element's are all zero
        average = 1 / np.average((alone[..., 1:] + alone[..., :-1]) / 2, -1, arcs, keepdims=True) - own
        inverse = np.linalg.inv(self.admittance + np.diag(average.ravel()))
        weight = Combiner.of_matrix(self.ports @ inverse).weights(self.shape) * self.feed
        return average, weight[..., None], inverse.diagonal().reshape(own.shape)


def loaded_ports(admittance: np.ndarray, loads: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """[P,O,M] T · (Y + diag d)⁻¹ for a symmetric Y [M,M], loads d [P,M] and T [O,M]."""
    size = len(admittance)
    if len(loads) >= _MANY and size >= _MANY and (loads != loads[0]).mean() < _MOST_CHANGED:
        return _from_the_first(admittance, loads, ports)
    batch = max(1, _BATCH_ENTRIES // size**2)
    solved = np.empty((len(loads), *ports.shape), complex)
    for first in range(0, len(loads), batch):
        some = loads[first : first + batch]
        loaded = np.tile(admittance.astype(complex), (len(some), 1, 1))
        loaded[:, range(size), range(size)] += some
        solved[first : first + batch] = np.linalg.solve(loaded, ports.T[None]).swapaxes(1, 2)
    return solved


def _from_the_first(admittance: np.ndarray, loads: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """The same by Woodbury's identity, which solves only for the loads that differ: half of them, with two states."""
    inverse = np.linalg.inv(admittance + np.diag(loads[0]))
    first, moved = ports @ inverse, np.zeros((len(loads), *ports.shape), complex)
    for pattern, steps in zip(moved, loads - loads[0], strict=True):
        changed = np.flatnonzero(steps)
        among = inverse[changed].take(changed, 1)
        among.flat[:: len(changed) + 1] += 1 / steps[changed]
        pattern[:, changed] = np.linalg.solve(among.T, first[:, changed].T).T
    return first - (moved.reshape(-1, len(inverse)) @ inverse).reshape(moved.shape)
