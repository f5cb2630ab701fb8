"""The users' bursts in one frame: their exact delays and carrier offsets, the channel, and the noise that is left."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dmactl.model import adjoint
from dmactl.radio.pilots import MARGIN, SAMPLES_PER_SYMBOL, Pilots
from dmactl.radio.search import offset_step

_FALSE_ALARM_RATE = 1e-10  # for one delay and offset; a search tries some 100,000 of them
_NUDGE = 0.05  # of a sample, or of a step of carrier offset: where the peak's slope and bend are taken
_NUDGES = _NUDGE * np.array([(0, 0), (-1, 0), (0, -1), (1, 0), (0, 1), (1, 1)])
_CONVERGED, _MOST_STEPS = 0.05, 6  # a step leaves some hundredths of its size


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame. Gains are in the samples' unit, for pilots of mean power 1."""

    gains: np.ndarray  # [U,K,N] from each antenna to each output, each user's with its own carrier phase
    covariance: np.ndarray  # [K,K] of the noise in the gains, between the outputs
    residuals: np.ndarray  # [U,K] the gains' variance, as each user's burst alone shows it
    heard: np.ndarray  # [U] true where noise alone could not have given such gains
    starts: np.ndarray  # [U] the sample at which each user's frame starts
    offsets: np.ndarray  # [U] carrier offsets, cycles a sample

    @property
    def variance(self) -> np.ndarray:
        """[K] of each of the gains."""
        return self.covariance.diagonal().real


def fit_bursts(samples: np.ndarray, pilots: Pilots, starts: np.ndarray, offsets: np.ndarray) -> Reception:
    """Least squares on samples [K,W], at each user's given start [U] and carrier offset [U]."""
    whole = np.rint(starts).astype(int)
    spectra = _aligned(_slots(samples, pilots, whole), pilots, starts - whole, offsets, pilots.pulse)
    # Folding the spectrum in two keeps just the symbols' instants.
    folded = spectra.reshape(*spectra.shape[:2], SAMPLES_PER_SYMBOL, -1).sum(2) / SAMPLES_PER_SYMBOL**2
    filtered = np.fft.ifft(folded)[..., MARGIN // SAMPLES_PER_SYMBOL : -MARGIN // SAMPLES_PER_SYMBOL]
    received, regressors = filtered[:, :-1], np.concatenate([pilots.symbols, filtered[:, -1:]], axis=1)

    present, transposed = pilots.symbols.any(-1), adjoint(regressors)
    gram = regressors @ transposed
    unused = np.count_nonzero(regressors, axis=-1) == 0  # antennas that a user lacks
    inverse = np.linalg.inv(gram + unused[..., None] * np.eye(gram.shape[-1]))
    fitted = received @ transposed @ inverse
    residual = received - fitted @ regressors
    antennas = present.sum(1)
    spare = pilots.symbols.shape[-1] - antennas - 1
    spread = (np.einsum("unn->un", inverse).real[:, :-1] * present).sum(1) / antennas
    covariances = residual @ adjoint(residual) * (spread / spare)[:, None, None]
    residuals = np.einsum("ukk->uk", covariances).real
    gains = fitted[..., :-1] * np.exp(-2j * np.pi * offsets * _first_samples(pilots, whole))[:, None, None]
    heard = _detected(gains, covariances, antennas, spare)
    return Reception(gains, _shrunk(covariances.mean(0), spare.sum()), residuals, heard, starts, offsets)


def fitted_bursts(samples: np.ndarray, pilots: Pilots, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
    """[U,K,burst] each user's burst in samples [K,W], and what that reception of them says it should be."""
    whole, offsets = np.rint(reception.starts).astype(int), reception.offsets
    delayed = np.fft.ifft(pilots.spectra * _phasors(whole - reception.starts, pilots.frequencies)[:, None])
    places = _first_samples(pilots, whole)[:, None] + np.arange(MARGIN, pilots.slot_samples - MARGIN)
    sent = delayed[..., MARGIN:-MARGIN] * np.exp(2j * np.pi * offsets[:, None] * places)[:, None]
    return samples.take(places, axis=1, mode="clip").swapaxes(0, 1), reception.gains @ sent


def refine(samples: np.ndarray, pilots: Pilots, starts: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fractional starts [U] and carrier offsets [U] near these at which each user's pilots explain the most."""
    whole = np.rint(starts).astype(int)
    slots = _slots(samples, pilots, whole)
    # Each output counts alike, whatever its gain and DC offset.
    outputs, constant = slots[:, :-1], slots[:, -1:]
    outputs -= outputs.sum(-1, keepdims=True) / (constant.sum(-1, keepdims=True) + 1e-300) * constant
    outputs *= (np.vecdot(outputs, outputs).real[..., None] + 1e-300) ** -0.5
    unit = np.array([1, offset_step(pilots)])
    point = np.stack([starts - whole, offsets], axis=1)
    for _ in range(_MOST_STEPS):
        step = _newton_step(np.log(_explained(_aligned(slots, pilots, *point.T), pilots) + 1e-300))
        point += step * unit
        if abs(step).max() < _CONVERGED:
            break
    return whole + point[:, 0], point[:, 1]


def _newton_step(heights: np.ndarray) -> np.ndarray:
    """[U,2] towards the top of the paraboloid through heights [U,6] at `_NUDGES`."""
    here, before, after = heights[:, :1], heights[:, 1:3], heights[:, 3:5]
    slope, bend = (after - before) / 2, np.maximum(2 * here - before - after, 1e-12)
    # Far from the peak the surface may be a saddle. Limiting its twist keeps the step uphill.
    most = np.sqrt(bend.prod(1, keepdims=True)) / 2
    twist = (heights[:, 5:] + here - after.sum(1, keepdims=True)).clip(-most, most)
    return (_NUDGE * (bend[:, ::-1] * slope + twist * slope[:, ::-1]) / (4 * most**2 - twist**2)).clip(-0.5, 0.5)


def _explained(spectra: np.ndarray, pilots: Pilots) -> np.ndarray:
    """[U,6] the energy that the pilots explain at each of `_NUDGES`, in spectra [U,K+1,slot] of centred slots."""
    matches = (spectra @ _templates(pilots)).reshape(*spectra.shape[:2], len(_NUDGES), -1)
    outputs, constant = matches[:, :-1], matches[:, -1:]
    # The slots' means are gone, and with them a little of the pilots. This term gives that back.
    lost = abs(np.vecdot(constant, outputs)) ** 2 / (pilots.slot_samples - np.vecdot(constant, constant).real)
    return (np.vecdot(outputs, outputs).real + lost).sum(1)


@lru_cache(maxsize=2)
def _templates(pilots: Pilots) -> np.ndarray:
    """[U,slot,6·N] takes a slot's spectrum to its correlations with bursts of energy 1, at each of `_NUDGES`."""
    users, _, length = pilots.bursts.shape
    delayed = np.fft.ifft(_phasors(-_NUDGES[:, 0], pilots.frequencies)[:, None] * pilots.spectra[:, None])
    shifted = delayed * _phasors(_NUDGES[:, 1] * offset_step(pilots), np.arange(length))[:, None]
    templates = np.fft.fft(shifted).reshape(users, -1, length) / (length * np.sqrt(length - 2 * MARGIN))
    return np.ascontiguousarray(adjoint(templates))


def _aligned(
    slots: np.ndarray, pilots: Pilots, delays: np.ndarray, offsets: np.ndarray, weighting: np.ndarray | float = 1.0
) -> np.ndarray:
    """The spectra of slots [U,...,slot], with each user's delay [U] and carrier offset [U] undone."""
    spectra = np.fft.fft(slots * _phasors(-offsets, np.arange(pilots.slot_samples))[:, None])
    spectra *= (weighting * _phasors(delays, pilots.frequencies))[:, None]
    return spectra


def _phasors(rates: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[rates,places] exp(j2π · rate · place)."""
    return np.exp(2j * np.pi * (rates[:, None] * places))


def _first_samples(pilots: Pilots, starts: np.ndarray) -> np.ndarray:
    return starts + np.arange(len(starts)) * pilots.slot_samples


def _slots(samples: np.ndarray, pilots: Pilots, starts: np.ndarray) -> np.ndarray:
    """[U,K+1,slot] each user's slot. Where a margin lies beyond the samples, it is zero.

    The last row is a constant, which goes the same way as the outputs so that their DC offset can be fitted.
    """
    slots = np.zeros((len(starts), len(samples) + 1, pilots.slot_samples), complex)
    for slot, first in zip(slots, _first_samples(pilots, starts).tolist(), strict=True):
        part = samples[:, max(first, 0) : max(first + pilots.slot_samples, 0)]
        inside = slot[:, max(-first, 0) :][:, : part.shape[1]]
        inside[:-1], inside[-1] = part, 1
    return slots


def _correlation(covariance: np.ndarray) -> np.ndarray:
    """[...,K,K], zero for an output that has no noise."""
    variance = np.einsum("...kk->...k", covariance).real
    scale = np.where(variance > 0, variance, np.inf) ** -0.5
    return covariance * scale[..., None] * scale[..., None, :]


def _shrunk(covariance: np.ndarray, count: int) -> np.ndarray:
    """Less the share of its correlations that chance gives in `count` symbols: whitening by those would inflate EE."""
    between = ~np.eye(len(covariance), dtype=bool)
    squares = abs(_correlation(covariance)[between]) ** 2
    chance = (1 - squares).sum() / count
    return covariance * np.where(between, np.clip(1 - chance / (squares.sum() + 1e-300), 0, 1 - 1e-9), 1)


def _detected(gains: np.ndarray, covariances: np.ndarray, antennas: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """[U] F-tests. Interference reaches every output alike, so outputs count only as far as their noise differs."""
    from scipy.special import fdtrc

    variance = np.einsum("ukk->uk", covariances).real
    live = np.maximum((variance > 0).sum(1), 1)
    independent = live / np.maximum(np.linalg.eigvalsh(_correlation(covariances))[:, -1], 1)
    ratio = ((abs(gains) ** 2).sum(2) / np.where(variance > 0, variance, np.inf)).sum(1) / (live * antennas)
    return fdtrc(2 * independent * antennas, 2 * independent * spare, ratio) < _FALSE_ALARM_RATE
