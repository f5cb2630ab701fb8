"""From the samples recorded during one probe pattern to the channel at the K outputs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dmactl.csi.radio.burst import Burst, fit_burst, refine
from dmactl.csi.radio.pilots import GUARD, MARGIN, Pilots
from dmactl.csi.radio.search import all_offsets, find_frames

_SPARE = MARGIN // 2  # samples of a frame's quiet ends that may be missing


@dataclass(frozen=True, eq=False)
class Alignment:
    """What stays nearly the same from one pattern to the next."""

    lags: np.ndarray  # [U] samples by which each user is later than the others
    offsets: np.ndarray  # [U] carrier offsets, cycles a sample


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame. Gains are in the samples' unit, for pilots of mean power 1."""

    gains: np.ndarray  # [U,K,N]
    variance: np.ndarray  # [K] of each of the gains
    heard: np.ndarray  # [U] true where the user's pilots stand out of the noise
    starts: np.ndarray  # [U] the sample at which each user's frame starts
    offsets: np.ndarray  # [U] cycles a sample


def acquire(windows: Iterable[np.ndarray], pilots: Pilots) -> Alignment | None:
    """Search windows [K,W] over all carrier offsets, until each user has been heard. None if nobody is."""
    lags, offsets = np.full((2, len(pilots.symbols)), np.nan)
    for window in windows:
        if (reception := _first_frame(window, pilots, all_offsets(pilots), None)) is None:
            continue
        known, new = reception.heard & ~np.isnan(lags), reception.heard & np.isnan(lags)
        origin = np.median((reception.starts - lags)[known] if known.any() else reception.starts[new])
        lags[new], offsets[new] = reception.starts[new] - origin, reception.offsets[new]
        if not np.isnan(lags).any():
            break
    if np.isnan(lags).all():
        return None
    return Alignment(np.nan_to_num(lags), np.nan_to_num(offsets, nan=np.nanmedian(offsets)))


def receive(window: np.ndarray, pilots: Pilots, alignment: Alignment) -> Reception | None:
    """One whole frame from a window [K,W] of finite samples, or None if it holds none.

    Each user's delay and carrier offset are fitted afresh. A user too faint for that is taken at `alignment`:
    the best match would be a peak of the noise, and would overstate its channel.
    """
    return _first_frame(window, pilots, alignment.offsets[:, None], alignment)


def _first_frame(window: np.ndarray, pilots: Pilots, offsets: np.ndarray, usual: Alignment | None) -> Reception | None:
    for samples, bursts in _candidates(window, pilots, offsets):
        heard = np.array([burst.heard for burst in bursts])
        if not heard.any():
            continue
        lags = usual.lags if usual else np.zeros(len(bursts))
        origin = np.median((np.array([burst.start for burst in bursts]) - lags)[heard])
        for user in np.flatnonzero(~heard).tolist():
            offset = usual.offsets[user] if usual else bursts[user].offset
            bursts[user] = fit_burst(samples, pilots, user, origin + lags[user], offset)
        starts = np.array([burst.start for burst in bursts])
        if starts[0] >= -_SPARE and starts[-1] + pilots.frame_samples <= samples.shape[1] + _SPARE:
            gains, variances = np.array([b.gains for b in bursts]), np.array([b.variance for b in bursts])
            return Reception(gains, variances.mean(0), heard, starts, np.array([b.offset for b in bursts]))
    return None


def _beginnings(window: np.ndarray, frame_samples: int) -> Iterator[np.ndarray]:
    """Ever longer beginnings: pilots sent in a loop are found in the first, and a lone frame wherever it is."""
    length = 2 * frame_samples + 4 * GUARD
    while length < window.shape[1]:
        yield window[:, :length]
        length *= 3
    if window.shape[1] >= frame_samples:
        yield window


def _candidates(window: np.ndarray, pilots: Pilots, offsets: np.ndarray) -> Iterator[tuple[np.ndarray, list[Burst]]]:
    """Likely frames: the samples that were searched, and each user's burst in them."""
    for samples in _beginnings(window, pilots.frame_samples):
        # For timing, each output counts alike, whatever its gain and DC offset.
        centred = samples - samples.mean(1, keepdims=True)
        levelled = centred / np.maximum(centred.std(1, keepdims=True), 1e-300)
        for frame in find_frames(levelled, pilots, offsets):
            exact = [refine(levelled, pilots, user, *rough) for user, rough in enumerate(zip(*frame, strict=True))]
            yield samples, [fit_burst(samples, pilots, user, *timing) for user, timing in enumerate(exact)]
