"""A drop: users at fixed places with fixed scatterers, and the fading snapshots that they give."""

from dataclasses import astuple, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import Geometry, Statistics, adjoint, chebyshev
from dmactl.settings import Bench
from dmactl.sims.channels.uma import RAYS_IN_A_CLUSTER, Rays, draw_rays

_PATH_GAIN = 1e-12  # the paper's -120 dB, for every user


@dataclass(frozen=True, eq=False)
class Drop:
    """Isotropic, co-polarised antennas at both ends. Each user's are in a horizontal line, half a wavelength apart."""

    geometry: Geometry  # at the carrier
    antenna_mask: np.ndarray  # [U,N]
    rays: Rays  # [U,R]
    delay_spread_s: float = 0.0
    _steered: dict[float, np.ndarray] = field(default_factory=dict, init=False)  # by frequency

    def snapshots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[T,U,M,N] independent amplitude gains, path loss included: each gives every ray a new phase."""
        return self.at_carrier(self.fades(count, rng))

    def fades(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[T,U,R] a random phasor for every ray."""
        phases = 2 * np.pi * rng.random((count, *self.rays.power.shape), np.float32)
        return np.cos(phases) + 1j * np.sin(phases)

    def at_carrier(self, phasors: np.ndarray) -> np.ndarray:
        """[T,U,M,N] for the rays' phasors [T,U,R]."""
        users, elements, rays = self._at_array.shape
        count, antennas = len(phasors), self.antenna_mask.shape[1]
        snapshots = np.empty((count, users, elements, antennas), complex)
        for user in range(users):
            sent = (phasors[:, user, None] * self._at_user[user]).reshape(-1, rays)
            snapshots[:, user] = (sent @ self._at_array[user].T).reshape(count, antennas, elements).swapaxes(1, 2)
        return snapshots

    def over(self, phasors: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """[T,F,U,M,N] the same at each frequency: clusters have delays, and the array's size in waves changes."""
        (count, users, _), carrier_hz = phasors.shape, self.geometry.frequency_hz
        radians = np.pi * np.ptp(frequencies_hz) / carrier_hz * np.linalg.norm(self.geometry.positions, axis=1).max()
        nodes, shares = chebyshev(frequencies_hz, min(int(3 + 3 * radians), 32))
        steered = np.array([self._steering(hertz) for hertz in nodes])  # [n,U,M,R]
        elements, antennas = steered.shape[2], self.antenna_mask.shape[1]
        snapshots = np.empty((count, len(frequencies_hz), users, elements, antennas), complex)
        for user in range(users):
            sent = (phasors[:, user, None] * self._at_user[user]).reshape(count * antennas, -1, RAYS_IN_A_CLUSTER)
            at_array = steered[:, user].reshape(len(nodes), elements, -1, RAYS_IN_A_CLUSTER).swapaxes(1, 2)
            clusters = at_array @ sent.transpose(1, 2, 0)  # [n,clusters,M,T·N]
            delays_s = self.delay_spread_s * self.rays.delay[user, ::RAYS_IN_A_CLUSTER]
            turns = shares[..., None] * np.exp(-2j * np.pi * np.outer(frequencies_hz - carrier_hz, delays_s))[:, None]
            summed = np.tensordot(turns.astype(np.complex64), clusters, 2)
            snapshots[:, :, user] = np.moveaxis(summed.reshape(-1, elements, count, antennas), 2, 0)
        return snapshots

    def statistics(self) -> Statistics:
        """The paper's U, V and Ω, exactly: what the average of ever more snapshots tends to."""
        at_array, at_user = self._at_array.astype(complex), self._at_user.astype(complex)
        receive = np.linalg.eigh(at_array * self.rays.power[:, None] @ adjoint(at_array))[1][..., ::-1]
        transmit = np.tile(np.eye(at_user.shape[1], dtype=complex), (len(at_user), 1, 1))
        for user, count in enumerate(self.antenna_mask.sum(1)):
            present = at_user[user, :count]
            transmit[user, :count, :count] = np.linalg.eigh(present.conj() @ present.T)[1][:, ::-1]
        coupling = abs(adjoint(receive) @ at_array) ** 2 @ abs(at_user.swapaxes(1, 2) @ transmit) ** 2
        return Statistics(receive, transmit, coupling)

    def turned(self, radians: ArrayLike) -> "Drop":
        """The same drop with each user's bearing, seen from the array, moved by `radians` [U]."""
        return replace(self, rays=replace(self.rays, azimuth=self.rays.azimuth + np.reshape(radians, (-1, 1))))

    # Single precision halves the cost of a snapshot, and its error lies 130 dB down.
    def _steering(self, frequency_hz: float) -> np.ndarray:
        """[U,M,R]."""
        if frequency_hz not in self._steered:
            steering = self.geometry.at(frequency_hz).steering(self.rays.azimuth, self.rays.elevation)
            self._steered[frequency_hz] = steering.swapaxes(1, 2).astype(np.complex64)
        return self._steered[frequency_hz]

    @property
    def _at_array(self) -> np.ndarray:
        return self._steering(self.geometry.frequency_hz)

    @cached_property
    def _at_user(self) -> np.ndarray:
        """[U,N,R], with the rays' amplitudes."""
        along = np.sin(self.rays.user_azimuth) * np.cos(self.rays.user_elevation)
        phasors = np.exp(1j * np.pi * np.arange(self.antenna_mask.shape[1])[:, None] * along[:, None])
        return (phasors * np.sqrt(_PATH_GAIN * self.rays.power)[:, None] * self.antenna_mask[..., None]).astype(
            np.complex64
        )


def draw_drop(bench: Bench, rng: np.random.Generator) -> Drop:
    """The same generator gives the same rays, whatever the array's size, and adding a user leaves the others alone."""
    users = [astuple(draw_rays(bench.array.frequency, rng)) for _ in range(bench.link.users)]
    geometry = bench.twin_array.geometry.at(bench.array.frequency)
    return Drop(geometry, bench.system.antenna_mask, Rays(*np.stack(users, axis=1)), bench.twin.delay_spread)
