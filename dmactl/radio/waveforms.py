"""Which pilots a bench has. The same sizes always give the same ones."""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import System
from dmactl.radio.carrier import CarrierPilots
from dmactl.radio.ofdm import FEWEST_SUBCARRIERS, OfdmPilots, low_peak_symbols
from dmactl.radio.pilots import Pilots

_FEWEST_SYMBOLS, _MOST_SYMBOLS = 32, 1024
_PER_OFDM_SYMBOL = 8  # of sounder.pilot_symbols
_MOST_SAMPLES = 1 << 22  # in all the waveforms together


def design_pilots(system: System, count: int, subbands: int = 1) -> Pilots:
    """`count` symbols for each antenna on one carrier, or an eighth as many OFDM symbols on `subbands` subcarriers."""
    users, _, antennas = system.snapshot_shape
    fewest = max(_FEWEST_SYMBOLS, 4 * antennas)  # what the pilots leave unexplained measures the noise
    if not fewest <= count <= _MOST_SYMBOLS:
        raise InputError(f"sounder.pilot_symbols is {count}, but a radio needs {fewest} to {_MOST_SYMBOLS}.")
    width = 1 if subbands == 1 else max(subbands, FEWEST_SUBCARRIERS)
    count = count if subbands == 1 else max(count // _PER_OFDM_SYMBOL, 2 * antennas)
    blank = np.broadcast_to(0j, (users, antennas, count) if subbands == 1 else (users, antennas, count, width))
    if users * antennas * pilots_of(blank).frame_samples > _MOST_SAMPLES:
        raise InputError(
            f"the pilots would pass the limit of {_MOST_SAMPLES:,} samples. Lower sounder.pilot_symbols, "
            "link.subbands or link.users."
        )
    rng = np.random.default_rng(0x9170)
    # Rows of a Fourier matrix are orthogonal. Its columns are shuffled, or a carrier offset would turn one row into
    # the next. Random phases then tell the users apart, and make each correlation a single sharp peak.
    shuffled = rng.permuted(np.tile(np.arange(count), (users, 1, 1)), axis=-1)
    turns = np.arange(antennas)[:, None] * shuffled / count + rng.random((users, 1, count))
    symbols = np.exp(2j * np.pi * turns) * system.antenna_mask[..., None]
    return pilots_of(symbols if subbands == 1 else symbols[..., None] * low_peak_symbols((users, 1, count, width), rng))


def pilots_of(symbols: np.ndarray) -> Pilots:
    """Of symbols [U,N,S] on one carrier, or [U,N,S,F]."""
    return CarrierPilots(symbols) if symbols.ndim == 3 else OfdmPilots(symbols)
