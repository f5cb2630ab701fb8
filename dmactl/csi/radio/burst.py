"""One user's burst: its exact delay and carrier offset, the channel that it shows, and the noise that is left."""

from dataclasses import dataclass

import numpy as np

from dmactl.core import adjoint
from dmactl.csi.radio.pilots import MARGIN, SAMPLES_PER_SYMBOL, Pilots
from dmactl.csi.radio.search import offset_step

_FALSE_ALARM = 1e-10  # for one delay and offset; a search tries some 100,000 of them


@dataclass(frozen=True, eq=False)
class Burst:
    start: float  # the sample at which this user's frame starts
    offset: float  # carrier offset, cycles a sample
    gains: np.ndarray  # [K,N] from each antenna to each output, with the carrier's phase taken at sample 0
    variance: np.ndarray  # [K] of each of the gains
    heard: bool  # whether noise alone could not have given such gains


def fit_burst(samples: np.ndarray, pilots: Pilots, user: int, start: float, offset: float) -> Burst:
    """Least squares on samples [K,W], at a given timing and carrier offset."""
    present = pilots.symbols[user].any(1)
    slot = _slot(samples, pilots, user, start)
    # A constant goes through the same filter as the outputs, so that the receivers' DC offset is fitted too.
    constant = _slot(np.ones((1, samples.shape[1])), pilots, user, start)
    filtered = _symbols(np.vstack([slot, constant]), pilots, start - round(start), offset)
    received, regressors = filtered[:-1], np.vstack([pilots.symbols[user, present], filtered[-1]])
    solver = np.linalg.pinv(regressors)
    fitted = received @ solver
    residual = received - fitted @ regressors
    spare = received.shape[1] - len(regressors)
    variance = (abs(residual) ** 2).sum(1) / spare * (abs(solver[:, :-1]) ** 2).sum(0).mean()
    gains = np.zeros((len(samples), len(present)), complex)
    gains[:, present] = fitted[:, :-1] * np.exp(-2j * np.pi * offset * (round(start) + user * pilots.slot_samples))
    return Burst(start, offset, gains, variance, _stands_out(gains[:, present], variance, residual, spare))


def refine(samples: np.ndarray, pilots: Pilots, user: int, start: int, offset: float) -> tuple[float, float]:
    """The fractional start and the carrier offset near these at which the user's pilots explain the most."""
    slot, templates = _slot(samples, pilots, user, start), adjoint(pilots.symbols[user])

    def explained(point: np.ndarray) -> float:
        return float(np.linalg.norm(_symbols(slot, pilots, *point) @ templates))

    point = np.array([0.0, offset])
    for scale in (0.5, 0.3, 0.1, 0.03, 0.01):
        for step in np.diag([scale, scale * offset_step(pilots)]):
            before, here, after = explained(point - step), explained(point), explained(point + step)
            bend = max(2 * here - before - after, 1e-12 * here, 1e-300)
            point += step * np.clip((after - before) / (2 * bend), -2, 2)  # to the top of the parabola
    return start + point[0], point[1]


def _slot(samples: np.ndarray, pilots: Pilots, user: int, start: float) -> np.ndarray:
    """[K,slot]. Where a margin lies beyond the samples, it is zero."""
    index = round(start) + user * pilots.slot_samples + np.arange(pilots.slot_samples)
    return samples.take(index, axis=1, mode="clip") * ((index >= 0) & (index < samples.shape[1]))


def _symbols(slot: np.ndarray, pilots: Pilots, delay: float, offset: float) -> np.ndarray:
    """[...,S] the matched filter's output at the symbols' instants."""
    spectra = np.fft.fft(slot * np.exp(-2j * np.pi * offset * np.arange(slot.shape[-1])))
    matched = pilots.pulse / SAMPLES_PER_SYMBOL * np.exp(2j * np.pi * pilots.frequencies * delay)
    return np.fft.ifft(spectra * matched)[..., MARGIN:-MARGIN:SAMPLES_PER_SYMBOL]


def _stands_out(gains: np.ndarray, variance: np.ndarray, residual: np.ndarray, spare: int) -> bool:
    """An F-test. Interference reaches every output alike, so outputs count only as far as their noise differs."""
    from scipy.special import fdtrc

    live = variance > 0
    if not live.any():
        return False
    directions = residual[live] / np.linalg.norm(residual[live], axis=1, keepdims=True)
    independent = live.sum() / np.linalg.norm(directions, 2) ** 2
    ratio = (abs(gains[live]) ** 2 / variance[live, None]).mean()
    return bool(fdtrc(2 * independent * gains.shape[1], 2 * independent * spare, ratio) < _FALSE_ALARM)
