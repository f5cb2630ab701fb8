"""An estimate, and how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dmactl.csi.checks import Caveat, name_users
from dmactl.csi.receivers import Receivers
from dmactl.model import Statistics

DECIBELS_PER_NAT = 10 / np.log(10)
NOISE_FLOOR = 1e-3  # of the signal: no model is taken to be more exact, however quiet the receiver

_BLOCKS = 16
_ROUGH_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class Quality:
    """One value for each user, [U]. NaN where there is none: for a silent user, and for the SNR of snapshots."""

    holdout_gain_db: np.ndarray  # how much better held-out samples are explained than with no structure or no probes
    error: np.ndarray  # relative error from chance, judged by how far the fits of the two halves differ
    snr_db: np.ndarray  # of one entry of a capture


@dataclass(frozen=True, eq=False)
class Estimate:
    """Channel statistics, with the reasons to doubt them."""

    statistics: Statistics
    memory: dict[str, np.ndarray]  # for the next call of fit_captures
    reset: bool  # some user's channel changed suddenly, and what was remembered of it was dropped
    warnings: tuple[str, ...]
    quality: Quality | None  # of this data alone, without the memory. None for one snapshot, which has no halves
    warning_codes: tuple[str, ...] = ()  # a stable name for each of `warnings`
    usable: bool = True  # false if it failed its own checks. Then `memory` is the one that was given
    left_out: tuple[int, ...] = ()  # the outlying captures, which were not fitted
    receivers: Receivers = field(default_factory=Receivers)  # their noise and gains, as far as captures show them
    still_share: np.ndarray | None = None  # [U] of each user's power that holds still, if the sounder heard a band


def estimate_with(statistics: Statistics, quality: Quality | None, caveats: Sequence[Caveat]) -> Estimate:
    """An estimate that remembers nothing."""
    texts, codes = tuple(caveat.text for caveat in caveats), tuple(caveat.code for caveat in caveats)
    return Estimate(statistics, {}, False, texts, quality, codes)


def in_second_half(count: int) -> np.ndarray:
    """[count] booleans that split a sequence in two, in blocks A B B A B A A B and so on.

    Blocks keep neighbours, which may share a fade, on one side. That order shares out a slow drift evenly, and falls in
    step with no cycle of probes.
    """
    blocks = np.arange(count) * min(count, _BLOCKS) // count
    return np.bitwise_count(blocks) % 2 == 1


def roughness_caveats(quality: Quality, cause: str, remedy: str) -> list[Caveat]:
    rough = quality.error > _ROUGH_ERROR
    if not rough.any():
        return []
    worst = quality.error[rough].max()
    text = f"{cause}: the statistics of {name_users(rough)} may be off by up to {100 * worst:.0f} %. {remedy}."
    return [Caveat("rough_estimate", text)]
