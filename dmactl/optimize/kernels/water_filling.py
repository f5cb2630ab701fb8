"""The transmit side: water-filling under a budget and a price, and the deterministic equivalent that it needs."""

import math

import numpy as np
from numba import complex128, float64

from dmactl.optimize.kernels.algebra import adjoint, energy, squared, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel

_NO_GAIN = 1e-14  # of the strongest mode: below this, an eigenvalue is rounding
_MOST_SETTLING_STEPS = 100_000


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


@helper
def _renew_psi(root: np.ndarray, xi: np.ndarray, psi: np.ndarray, inner: np.ndarray, solved: np.ndarray) -> float:
    """Set a user's ψ to the diagonal of F(I + FᴴΞF)⁻¹Fᴴ. Returns ln det(I + FᴴΞF) − Σ ξψ. The last two are scratch."""
    size = len(root)
    for i in range(size):
        for n in range(size):
            solved[i, n] = root[n, i].conjugate()
        for j in range(i + 1):
            entry = 0j
            for n in range(size):
                entry += solved[i, n] * root[n, j] * xi[n]
            inner[i, j] = entry
    nats = whiten_against(inner, solved)
    for n in range(size):
        psi[n] = 0
        for i in range(size):
            psi[n] += squared(solved[i, n])
        nats -= xi[n] * psi[n]
    return nats


@kernel(float64[:, :, :, ::1], complex128[:, :, ::1], float64[:, ::1], float64[:, ::1], float64)
def settle_equivalent(beams: np.ndarray, roots: np.ndarray, xi: np.ndarray, psi: np.ndarray, tolerance: float) -> float:
    """The deterministic equivalent in nats, to a relative tolerance; NaN if it does not settle.

    beams [U,N,K,2K] are the covariances at the outputs of independent beams, viewed as real numbers, and roots [U,N,N]
    the square roots of what is sent along them. xi [U,N], the diagonals of the paper's Ξ, hold a first guess. They and
    psi [U,N] are set.
    """
    users, antennas, outputs, _ = beams.shape
    inner, solved = np.empty((antennas, antennas), np.complex128), np.empty((antennas, antennas), np.complex128)
    signal, root = np.empty((outputs, outputs), np.complex128), np.empty((outputs, outputs), np.complex128)
    flat, parts = beams.reshape(users, antennas, -1), signal.reshape(-1).view(np.float64)
    previous = math.inf
    for _ in range(_MOST_SETTLING_STEPS):
        nats = 0.0
        for i in range(outputs):
            for j in range(outputs):
                signal[i, j], root[i, j] = 0, i == j
        for user in range(users):
            nats += _renew_psi(roots[user], xi[user], psi[user], inner, solved)
            for n in range(antennas):
                watts = psi[user, n]
                if watts > 0:
                    for i in range(len(parts)):
                        parts[i] += watts * flat[user, n, i]
        nats += whiten_against(signal, root)
        inverse = np.dot(adjoint(root), root).reshape(-1).view(np.float64)
        for user in range(users):
            for n in range(antennas):
                trace = 0.0
                for i in range(len(inverse)):
                    trace += flat[user, n, i] * inverse[i]
                xi[user, n] = max(trace, 0.0)
        # Each step lowers the value, so a rise is rounding.
        if not previous - nats > tolerance * nats:
            return nats
        previous = nats
    return math.nan
