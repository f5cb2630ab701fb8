"""A small board and a modem that share no code with dmactl's models, for tuning from one number."""

import numpy as np

import dmactl
from dmactl.equipment import Description, LevelSounder, NoReadingError

SHAPE = 2, 12
KEYS = {
    "array.microstrips": SHAPE[0],
    "array.elements": SHAPE[1],
    "array.element": "switched",
    "array.feed": "combined",
    "link.users": 1,
    "link.antennas": 1,
    "sounder.backend": "power",
    "sounder.captures": 100,
    "schedule.every": "0 s",
    "schedule.backoff": "0 s",
}
FLAGS = [word for key, value in KEYS.items() for word in ("--set", f"{key}={value}")]


def bench(changes=None):
    return dmactl.load_bench(None, KEYS | (changes or {}))


class Room:
    """One wave and some scatter on on-off elements, whose best pattern a sweep of the sum's phase finds exactly."""

    def __init__(self, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        wave = np.exp(2j * np.pi * (rng.uniform(0.15, 0.4) * np.arange(SHAPE[1]) + rng.random((SHAPE[0], 1))))
        self.field = wave + 0.25 * rng.standard_normal((*SHAPE, 2)) @ [1, 1j]
        self.best = max(((self.field * np.exp(1j * turn)).real > 0 for turn in np.arange(0, 6.3, 0.01)), key=self.true)

    def true(self, codes):
        return -80 + 20 * np.log10(abs((self.field * codes).sum() + 0.05))

    def short_db(self, codes):
        return self.true(self.best) - self.true(codes)

    def read(self, codes):
        return float(round(self.true(codes) + 0.5 * self.rng.standard_normal()))


class Scripted(LevelSounder):
    """`function()` gives decibels, or None."""

    def __init__(self, function):
        self._function = function

    def describe(self):
        return Description("scripted")

    def level(self, index):
        if (db := self._function()) is None:
            raise NoReadingError("the link is down.")
        return db

    def close(self):
        pass
