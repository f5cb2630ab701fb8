"""The radio scene in front of the twin: which channel each capture sees, before mutual coupling."""

import math
from typing import Protocol

import numpy as np

from dmactl.model import Band, BandChannel
from dmactl.settings import Bench
from dmactl.sims.channels.drop import Drop, draw_drop

_JUDGED_SNAPSHOTS = 400
_LANDMARK_DEGREES = 3.0
_JUDGED_FREQUENCIES = {0.0: 12, 1.0: 96}  # by the still share; a mixture has 32
_JUDGED_NUMBERS, _MOST_JUDGED = 1 << 20, 4000  # in a band's ensemble, and its draws at all frequencies
_DROPS, _FADING, _JUDGING, _STILL = 0, 1, 2, 0x5711  # independent random streams


class Scene(Protocol):
    """A pure function of the capture's index, so a run that is continued sees what an unbroken one would."""

    def snapshot(self, index: int) -> np.ndarray:
        """[U,M,N] channel during that capture."""

    def over(self, index: int, frequencies_hz: np.ndarray) -> np.ndarray:
        """[F,U,M,N] the same at each frequency."""

    def band_ensemble(self, index: int) -> BandChannel:
        """`ensemble` over the link's band."""

    def ensemble(self, index: int) -> np.ndarray:
        """[T,U,M,N] channels that stand for the statistics during that capture: the same object while they hold."""

    def landmark(self, index: int) -> int:
        """A capture with nearly the same statistics, which is the same for all those around it."""


def heard_band(bench: Bench, count: int | None = None) -> Band:
    """The twin's subcarriers, or `count` others across them. A narrowband twin has the carrier alone."""
    subbands = bench.link.subbands
    return Band.split(bench.array.frequency, bench.link.bandwidth, count if count and subbands > 1 else subbands)


def open_scene(bench: Bench, seed: int) -> Scene:
    return ModelScene(bench, seed) if bench.sounder.channels is None else ReplayedScene(bench)


class ReplayedScene:
    """The snapshots of `sounder.channels` in order, again and again. A frequency has its nearest subcarrier's."""

    def __init__(self, bench: Bench) -> None:
        from dmactl.readers import read_bench_band

        self._band, self._coherence = read_bench_band(bench), bench.twin.coherence
        self._snapshots = self._band.snapshots[:, self._nearest(np.array([bench.array.frequency]))[0]]
        self._judged_hz = heard_band(bench, int(np.clip(len(self._band.frequencies_hz), 5, 96))).frequencies_hz

    def snapshot(self, index: int) -> np.ndarray:
        return self._snapshots[index // self._coherence % len(self._snapshots)]

    def over(self, index: int, frequencies_hz: np.ndarray) -> np.ndarray:
        return self._band.snapshots[index // self._coherence % len(self._snapshots), self._nearest(frequencies_hz)]

    def ensemble(self, index: int) -> np.ndarray:
        return self._snapshots

    def band_ensemble(self, index: int) -> BandChannel:
        return BandChannel(self._judged_hz, self._band.snapshots[:, self._nearest(self._judged_hz)])

    def _nearest(self, frequencies_hz: np.ndarray) -> np.ndarray:
        return abs(frequencies_hz[:, None] - self._band.frequencies_hz).argmin(1)

    def landmark(self, index: int) -> int:
        return 0


class ModelScene:
    """Users of the clustered model, who drift sideways in steps of one virtual second and may jump."""

    def __init__(self, bench: Bench, seed: int) -> None:
        self._bench, self._seed = bench, seed
        self._latest: tuple[tuple[int, int], Drop] | None = None
        self._judged: tuple[Drop, np.ndarray] | None = None

    def snapshot(self, index: int) -> np.ndarray:
        drop, phasors = self._fade(index)
        return drop.at_carrier(phasors)[0]

    def over(self, index: int, frequencies_hz: np.ndarray) -> np.ndarray:
        drop, phasors = self._fade(index)
        return drop.over(phasors, frequencies_hz)[0]

    def band_ensemble(self, index: int) -> BandChannel:
        bench, drop = self._bench, self._drop(index)
        hertz = heard_band(bench, _JUDGED_FREQUENCIES.get(bench.twin.still_share, 32)).frequencies_hz
        draws = np.clip(_JUDGED_NUMBERS // np.prod(bench.system.snapshot_shape), _JUDGED_SNAPSHOTS, _MOST_JUDGED)
        return BandChannel(hertz, drop.over(self._phasors(index, int(draws) // len(hertz), _JUDGING), hertz))

    def ensemble(self, index: int) -> np.ndarray:
        drop = self._drop(index)
        if self._judged is None or self._judged[0] is not drop:
            self._judged = drop, drop.at_carrier(self._phasors(index, _JUDGED_SNAPSHOTS, _JUDGING))
        return self._judged[1]

    def landmark(self, index: int) -> int:
        twin, (jumps, seconds) = self._bench.twin, self._moment(index)
        stride = max(int(_LANDMARK_DEGREES / twin.drift), 1) if seconds else 1
        first_s = jumps * (twin.jump_every or 0) + seconds // stride * stride
        return min(math.ceil(first_s / twin.capture_time), index)

    def _fade(self, index: int) -> tuple[Drop, np.ndarray]:
        fade = index // self._bench.twin.coherence
        first = fade * self._bench.twin.coherence
        return self._drop(first), self._phasors(first, 1, _FADING, fade)

    def _phasors(self, index: int, count: int, *stream: int) -> np.ndarray:
        """[T,U,R] of the rays, in part still until the users jump. A still room has only one."""
        drop, share = self._drop(index), self._bench.twin.still_share
        fading = drop.fades(count if share < 1 else 1, np.random.default_rng([self._seed, *stream]))
        if not share:
            return fading
        still = drop.fades(1, np.random.default_rng([self._seed, _STILL, self._moment(index)[0]]))
        return share**0.5 * still + (1 - share) ** 0.5 * fading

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
