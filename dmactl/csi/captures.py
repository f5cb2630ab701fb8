"""Captures fitted directly."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmactl.core import Bench, Captures, Statistics, adjoint, element_distances
from dmactl.csi.snapshots import eigenbasis, transmit_bases


@dataclass(frozen=True, eq=False)
class Estimate:
    statistics: Statistics
    memory: dict[str, np.ndarray]
    reset: bool
    warnings: tuple[str, ...]


def fit_captures(captures: Captures, bench: Bench, memory: Mapping[str, np.ndarray] | None = None) -> Estimate:
    system = bench.system
    seen = captures.captures.astype(complex)
    count, _, strips, antennas = seen.shape
    weights = (captures.probes[:, :, None, :] * np.eye(strips)[..., None]).reshape(count, 1, strips, -1)
    power = (abs(seen) ** 2).mean((0, 2, 3)) / (abs(weights) ** 2).sum(-1).mean() + 1e-30
    noise = (captures.noise_variance[:, None] + 1e-4 * power[:, None])[..., None] * np.eye(strips)
    receive = power[:, None, None] * (np.sinc(2 * element_distances(bench.array)) + 0j)
    for _ in range(15):
        cross = weights @ receive
        gain = adjoint(cross) @ np.linalg.inv(cross @ adjoint(weights) + noise)
        mean = gain @ seen
        receive = receive + (mean @ adjoint(mean) / antennas - gain @ cross).mean(0)
        receive = (receive + adjoint(receive)) / 2
    bases = eigenbasis(receive), transmit_bases((adjoint(mean) @ mean).sum(0), system)
    coupling = (abs(adjoint(bases[0]) @ mean @ bases[1]) ** 2).mean(0)
    return Estimate(Statistics(*bases, coupling), {"receive": receive}, False, ())
