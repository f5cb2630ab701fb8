"""The twin's receivers. Each has a gain and a phase of its own, which the VNA never sees."""

import numpy as np

from dmactl.settings import Bench

_RECEIVERS = 0x6A1  # a random stream apart from the scene's and the sounders'


def receiver_gains(bench: Bench, seed: int, index: int) -> np.ndarray:
    """[O] complex amplitudes during that capture. They scale the noise too, so they change no rate."""
    twin, outputs = bench.twin, bench.array.outputs
    if not (twin.receiver_gain or twin.receiver_phase):
        return np.ones(outputs)
    retunes = int((index + 0.5) * twin.capture_time // twin.retune_every) if twin.retune_every else 0
    gains_db = twin.receiver_gain * np.random.default_rng([twin.seed, _RECEIVERS]).standard_normal(outputs)
    turns = twin.receiver_phase * np.random.default_rng([seed, _RECEIVERS, retunes + 1]).uniform(-0.5, 0.5, outputs)
    return 10 ** ((gains_db - np.median(gains_db)) / 20) * np.exp(2j * np.pi * turns)
