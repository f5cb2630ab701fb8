"""Pilots on a single carrier, which take the channel as flat: root-raised-cosine symbols."""

from functools import cached_property, lru_cache

import numpy as np

from dmactl.model import adjoint
from dmactl.radio.pilots import CONVERGED, MARGIN, MOST_STEPS, Pilots, phasors
from dmactl.radio.reception import Reception, detected, shrunk

SAMPLES_PER_SYMBOL = 2
_ROLL_OFF = 0.5  # leaves the outer quarter of the band, where a radio's filters droop, empty
_FAINT, _ROUGHLY = 0.6, 0.4  # where pilots explain less of a slot than that, noise hides what so large a step leaves
_NUDGE = 0.05  # of a sample, or of a step of carrier offset: where the peak's slope and bend are taken
_NUDGES = _NUDGE * np.array([(0, 0), (-1, 0), (0, -1), (1, 0), (0, 1), (1, 1)])


class CarrierPilots(Pilots):
    """Of symbols [U,N,S]."""

    slack, longest_echo, subcarriers = 1.0, 0, np.zeros(1)

    @property
    def burst_samples(self) -> int:
        return SAMPLES_PER_SYMBOL * self.count

    @property
    def gain_samples(self) -> float:
        return self.burst_samples

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Cycles a sample, for each bin of a slot's spectrum."""
        return np.fft.fftfreq(self.slot_samples)

    @cached_property
    def pulse(self) -> np.ndarray:
        """The pulse's spectrum over a slot, scaled so that a burst has a mean power of 1."""
        into_edge = (abs(self.frequencies) * SAMPLES_PER_SYMBOL - (1 - _ROLL_OFF) / 2) / _ROLL_OFF
        return SAMPLES_PER_SYMBOL * np.cos(np.pi / 2 * into_edge.clip(0, 1))

    @cached_property
    def spectra(self) -> np.ndarray:
        """[U,N,slot] of `bursts`."""
        impulses = np.zeros((*self.symbols.shape[:2], self.slot_samples), complex)
        impulses[..., MARGIN:-MARGIN:SAMPLES_PER_SYMBOL] = self.symbols
        return np.fft.fft(impulses) * self.pulse

    @cached_property
    def bursts(self) -> np.ndarray:
        return np.fft.ifft(self.spectra)

    def through(self, gains: np.ndarray) -> np.ndarray:
        return gains[0] @ self.bursts

    def refine(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = np.rint(starts).astype(int)
        slots = self.slots(samples, whole)
        # Each output counts alike, whatever its gain and DC offset.
        outputs, constant = slots[:, :-1], slots[:, -1:]
        outputs -= outputs.sum(-1, keepdims=True) / (constant.sum(-1, keepdims=True) + 1e-300) * constant
        outputs *= (np.vecdot(outputs, outputs).real[..., None] + 1e-300) ** -0.5
        unit = np.array([1, self.offset_step])
        point = np.stack([starts - whole, offsets], axis=1)
        for _ in range(MOST_STEPS):
            shares = _explained(_aligned(slots, self, *point.T), self)
            step = _newton_step(np.log(shares.sum(1) + 1e-300))
            point += step * unit
            if (abs(step).max(1) < np.where(shares[..., 0].max(1) < _FAINT, _ROUGHLY, CONVERGED)).all():
                break
        return whole + point[:, 0], point[:, 1]

    def fit(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> Reception:
        whole = np.rint(starts).astype(int)
        spectra = _aligned(self.slots(samples, whole), self, starts - whole, offsets, self.pulse)
        # Folding the spectrum in two keeps just the symbols' instants.
        folded = spectra.reshape(*spectra.shape[:2], SAMPLES_PER_SYMBOL, -1).sum(2) / SAMPLES_PER_SYMBOL**2
        filtered = np.fft.ifft(folded)[..., MARGIN // SAMPLES_PER_SYMBOL : -MARGIN // SAMPLES_PER_SYMBOL]
        received, regressors = filtered[:, :-1], np.concatenate([self.symbols, filtered[:, -1:]], axis=1)

        present, transposed = self.symbols.any(-1), adjoint(regressors)
        gram = regressors @ transposed
        unused = np.count_nonzero(regressors, axis=-1) == 0  # antennas that a user lacks
        inverse = np.linalg.inv(gram + unused[..., None] * np.eye(gram.shape[-1]))
        fitted = received @ transposed @ inverse
        residual = received - fitted @ regressors
        antennas = present.sum(1)
        spare = self.symbols.shape[-1] - antennas - 1
        spread = (np.einsum("unn->un", inverse).real[:, :-1] * present).sum(1) / antennas
        covariances = residual @ adjoint(residual) * (spread / spare)[:, None, None]
        residuals = np.einsum("ukk->uk", covariances).real
        gains = fitted[..., :-1] * np.exp(-2j * np.pi * offsets * self.first_samples(whole))[:, None, None]
        heard = detected(gains, covariances, antennas, spare)
        return Reception(gains, shrunk(covariances.mean(0), spare.sum()), residuals, heard, starts, offsets)

    def fitted(self, samples: np.ndarray, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        whole, offsets = np.rint(reception.starts).astype(int), reception.offsets
        delayed = np.fft.ifft(self.spectra * phasors(whole - reception.starts, self.frequencies)[:, None])
        places = self.first_samples(whole)[:, None] + np.arange(MARGIN, self.slot_samples - MARGIN)
        sent = delayed[..., MARGIN:-MARGIN] * np.exp(2j * np.pi * offsets[:, None] * places)[:, None]
        return samples.take(places, axis=1, mode="clip").swapaxes(0, 1), reception.gains @ sent


def _newton_step(heights: np.ndarray) -> np.ndarray:
    """[U,2] towards the top of the paraboloid through heights [U,6] at `_NUDGES`."""
    here, before, after = heights[:, :1], heights[:, 1:3], heights[:, 3:5]
    slope, bend = (after - before) / 2, np.maximum(2 * here - before - after, 1e-12)
    # Far from the peak the surface may be a saddle. Limiting its twist keeps the step uphill.
    most = np.sqrt(bend.prod(1, keepdims=True)) / 2
    twist = (heights[:, 5:] + here - after.sum(1, keepdims=True)).clip(-most, most)
    return (_NUDGE * (bend[:, ::-1] * slope + twist * slope[:, ::-1]) / (4 * most**2 - twist**2)).clip(-0.5, 0.5)


def _explained(spectra: np.ndarray, pilots: CarrierPilots) -> np.ndarray:
    """[U,K,6] the energy that the pilots explain at each of `_NUDGES`, in spectra [U,K+1,slot] of centred slots."""
    matches = (spectra @ _templates(pilots)).reshape(*spectra.shape[:2], len(_NUDGES), -1)
    outputs, constant = matches[:, :-1], matches[:, -1:]
    # The slots' means are gone, and with them a little of the pilots. This term gives that back.
    lost = abs(np.vecdot(constant, outputs)) ** 2 / (pilots.slot_samples - np.vecdot(constant, constant).real)
    return np.vecdot(outputs, outputs).real + lost


@lru_cache(maxsize=2)
def _templates(pilots: CarrierPilots) -> np.ndarray:
    """[U,slot,6·N] takes a slot's spectrum to its correlations with bursts of energy 1, at each of `_NUDGES`."""
    users, _, length = pilots.bursts.shape
    delayed = np.fft.ifft(phasors(-_NUDGES[:, 0], pilots.frequencies)[:, None] * pilots.spectra[:, None])
    shifted = delayed * phasors(_NUDGES[:, 1] * pilots.offset_step, np.arange(length))[:, None]
    templates = np.fft.fft(shifted).reshape(users, -1, length) / (length * np.sqrt(length - 2 * MARGIN))
    return np.ascontiguousarray(adjoint(templates))


def _aligned(
    slots: np.ndarray,
    pilots: CarrierPilots,
    delays: np.ndarray,
    offsets: np.ndarray,
    weighting: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The spectra of slots [U,...,slot], with each user's delay [U] and carrier offset [U] undone."""
    spectra = np.fft.fft(slots * phasors(-offsets, np.arange(pilots.slot_samples))[:, None])
    spectra *= (weighting * phasors(delays, pilots.frequencies))[:, None]
    return spectra
