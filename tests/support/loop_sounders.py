"""Ways to meddle with the twin's sounder, and the twin's truth worked out apart from the product's referee."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.scene import open_scene
from dmactl.sims.twin.sounder import SimSounder

_hardware = lru_cache(1)(twin_hardware)


def alter_readings(monkeypatch, change):
    """change(reading, index) gives the reading to return, or its outputs."""
    capture = SimSounder.capture

    def altered(self, index):
        reading = capture(self, index)
        result = change(reading, index)
        return replace(reading, outputs=result) if isinstance(result, np.ndarray) else result

    monkeypatch.setattr(SimSounder, "capture", altered)


def snapshots_of(bench, count=3000, seed=0):
    """[T,U,M,N] of the scene at its start."""
    return open_scene(bench, seed)._drop(0).snapshots(count, np.random.default_rng(99))


def true_ee(bench, snapshots, codes, covariances):
    hardware, system = _hardware(bench), bench.system
    combiner = hardware.combiner(np.asarray(codes))
    noise = system.noise_w * combiner @ combiner.conj().T + system.receiver_noise_w * np.eye(len(combiner))
    seen = combiner @ hardware.incident(snapshots)
    signal = np.einsum("tukn,unm,tujm->tkj", seen, covariances, seen.conj())
    bits = np.mean(np.log2(np.linalg.det(noise + signal).real / np.linalg.det(noise).real))
    watts = np.einsum("unn->", covariances).real / 0.3 + system.static_power_w
    return system.bandwidth_hz * bits / watts / 1e6
