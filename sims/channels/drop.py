"""A drop: users at fixed places with fixed scatterers, and the fading snapshots that they give."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import Statistics, adjoint
from dmactl.settings import ArraySettings, Bench
from dmactl.sims.channels.uma import Rays, draw_rays

_PATH_GAIN = 1e-12  # the paper's -120 dB, for every user


@dataclass(frozen=True, eq=False)
class Drop:
    """Isotropic, co-polarised antennas at both ends. Each user's are in a horizontal line, half a wavelength apart."""

    array: ArraySettings
    antenna_mask: np.ndarray  # [U,N]
    rays: Rays  # [U,R]

    def snapshots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[T,U,M,N] independent amplitude gains, path loss included: each gives every ray a new phase."""
        users, elements, rays = self._at_array.shape
        antennas = self.antenna_mask.shape[1]
        snapshots = np.empty((count, users, elements, antennas), complex)
        phases = 2 * np.pi * rng.random((count, users, rays), np.float32)
        phasors = np.cos(phases) + 1j * np.sin(phases)
        for user in range(users):
            sent = (phasors[:, user, None] * self._at_user[user]).reshape(-1, rays)
            snapshots[:, user] = (sent @ self._at_array[user].T).reshape(count, antennas, elements).swapaxes(1, 2)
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
    @cached_property
    def _at_array(self) -> np.ndarray:
        """[U,M,R]."""
        return self.array.geometry.steering(self.rays.azimuth, self.rays.elevation).swapaxes(1, 2).astype(np.complex64)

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
    return Drop(bench.array, bench.system.antenna_mask, Rays(*np.stack(users, axis=1)))
