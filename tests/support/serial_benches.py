"""Benches and frames for tests of the serial back end."""

import numpy as np

from dmactl.settings.bench import Bench, change_bench

# Generous, so that a loaded machine is never taken for a silent board.
PATIENT = {"array.timeout": 5, "array.boot_time": 5}
# For boards that are known to stay silent, or whose lost replies only cost a repeat.
HASTY = {"array.timeout": 0.02, "array.boot_time": 0.1}


def make_bench(shape=(8, 8), bits=8, volts=(0, 20), safe=0):
    bias = {"bits": bits, "min": volts[0], "max": volts[1], "safe": safe, "settle": 0}
    return change_bench(Bench(), {"array.microstrips": shape[0], "array.elements": shape[1], "array.bias": bias})


def on_port(bench, port, changes=None):
    return change_bench(bench, {"array.backend": "serial", "array.port": str(port), **PATIENT, **(changes or {})})


def on_board(bench, board, changes=None):
    return on_port(bench, board.port, board.overrides | (changes or {}))


def random_frame(bench, seed):
    return np.random.default_rng(seed).integers(0, bench.array.bias.top_code + 1, bench.array.shape)
