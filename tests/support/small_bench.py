"""A bench small enough for a cycle to take milliseconds."""

import dmactl

SMALL = {
    "array.microstrips": 2,
    "array.elements": 4,
    "array.bias.settle": "0s",
    "link.users": 2,
    "link.antennas": 2,
    "sounder.captures": 40,
    "schedule.every": "0s",
    "schedule.backoff": "0s",
}
SMALL_FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


def small_bench(changes=None):
    return dmactl.load_bench(None, SMALL | dict(changes or {}))
