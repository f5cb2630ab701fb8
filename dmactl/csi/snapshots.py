"""Whole snapshots of the channel, averaged into the paper's U, V and Ω."""

import numpy as np

from dmactl.core import Statistics, System, adjoint


def eigenbasis(covariance):
    return np.linalg.eigh(covariance)[1][..., ::-1]


def transmit_bases(covariances, system):
    bases = np.tile(np.eye(covariances.shape[-1], dtype=complex), (system.users, 1, 1))
    for user, count in enumerate(system.antennas):
        bases[user, :count, :count] = eigenbasis(covariances[user, :count, :count])
    return bases


def average_snapshots(snapshots: np.ndarray, system: System) -> Statistics:
    channels = snapshots.astype(complex) * system.antenna_mask[:, None]
    columns = channels.transpose(1, 2, 0, 3).reshape(*channels.shape[1:3], -1)
    receive = eigenbasis(columns @ adjoint(columns))
    transmit = transmit_bases((adjoint(channels) @ channels).sum(0), system)
    return Statistics(receive, transmit, (abs(adjoint(receive) @ channels @ transmit) ** 2).mean(0))
