"""The radio scene in front of the twin: which channel each capture sees, before mutual coupling."""

import math
from typing import Protocol

import numpy as np

from dmactl.settings import Bench
from dmactl.sims.channels.drop import Drop, draw_drop

_JUDGED_SNAPSHOTS = 400
_LANDMARK_DEGREES = 3.0
_DROPS, _FADING, _JUDGING = range(3)  # independent random streams


class Scene(Protocol):
    """A pure function of the capture's index, so a run that is continued sees what an unbroken one would."""

    def snapshot(self, index: int) -> np.ndarray:
        """[U,M,N] channel during that capture."""

    def ensemble(self, index: int) -> np.ndarray:
        """[T,U,M,N] channels that stand for the statistics during that capture: the same object while they hold."""

    def landmark(self, index: int) -> int:
        """A capture with nearly the same statistics, which is the same for all those around it."""


def open_scene(bench: Bench, seed: int) -> Scene:
    return ModelScene(bench, seed) if bench.sounder.channels is None else ReplayedScene(bench)


class ReplayedScene:
    """The snapshots of `sounder.channels` in order, again and again."""

    def __init__(self, bench: Bench) -> None:
        from dmactl.readers import read_bench_channels

        self._snapshots = read_bench_channels(bench)
        self._coherence = bench.twin.coherence

    def snapshot(self, index: int) -> np.ndarray:
        return self._snapshots[index // self._coherence % len(self._snapshots)]

    def ensemble(self, index: int) -> np.ndarray:
        return self._snapshots

    def landmark(self, index: int) -> int:
        return 0


class ModelScene:
    """Users of the clustered model, who drift sideways in steps of one virtual second and may jump."""

    def __init__(self, bench: Bench, seed: int) -> None:
        self._bench, self._seed = bench, seed
        self._latest: tuple[tuple[int, int], Drop] | None = None
        self._judged: tuple[Drop, np.ndarray] | None = None

    def snapshot(self, index: int) -> np.ndarray:
        fade = index // self._bench.twin.coherence
        drop = self._drop(fade * self._bench.twin.coherence)
        return drop.snapshots(1, np.random.default_rng([self._seed, _FADING, fade]))[0]

    def ensemble(self, index: int) -> np.ndarray:
        drop = self._drop(index)
        if self._judged is None or self._judged[0] is not drop:
            self._judged = drop, drop.snapshots(_JUDGED_SNAPSHOTS, np.random.default_rng([self._seed, _JUDGING]))
        return self._judged[1]

    def landmark(self, index: int) -> int:
        twin, (jumps, seconds) = self._bench.twin, self._moment(index)
        stride = max(int(_LANDMARK_DEGREES / twin.drift), 1) if seconds else 1
        first_s = jumps * (twin.jump_every or 0) + seconds // stride * stride
        return min(math.ceil(first_s / twin.capture_time), index)

    def _moment(self, index: int) -> tuple[int, int]:
        """How often the users have jumped, and for how many whole seconds they have drifted since."""
        twin = self._bench.twin
        seconds = (index + 0.5) * twin.capture_time  # mid-capture, clear of rounding at whole seconds
        jumps, since = divmod(seconds, twin.jump_every) if twin.jump_every else (0, seconds)
        return int(jumps), int(since) if twin.drift else 0

    def _drop(self, index: int) -> Drop:
        twin, moment = self._bench.twin, self._moment(index)
        if self._latest is None or self._latest[0] != moment:
            rng = np.random.default_rng([self._seed, _DROPS, moment[0]])
            drop = draw_drop(self._bench, rng)
            headings = rng.choice([-1, 1], self._bench.link.users)
            self._latest = moment, drop.turned(np.radians(twin.drift * moment[1]) * headings)
        return self._latest[1]
