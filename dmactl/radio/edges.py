"""How late a stream shows the array's blinks. Times are in bins: the users' slots, or a few whole frames."""

from dataclasses import dataclass

import numpy as np

from dmactl.radio.markers import BLINKS, find_blinks

_DB = 10 / np.log(10)
_FALSE_ALARM_RATE = 1e-7  # at each of some hundred lags
_MOST_LEVELS = 256  # of users times outputs: plenty, and quick to take apart
_RESOLUTION = 1.5  # bins by which the edges of a sharp, punctual change differ
_LEAST_CONTRAST_DB, _STEADY_DB = 0.25, 0.4  # of all the outputs together; AGC leaves less contrast and less scatter
_LEAST_SAG_DB, _SAG_SHARE, _FEWEST_SAGS = 0.2, 0.02, 11


@dataclass(frozen=True)
class Delay:
    typical: float
    longest: float  # no sample later than this shows the earlier state
    flat: bool  # the outputs together end up with the same power in both states: by chance, or through AGC
    sagging: bool  # the power falls back after each change, as only AGC makes it


def find_delay(power: np.ndarray, changes: np.ndarray, period: int, message: float) -> Delay | None:
    """The delay from `changes` [steps+1], when the array took and left each step of BLINKS, until power [B,K] shows it.

    The users' turns repeat after `period` bins. A message holds `message` bins. Lost bins are NaN.
    None if the blinks are not there, or not yet all of them.
    """
    power = power[: len(power) // period * period]
    turns = np.flatnonzero(np.diff(BLINKS)) + 1
    step = np.diff(changes[turns]).min()
    if np.isnan(power).all() or np.diff(changes).min() < 2 * period:
        return None
    levels = np.log(power + 1e-6 * np.nanmean(power) + 1e-300).reshape(-1, period, power.shape[1])
    levels = np.nan_to_num(levels - np.ma.masked_invalid(levels).mean(0).filled(0))
    held = np.stack([changes[:-1], changes[1:]], 1) / period
    rough = find_blinks(levels.reshape(len(levels), -1)[:, :_MOST_LEVELS], held, BLINKS, _FALSE_ALARM_RATE)
    if rough is None or changes[-1] + rough * period + step > len(power):
        return None
    seen = changes + rough * period
    score, full = _scores(levels.reshape(power.shape), seen, period)

    # Each edge on its own, as the place that best divides the bins near it into the state before and the state after.
    starts = np.rint(seen[turns] - step / 2).astype(int)
    near = starts[:, None] + np.arange(round(step))
    arrived = np.where(BLINKS[turns, None], score[near], full[near] - score[near])
    origins = starts - changes[turns]
    edges = origins + _crossing(arrived - 0.5 * full[near])
    # All edges together show a change that takes time, as when the elements are set one after another.
    begun, ended = (origins.mean() + _crossing((arrived - share * full[near]).sum(0)) for share in (0.2, 0.8))
    # A source that changes only between messages may be up to one message later than these few edges happened to be.
    scatter = np.ptp(edges) - _RESOLUTION
    longest = max(edges.max(), ended + 0.75 * max(ended - begun - 1, 0), edges.min() + min(message, 3 * scatter)) + 1
    shown, bright = np.rint(changes[turns] + edges).astype(int), BLINKS[turns[:-1]] == 1
    signs = _is_flat(power.sum(1), shown, bright, period), _sags(power, shown, bright, period)
    return Delay(float(np.median(edges)), float(longest), *signs)


def _scores(levels: np.ndarray, seen: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """[B] a score that is 0 in the dark state, and [B] what it is in the bright one. What is steady counts most."""
    bins = np.arange(len(levels))
    progress = np.interp(bins + 0.5, seen, np.arange(len(seen)))
    states = np.where(abs(progress % 1 - 0.5) <= 0.3, BLINKS[progress.astype(int).clip(max=len(BLINKS) - 1)], -1)
    score, full = np.zeros((2, len(levels)))
    for turn in range(period):
        own = slice(turn, None, period)
        dark, bright = (levels[own][states[own] == state] for state in (0, 1))
        contrast = bright.mean(0) - dark.mean(0)
        scatter = np.atleast_2d(np.cov(dark.T) + np.cov(bright.T))
        weights = np.linalg.solve(scatter + np.diag(0.05 * scatter.diagonal() + 0.02), contrast)
        score[own], full[own] = (levels[own] - dark.mean(0)) @ weights, contrast @ weights
    return score, full


def _crossing(evidence: np.ndarray) -> np.ndarray:
    """[...] how many bins of evidence [...,n] lie before it turns from negative to positive."""
    sums = np.concatenate([np.zeros((*evidence.shape[:-1], 1)), evidence.cumsum(-1)], axis=-1)
    return sums.argmin(-1)


def _is_flat(power: np.ndarray, edges: np.ndarray, bright: np.ndarray, period: int) -> bool:
    """Whether power [B] is the same from each edge to the next, well clear of both."""
    clearance = np.diff(edges).min() // 2
    frames = (np.diff(edges) - 2 * clearance) // period
    levels = np.full(len(frames), np.nan)
    for run in np.flatnonzero(frames >= max(clearance // period, 1)):
        levels[run] = _DB * np.log(power[edges[run] + clearance :][: frames[run] * period].mean() + 1e-300)
    high, low = (levels[np.isfinite(levels) & state] for state in (bright, ~bright))
    if min(len(high), len(low)) < 2:
        return False
    return bool(abs(high.mean() - low.mean()) < _LEAST_CONTRAST_DB and np.nanstd(levels) < _STEADY_DB)


def _sags(power: np.ndarray, edges: np.ndarray, bright: np.ndarray, period: int) -> bool:
    """Whether some output's power [B,K] falls back after all of the edges, or all but one."""
    firsts, lasts = edges[:-1] + 1, edges[1:] - 1 - period
    ends = power.take(np.stack([firsts, lasts])[..., None] + np.arange(period), axis=0, mode="clip").mean(2)
    usable = np.isfinite(ends).all((0, 2)) & (lasts > firsts)
    if usable.sum() < _FEWEST_SAGS:
        return False
    (early, late), bright = _DB * np.log(ends[:, usable] + 1e-300), bright[usable]
    jumps = early[bright].mean(0) - early[~bright].mean(0)
    sags = np.where(bright, 1, -1)[:, None] * np.sign(jumps) * (early - late)
    return bool((sags > np.maximum(_SAG_SHARE * abs(jumps), _LEAST_SAG_DB)).sum(0).max() >= len(sags) - 1)
