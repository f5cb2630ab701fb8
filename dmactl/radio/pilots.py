"""The pilot frame. Users take turns, so their own carrier offsets cannot mix them; a user's antennas send together."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmactl.radio.reception import Reception

GUARD = 32  # samples by which the users' timing may differ
MARGIN = 24  # quiet samples on each side of a burst: two of them hold the guard and the pulses' tails
CONVERGED, MOST_STEPS = 0.05, 6  # of `refine`, where a step leaves some hundredths of its size


@dataclass(frozen=True, eq=False)
class Pilots(ABC):
    """A frame has a slot for each user: a margin, a burst of mean power 1, and a margin."""

    symbols: np.ndarray  # [U,N,S,...] of modulus 1, orthogonal over N; zero for antennas that a user lacks
    slack: ClassVar[float]  # samples by which the channel may move a burst's timing from one frame to the next

    @property
    @abstractmethod
    def burst_samples(self) -> int: ...

    @property
    @abstractmethod
    def gain_samples(self) -> float:
        """A sample's noise variance over that of a gain."""

    @property
    @abstractmethod
    def longest_echo(self) -> int:
        """Samples: a later one counts as noise."""

    @property
    @abstractmethod
    def subcarriers(self) -> np.ndarray:
        """[F] where the gains are taken, in cycles a sample."""

    @property
    @abstractmethod
    def bursts(self) -> np.ndarray:
        """[U,N,slot] what each antenna sends in its user's slot."""

    @abstractmethod
    def through(self, gains: np.ndarray) -> np.ndarray:
        """[U,K,slot] each user's slot, as the outputs of a channel [F,U,K,N] have it."""

    @abstractmethod
    def refine(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fractional starts [U] and carrier offsets [U] near these that suit each user in samples [K,W] best."""

    @abstractmethod
    def fit(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> Reception:
        """Least squares on samples [K,W], at each user's given start [U] and carrier offset [U]."""

    @abstractmethod
    def fitted(self, samples: np.ndarray, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """[U,K,n] each user's burst in samples [K,W], and what that reception of them says it should be."""

    @property
    def slot_samples(self) -> int:
        return self.burst_samples + 2 * MARGIN

    @property
    def frame_samples(self) -> int:
        return len(self.symbols) * self.slot_samples

    @property
    def count(self) -> int:
        """The symbols of one antenna, on all its subcarriers."""
        return int(self.symbols[0, 0].size)

    @property
    def offset_step(self) -> float:
        """Cycles a sample. An error of half of this costs a burst's correlation less than 1 dB."""
        return 0.5 / self.burst_samples

    def energy_w(self, antenna_power_w: float, sample_rate_hz: float, bandwidth_hz: float) -> float:
        """What turns the noise variance of a channel gain into watts of noise in that bandwidth."""
        return antenna_power_w * self.gain_samples / sample_rate_hz * bandwidth_hz

    def waveforms(self) -> np.ndarray:
        """[U,N,frame] what each antenna sends, at a mean power of 1 during its burst."""
        users, antennas = self.symbols.shape[:2]
        return (self.bursts[:, :, None] * np.eye(users)[:, None, :, None]).reshape(users, antennas, -1)

    def echo_reach(self, receptions: Iterable[Reception]) -> np.ndarray | float:
        """[U,K] samples by which echoes alone may move each output's strongest path, as far as these frames show."""
        return 0.0

    def powers(self, gains: np.ndarray) -> np.ndarray:
        """[U,K,N] the mean over the subcarriers, of a reception's gains."""
        return (abs(gains) ** 2).reshape(*gains.shape[:2], -1, len(self.subcarriers)).mean(-1)

    def on_link(
        self, gains: np.ndarray, carrier_hz: float, sample_rate_hz: float, bandwidth_hz: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Receptions' gains [...,U,K,N·F] as [...,F,U,K,N] within the link's band, and those [F] hertz.

        A single carrier's stay as they are, with no frequencies.
        """
        offsets_hz = self.subcarriers * sample_rate_hz
        if len(offsets_hz) == 1:
            return gains, None
        kept = abs(offsets_hz) <= max(bandwidth_hz / 2, 1.01 * (offsets_hz[1] - offsets_hz[0]))
        split = gains.reshape(*gains.shape[:-1], -1, len(kept))[..., kept]
        return np.moveaxis(split, -1, -4), carrier_hz + offsets_hz[kept]

    def first_samples(self, starts: np.ndarray) -> np.ndarray:
        """[U] of each user's slot, if its frame begins at `starts` [U]."""
        return starts + np.arange(len(starts)) * self.slot_samples

    def slots(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """[U,K+1,slot] each user's slot. Where a margin lies beyond the samples, it is zero.

        The last row is a constant, which goes the same way as the outputs so that their DC offset can be fitted.
        """
        slots = np.zeros((len(starts), len(samples) + 1, self.slot_samples), complex)
        for slot, first in zip(slots, self.first_samples(starts).tolist(), strict=True):
            part = samples[:, max(first, 0) : max(first + self.slot_samples, 0)]
            inside = slot[:, max(-first, 0) :][:, : part.shape[1]]
            inside[:-1], inside[-1] = part, 1
        return slots


def phasors(rates: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[rates,places] exp(j2π · rate · place)."""
    return np.exp(2j * np.pi * (rates[:, None] * places))
