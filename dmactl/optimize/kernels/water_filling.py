"""The transmit side: water-filling under a budget and a price."""

import math

import numpy as np
from numba import complex128, float64

from dmactl.optimize.kernels.algebra import adjoint, energy, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel

_NO_GAIN = 1e-14  # of the strongest mode: below this, an eigenvalue is rounding


@helper
def _water_fill(gains: np.ndarray, budget_w: float, price: float) -> np.ndarray:
    """[N] watts that maximise Σ ln(1 + gain·watts) − price·Σ watts within the budget."""
    strongest = 0.0
    for gain in gains:
        strongest = max(strongest, gain)
    # Floors and the level are measured from the lowest floor, so that a faint channel loses no digits.
    floors = np.empty(len(gains))
    for n in range(len(gains)):
        floors[n] = 1 / gains[n] - 1 / strongest if gains[n] > _NO_GAIN * strongest + 1e-300 else math.inf
    level = budget_w
    for _ in range(len(gains)):
        active, total = 0, budget_w
        for floor in floors:
            if floor < level:
                active += 1
                total += floor
        if active:
            level = total / active
    if price > 0:
        level = min(level, 1 / price - 1 / strongest)
    for n in range(len(gains)):
        floors[n] = level - floors[n] if floors[n] < level else 0.0
    return floors


@helper
def _is_silent(precoder: np.ndarray, stream: int) -> bool:
    silent = True
    for n in range(len(precoder)):
        silent &= precoder[n, stream] == 0
    return silent


@helper
def _add_streams(signal: np.ndarray, channel: np.ndarray, precoder: np.ndarray, sign: float) -> None:
    """Add ± H F Fᴴ Hᴴ to the lower triangle of signal [K,K], for channel H [K,N] and precoder F [N,N]."""
    outputs, antennas = channel.shape
    stream = np.empty(outputs, np.complex128)
    for column in range(antennas):
        if _is_silent(precoder, column):
            continue
        for i in range(outputs):
            entry = 0j
            for n in range(antennas):
                entry += channel[i, n] * precoder[n, column]
            stream[i] = entry
            entry *= sign
            for j in range(i + 1):
                signal[i, j] += entry * stream[j].conjugate()


@kernel(complex128[:, :, ::1], complex128[:, :, ::1], float64[::1])
def rate_users(seen: np.ndarray, precoders: np.ndarray, radiated_w: np.ndarray) -> float:
    """The rate in nats. It also sets radiated_w [U].

    seen [U,K,N] is the channel at outputs of unit noise, and precoders [U,N,N] are the covariances' square roots.
    """
    users, outputs, antennas = seen.shape
    signal = np.zeros((outputs, outputs), np.complex128)
    for user in range(users):
        _add_streams(signal, seen[user], precoders[user], 1.0)
        radiated_w[user] = 0
        for n in range(antennas):
            radiated_w[user] += energy(precoders[user, n])
    return whiten_against(signal, np.empty((outputs, 0), np.complex128))


@kernel(complex128[:, :, ::1], complex128[:, :, ::1], float64[::1], float64[::1])
def fill_users(seen: np.ndarray, precoders: np.ndarray, budgets_w: np.ndarray, prices: np.ndarray) -> None:
    """One round of iterative water-filling, in place: each user's precoder in turn, with the other users as noise.

    prices [U] are in nats per radiated watt. The rest is as in `rate_users`.
    """
    users, outputs, antennas = seen.shape
    signal = np.zeros((outputs, outputs), np.complex128)
    for user in range(users):
        _add_streams(signal, seen[user], precoders[user], 1.0)
    for user in range(users):
        _add_streams(signal, seen[user], precoders[user], -1.0)
        clear = seen[user].copy()
        whiten_against(signal, clear)
        gains, modes = np.linalg.eigh(np.dot(adjoint(clear), clear))
        watts = _water_fill(gains, budgets_w[user], prices[user])
        for n in range(antennas):
            for mode in range(antennas):
                precoders[user, n, mode] = modes[n, mode] * math.sqrt(watts[mode])
        _add_streams(signal, seen[user], precoders[user], 1.0)


@kernel(complex128[:, :, ::1], complex128[:, :, ::1])
def stream_field(channel: np.ndarray, precoders: np.ndarray) -> np.ndarray:
    """[M,r] what each of the r streams that carry power gives the elements, through channel [U,M,N]."""
    users, size, antennas = channel.shape
    live = [(u, s) for u in range(users) for s in range(antennas) if not _is_silent(precoders[u], s)]
    field = np.empty((size, len(live)), np.complex128)
    for column, (user, stream) in enumerate(live):
        for m in range(size):
            entry = 0j
            for n in range(antennas):
                entry += channel[user, m, n] * precoders[user, n, stream]
            field[m, column] = entry
    return field


@kernel(float64[:, ::1], float64[::1], float64[::1])
def fill_beams(gains: np.ndarray, budgets_w: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """[U,N] watts for each user's beams, whose gains [U,N] are the paper's Ξ."""
    powers = np.empty(gains.shape)
    for user in range(len(gains)):
        watts = _water_fill(gains[user], budgets_w[user], prices[user])
        for n in range(len(watts)):
            powers[user, n] = watts[n]
    return powers
