"""OFDM pilots, which give the channel at F subcarriers across the sample rate."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dmactl.model import adjoint
from dmactl.radio.pilots import CONVERGED, MARGIN, MOST_STEPS, Pilots, phasors
from dmactl.radio.reception import Reception, detected, shrunk

FEWEST_SUBCARRIERS = 16  # with fewer, echoes within the prefix could not be told from earlier ones
_SHORTEST_PREFIX = 16
_TAPER = 8  # samples over which one symbol fades into the next, so that little is sent beyond the subcarriers
_ECHO_SPREADS = 6  # RMS delay spreads, by which the strongest paths of two outputs may differ
_PEAK, _CLIPPINGS = 1.5, 40


class OfdmPilots(Pilots):
    """Of symbols [U,N,S,F]: for each user, S OFDM symbols, which each antenna turns by phases of its own.

    The subcarriers fill four fifths of the sample rate, and leave the edges, where a radio's filters droop, empty.
    A burst's timing is the centroid of its echoes. A third of each cyclic prefix is sent as a suffix, for early ones.
    """

    slack = _SHORTEST_PREFIX / 3

    @property
    def longest_echo(self) -> int:
        return max(self._size // 2, _SHORTEST_PREFIX)

    @property
    def burst_samples(self) -> int:
        return int(self.symbols.shape[2]) * self._period + _TAPER

    @property
    def gain_samples(self) -> float:
        return self._windows.size / len(self.subcarriers)

    @cached_property
    def subcarriers(self) -> np.ndarray:
        count = self.symbols.shape[3]
        return (np.arange(count) - (count - 1) / 2) / self._size

    @cached_property
    def bursts(self) -> np.ndarray:
        return self._modulated(self.symbols)

    def through(self, gains: np.ndarray) -> np.ndarray:
        return self._modulated(self._cells_of(np.moveaxis(gains, 0, -1)))

    def refine(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole, (users, _, count, _) = np.rint(starts).astype(int), self.symbols.shape
        slots, apart = self.slots(samples, whole), self._windows[:, :1] - self._windows[:, 0]
        for _ in range(MOST_STEPS):
            cells, gains = self._despread(slots, np.zeros(users), offsets)
            # Each output counts alike, whatever its gain.
            scale = ((abs(cells) ** 2).sum((2, 3), keepdims=True) + 1e-300) ** -0.5
            by_symbol = (cells * scale).swapaxes(1, 2).reshape(users, count, -1)
            # The energy that the pilots explain is the sum of these, each turned by the offset over its time apart.
            terms = by_symbol @ adjoint(by_symbol) * (adjoint(self._turns) @ self._turns)
            slope, bend = (terms.imag * apart).sum((1, 2)), (terms.real * apart**2).sum((1, 2))
            step = (slope / np.maximum(bend, 1e-12) / (2 * np.pi * self.offset_step)).clip(-0.5, 0.5)
            offsets = offsets + step * self.offset_step
            if abs(step).max() < CONVERGED:
                break
        turn = (np.vecdot(gains[..., :-1], gains[..., 1:]) * scale[..., 0] ** 2).sum((1, 2))
        return whole - np.angle(turn) * self._size / (2 * np.pi), offsets

    def fit(self, samples: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> Reception:
        whole, (users, _, count, width) = np.rint(starts).astype(int), self.symbols.shape
        cells, gains = self._despread(self.slots(samples, whole), starts - whole, offsets)
        residual = (cells - self._turns.mT[:, None] @ gains).reshape(users, len(samples), -1)
        unknowns = self._turns.any(-1).sum(1) * width
        spare = self.count - unknowns - 1
        covariances = residual @ adjoint(residual) / (count * spare)[:, None, None]
        residuals, flat = np.einsum("ukk->uk", covariances).real, gains.reshape(users, len(samples), -1)
        heard, rough = detected(flat, covariances, unknowns, spare), _roughness(gains, residuals, unknowns)
        return Reception(flat, shrunk(covariances.mean(0), spare.sum()), residuals, heard, starts, offsets, rough)

    def fitted(self, samples: np.ndarray, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """Without the prefixes, in which echoes of two symbols overlap."""
        whole, places = np.rint(reception.starts).astype(int), self._windows.ravel()
        gains = reception.gains.reshape(*reception.gains.shape[:2], -1, len(self.subcarriers))
        cells = self._cells_of(gains * phasors(whole - reception.starts, self.subcarriers)[:, None, None])
        sent = self._tones(cells, np.arange(self._size)).reshape(*cells.shape[:2], -1)
        received = samples.take(self.first_samples(whole)[:, None] + places, axis=1, mode="clip").swapaxes(0, 1)
        return received, sent * phasors(reception.offsets, places)[:, None]

    def echo_reach(self, receptions: Iterable[Reception]) -> np.ndarray:
        """What the noise may hide counts too, so more frames give a shorter reach."""
        unlike, variance, alike = np.array([each.roughness for each in receptions]).sum(0)
        spread = np.sqrt(np.maximum(unlike + 2 * np.sqrt(variance), 0) / (alike + 1e-9)) * self._size / (2 * np.pi)
        return np.minimum(_ECHO_SPREADS * spread, self.longest_echo)

    @property
    def _size(self) -> int:
        return transform_size(self.symbols.shape[3])

    @property
    def _period(self) -> int:
        return _TAPER + self.longest_echo + self._size

    @cached_property
    def _windows(self) -> np.ndarray:
        """[S,size] the samples of a slot that are transformed."""
        first = MARGIN + _TAPER + self.longest_echo - self.longest_echo // 3
        return first + self._period * np.arange(self.symbols.shape[2])[:, None] + np.arange(self._size)

    @cached_property
    def _turns(self) -> np.ndarray:
        """[U,N,S] each antenna's symbols over the first one's."""
        return self.symbols[..., 0] / self.symbols[:, :1, :, 0]

    def _cells_of(self, gains: np.ndarray) -> np.ndarray:
        """[U,K,S,F] the symbols through gains [U,K,N,F]."""
        return self._turns.mT[:, None] @ gains * self.symbols[:, :1]

    def _tones(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """[...,places] of symbols [...,F], at samples that count from the start of their window."""
        cycle = np.fft.ifft(cells, self._size, norm="forward")[..., places % self._size]
        return cycle * (phasors(self.subcarriers[:1], places)[0] / np.sqrt(cells.shape[-1]))

    def _modulated(self, cells: np.ndarray) -> np.ndarray:
        """[...,slot] of symbols [...,S,F]."""
        places, period = np.arange(self._period + _TAPER), self._period
        edge = np.minimum(places + 0.5, places[::-1] + 0.5).clip(max=_TAPER) / _TAPER
        shaped = self._tones(cells, places + MARGIN - self._windows[0, 0]) * np.sin(np.pi / 2 * edge) ** 2
        slots = np.zeros((*cells.shape[:-2], self.slot_samples), complex)
        for number in range(cells.shape[-2]):
            slots[..., MARGIN + number * period :][..., : len(places)] += shaped[..., number, :]
        return slots

    def _despread(self, slots: np.ndarray, delays: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells [U,K,S,F] over the first antenna's symbols, and the gains [U,K,N,F] that explain them best.

        Each user's delay [U] and carrier offset [U] are undone, and each output's DC offset is fitted and taken off.
        """
        (users, _, count, width), size = self.symbols.shape, self._size
        within = phasors(-offsets - self.subcarriers[0], np.arange(size))[:, None, None]
        cells = np.fft.fft(slots[..., self._windows] * within)[..., :width]
        undone = phasors(-offsets, self._windows[:, 0])[..., None] * phasors(delays, self.subcarriers)[:, None]
        cells = cells * (undone * self.symbols[:, 0].conj() * (np.sqrt(width) / size))[:, None]
        gains = self._turns.conj()[:, None] @ cells / count
        unexplained = (cells[:, -1] - self._turns.mT @ gains[:, -1]).reshape(users, 1, -1)
        along = np.vecdot(unexplained, cells.reshape(users, slots.shape[1], -1))
        dc = (along[:, :-1] / (along[:, -1:].real + 1e-300))[..., None, None]
        return cells[:, :-1] - dc * cells[:, -1:], gains[:, :-1] - dc * gains[:, -1:]


def _roughness(gains: np.ndarray, variances: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """[3,U,K] of neighbours among gains [U,K,N,F], in units of the noise [U,K], so that frames add up: by how much
    more they differ than noise explains, the variance of that, and their correlation."""
    low, high = (part.reshape(*part.shape[:2], -1) for part in (gains[..., :-1], gains[..., 1:]))
    pairs, scale = (unknowns * (1 - 1 / gains.shape[-1]))[:, None], 1 / (variances + 1e-300)
    power, alike = (np.vecdot(low, low) + np.vecdot(high, high)).real * scale, abs(np.vecdot(low, high)) * scale
    return np.array([power - 2 * alike - 2 * pairs, np.broadcast_to(8 * pairs, alike.shape), alike])


def transform_size(subcarriers: int) -> int:
    return -(-5 * subcarriers // 4)


def low_peak_symbols(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """[...,F] of modulus 1. Random phases would peak beyond a transmitter's full scale, so peaks are clipped away."""
    symbols, width = np.exp(2j * np.pi * rng.random(shape)), shape[-1]
    for _ in range(_CLIPPINGS):
        wave = np.fft.ifft(symbols, 4 * width, norm="forward") / np.sqrt(width)
        symbols = np.exp(1j * np.angle(np.fft.fft(wave / np.maximum(abs(wave), _PEAK))[..., :width]))
    return symbols
