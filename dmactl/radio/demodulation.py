"""From the samples received during one probe pattern to the channel at the K outputs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmactl.radio.pilots import GUARD, MARGIN, Pilots
from dmactl.radio.reception import Reception
from dmactl.radio.search import all_offsets, find_frames

_SPARE = MARGIN // 2  # samples of a frame's quiet ends that may be missing


@dataclass(frozen=True, eq=False)
class Alignment:
    """What stays nearly the same from one pattern to the next."""

    lags: np.ndarray  # [U] samples by which each user is later than the others
    offsets: np.ndarray  # [U] carrier offsets, cycles a sample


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
    for samples in _beginnings(window, pilots.frame_samples):
        # For timing, each output counts alike, whatever its gain and DC offset.
        centred = samples - samples.mean(1, keepdims=True)
        levelled = centred / np.maximum(centred.std(1, keepdims=True), 1e-300)
        for starts, found_offsets in find_frames(levelled, pilots, offsets):
            frame = demodulate(samples, pilots, starts, found_offsets, usual)
            whole = frame.starts[0] >= -_SPARE and frame.starts[-1] + pilots.frame_samples <= samples.shape[1] + _SPARE
            if whole and frame.heard.any():
                return frame
    return None


def demodulate(
    samples: np.ndarray, pilots: Pilots, starts: np.ndarray, offsets: np.ndarray, usual: Alignment | None
) -> Reception:
    """The frame in samples [K,W] whose users start within a sample of `starts` [U], with no search."""
    best = pilots.fit(samples, *pilots.refine(samples, starts, offsets))
    if best.heard.all() or not best.heard.any():
        return best
    usual = usual or Alignment(np.zeros(len(starts)), best.offsets)
    origin = np.median((best.starts - usual.lags)[best.heard])
    starts = np.where(best.heard, best.starts, origin + usual.lags)
    offsets = np.where(best.heard, best.offsets, usual.offsets)
    return replace(pilots.fit(samples, starts, offsets), heard=best.heard)


def _beginnings(window: np.ndarray, frame_samples: int) -> Iterator[np.ndarray]:
    """Ever longer beginnings: pilots sent in a loop are found in the first, and a lone frame wherever it is."""
    length = 2 * frame_samples + 4 * GUARD
    while length < window.shape[1]:
        yield window[:, :length]
        length *= 3
    if window.shape[1] >= frame_samples:
        yield window
