"""The coupled array: Q(codes) = T · (Y + diag d(codes))⁻¹ · D, in which every output hears every element."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmactl.core.errors import InputError
from dmactl.core.model import own_weights
from dmactl.core.table import Calibration, digest

MOST_COUPLED_ELEMENTS = 256
_BATCH_ENTRIES = 1 << 20  # of the matrices that are solved at once: 16 MB


@dataclass(frozen=True, eq=False)
class Network:
    """A linear network at one frequency. Element k·L + l is row and column k·L + l."""

    admittance: np.ndarray  # [M,M] Y: symmetric, and the same at every bias
    ports: np.ndarray  # [K,M] T: from the elements' moments to the outputs
    feed: np.ndarray  # [K,L] the diagonal of D, which scales the incident field
    loads: np.ndarray  # [K,L,B] d: what each element adds to its own admittance, at each of `load_codes`
    load_codes: np.ndarray  # [B] rising. Between them, a load is interpolated linearly

    def loads_at(self, codes: np.ndarray) -> np.ndarray:
        """[K,L,n] for the same [n] codes at every element, or for [K,L,n] of their own."""
        knots = self.load_codes
        below = (np.searchsorted(knots, codes, "right") - 1).clip(0, len(knots) - 2)
        share = (codes - knots[below]) / (knots[below + 1] - knots[below])
        below = np.broadcast_to(below, (*self.feed.shape, below.shape[-1]))
        low, high = (np.take_along_axis(self.loads, index, -1) for index in (below, below + 1))
        return low + share * (high - low)

    def combiner(self, codes: np.ndarray) -> np.ndarray:
        """[...,K,M] for codes [...,K,L]."""
        patterns = codes.reshape(-1, *self.feed.shape)
        loads = self.loads_at(np.moveaxis(patterns, 0, -1)).reshape(self.feed.size, -1).T
        combiners = loaded_ports(self.admittance, loads, self.ports) * self.feed.ravel()
        return combiners.reshape(*codes.shape[:-1], -1)


def loaded_ports(admittance: np.ndarray, loads: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """[P,K,M] T · (Y + diag d)⁻¹ for a symmetric Y [M,M], loads d [P,M] and T [K,M]."""
    size = len(admittance)
    batch = max(1, _BATCH_ENTRIES // size**2)
    solved = np.empty((len(loads), *ports.shape), complex)
    for first in range(0, len(loads), batch):
        some = loads[first : first + batch]
        loaded = np.tile(admittance.astype(complex), (len(some), 1, 1))
        loaded[:, range(size), range(size)] += some
        solved[first : first + batch] = np.linalg.solve(loaded, ports.T[None]).swapaxes(1, 2)
    return solved


class CoupledCalibration(Calibration):
    """A calibration whose elements load each other.

    `response` is each element's weight at its own output while all the others give their average response. That is
    about the nearest that a table comes.
    """

    def __init__(
        self, network: Network, codes: np.ndarray, volts: np.ndarray, frequency_hz: float | None = None
    ) -> None:
        # Past the frozen base's own __init__, since `response` is worked out only if someone asks for it.
        vars(self).update(network=network, codes=codes, volts=volts, frequency_hz=frequency_hz)

    network: Network

    @cached_property
    def response(self) -> np.ndarray:  # type: ignore[override]
        return self.response_at(self.codes)

    @property
    def coupled(self) -> bool:
        return True

    @property
    def shape(self) -> tuple[int, int]:
        return self.network.feed.shape[0], self.network.feed.shape[1]

    @property
    def fingerprint(self) -> str:
        network = self.network
        return digest(self.codes, network.admittance, network.ports, network.feed, network.loads)

    def weights(self, codes: np.ndarray) -> np.ndarray:
        return own_weights(self.combiner(codes))

    def combiner(self, codes: np.ndarray, frequency_hz: float | None = None) -> np.ndarray:
        self.check_frequency(frequency_hz)
        codes = np.asarray(codes)
        if codes.shape[-2:] != self.shape:
            raise InputError(f"codes have shape {list(codes.shape)}, but the calibration is for {list(self.shape)}.")
        self.index_of(codes)
        return self.network.combiner(codes)

    def response_at(self, codes: np.ndarray) -> np.ndarray:
        self.index_of(codes)
        average, weight, impedance = self._among_average_neighbours
        return weight / (1 + impedance * (self.network.loads_at(codes) - average))

    @cached_property
    def _among_average_neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[K,L,1] each: the load that gives an element's mean response, and with all at that, its weight and Z⁻¹."""
        network = self.network
        own = network.admittance.diagonal().reshape(*self.shape, 1)
        alone = 1 / (own + network.loads)
        arcs = abs(np.diff(alone)) + np.finfo(float).tiny ** 0.5  # a stuck element's are all zero
        average = 1 / np.average((alone[..., 1:] + alone[..., :-1]) / 2, -1, arcs, keepdims=True) - own
        inverse = np.linalg.inv(network.admittance + np.diag(average.ravel()))
        weight = own_weights(network.ports @ inverse) * network.feed
        return average, weight[..., None], inverse.diagonal().reshape(own.shape)
