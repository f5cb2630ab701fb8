"""The pilot frame. Users take turns, so their own carrier offsets cannot mix them; a user's antennas send together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmactl.errors import InputError
from dmactl.model import System

SAMPLES_PER_SYMBOL = 2
GUARD = 32  # samples by which the users' timing may differ
MARGIN = 24  # quiet samples on each side of a burst: two of them hold the guard and the pulses' tails
_ROLL_OFF = 0.5  # leaves the outer quarter of the band, where a radio's filters droop, empty
_FEWEST_SYMBOLS, _MOST_SYMBOLS = 32, 1024
_MOST_SAMPLES = 1 << 22  # in all the waveforms together


@dataclass(frozen=True, eq=False)
class Pilots:
    """A frame has a slot for each user: a margin, S root-raised-cosine symbols, and a margin."""

    symbols: np.ndarray  # [U,N,S] of modulus 1, orthogonal over N; zero for antennas that a user lacks

    @property
    def slot_samples(self) -> int:
        return SAMPLES_PER_SYMBOL * self.symbols.shape[-1] + 2 * MARGIN

    @property
    def frame_samples(self) -> int:
        return len(self.symbols) * self.slot_samples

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
        """[U,N,slot] what each antenna sends in its user's slot."""
        return np.fft.ifft(self.spectra)

    def energy_w(self, antenna_power_w: float, sample_rate_hz: float, bandwidth_hz: float) -> float:
        """What turns the noise variance of a channel gain into watts of noise in that bandwidth."""
        return antenna_power_w * self.symbols.shape[-1] * SAMPLES_PER_SYMBOL / sample_rate_hz * bandwidth_hz

    def waveforms(self) -> np.ndarray:
        """[U,N,frame] what each antenna sends, at a mean power of 1 during its burst."""
        users, antennas, _ = self.symbols.shape
        return (self.bursts[:, :, None] * np.eye(users)[:, None, :, None]).reshape(users, antennas, -1)


def design_pilots(system: System, count: int) -> Pilots:
    """`count` symbols for each antenna. The same sizes always give the same pilots."""
    users, _, antennas = system.snapshot_shape
    fewest = max(_FEWEST_SYMBOLS, 4 * antennas)  # what the pilots leave unexplained measures the noise
    if not fewest <= count <= _MOST_SYMBOLS:
        raise InputError(f"sounder.pilot_symbols is {count}, but a radio needs {fewest} to {_MOST_SYMBOLS}.")
    rng = np.random.default_rng(0x9170)
    # Rows of a Fourier matrix are orthogonal. Its columns are shuffled, or a carrier offset would turn one row into
    # the next. Random phases then tell the users apart, and make each correlation a single sharp peak.
    shuffled = rng.permuted(np.tile(np.arange(count), (users, 1, 1)), axis=-1)
    turns = np.arange(antennas)[:, None] * shuffled / count + rng.random((users, 1, count))
    pilots = Pilots(np.exp(2j * np.pi * turns) * system.antenna_mask[..., None])
    if users * antennas * pilots.frame_samples > _MOST_SAMPLES:
        raise InputError(
            f"the pilots would pass the limit of {_MOST_SAMPLES:,} samples. Lower sounder.pilot_symbols or link.users."
        )
    return pilots
