"""Exact rank-one steps through the network Z = Y + diag d, one element's load at a time.

With P = T·Z⁻¹, the rate is ln det(I + P S Pᴴ) − ln det(I + P N Pᴴ), for the covariance S of signal and noise at the
elements and N of noise alone. Adding δ to load m multiplies each determinant by |1 + δh|² + |δ|²·a·s, over a
denominator that both share. Within a block of B elements, every a, h and −s is an entry of one Hermitian
"sensitivity" [2B,2B], which a step changes by rank two. So an element that stays costs O(1) for each candidate, one
that moves O(B²), and Z⁻¹ is renewed once a block, for those that moved.
"""

import math
from typing import cast

import numpy as np
from numba import complex128, float64, int64, types

from dmactl.optimize.coupled.blocks import BLOCK, SIDE, close_block, open_block
from dmactl.optimize.coupled.lanes import LANES, entry, larger, largest, load, plus, set_entry, store, zeros
from dmactl.optimize.kernels.algebra import adjoint, squared, whiten_against
from dmactl.optimize.kernels.compiler import helper, kernel

_MOST_FACTORS = 16  # frequencies whose gains are multiplied before a logarithm is taken
_BLOCK = cast(int, np.int64(BLOCK))  # numba compiles a function afresh for each literal that it is called with
_UNLIKELY = 8.0  # in temperatures below the best candidate: it is never drawn


@helper
def _scratch(rows: int, columns: int) -> np.ndarray:
    """`lanes.planes`, inside a kernel."""
    columns = -(-columns // LANES) * LANES
    spare = np.zeros(2 * rows * columns + LANES)
    first = -np.int64(spare.ctypes.data) // spare.itemsize % LANES
    return spare[first : first + 2 * rows * columns].reshape((rows, 2, columns))


@helper
def _growth(parts: np.ndarray, base: int, i: int) -> tuple[float, float, float]:
    """(x, y, z), where a step δ of the block's load i multiplies the determinant by 1 + x·Re δ + y·Im δ + z·|δ|²."""
    j = BLOCK + i
    cross = entry(parts, base + j, i)
    product = entry(parts, base + i, i).real * entry(parts, base + j, j).real
    return 2 * cross.real, -2 * cross.imag, squared(cross) - product


@helper
def _take_step(parts: np.ndarray, base: int, i: int, step: complex) -> None:
    """Renew a sensitivity after a step of load i, by Woodbury's identity."""
    j = BLOCK + i
    x, y, z = _growth(parts, base, i)
    size = squared(step)
    scale = 1 / (1 + x * step.real + y * step.imag + z * size)
    upper, lower = scale * size * entry(parts, base + j, j).real, scale * size * entry(parts, base + i, i).real
    mutual = entry(parts, base + j, i)
    cross = complex(-scale * (step.real + size * mutual.real), -scale * (step.imag - size * mutual.imag))
    u0, u1 = load(parts, base + i, 0), load(parts, base + i, BLOCK)
    v0, v1 = load(parts, base + j, 0), load(parts, base + j, BLOCK)
    a0 = plus((u0[0] * upper, u0[1] * upper), cross.conjugate(), v0)
    a1 = plus((u1[0] * upper, u1[1] * upper), cross.conjugate(), v1)
    b0, b1 = plus((v0[0] * lower, v0[1] * lower), cross, u0), plus((v1[0] * lower, v1[1] * lower), cross, u1)
    for row in range(base, base + SIDE):
        one, other = entry(parts, row, i).conjugate(), entry(parts, row, j).conjugate()
        store(parts, row, 0, plus(plus(load(parts, row, 0), one, a0), other, b0))
        store(parts, row, BLOCK, plus(plus(load(parts, row, BLOCK), one, a1), other, b1))


@helper
def _draw(gains: np.ndarray, temperature: float, chance: float) -> int:
    """A candidate, with odds by how it multiplies e^rate. At no temperature the best, or −1 if that gains nothing."""
    count, sums = gains.shape[2], zeros()[0]
    highest = sums
    for c in range(0, count, LANES):
        highest = larger(load(gains, 0, c)[0], highest)
    best = largest(highest)
    if not temperature > 0:
        if best > 1 + 1e-13:
            for c in range(count):
                if entry(gains, 0, c).real == best:
                    return c
        return -1
    slope = 1 / (best * temperature * _UNLIKELY)
    for c in range(0, count, LANES):
        # (1 − x/8)⁸ stands for e^−x, at a small part of its cost. Each lane keeps a running sum of its own.
        odds = larger(1.0 - (best - load(gains, 0, c)[0]) * slope, 0.0) * load(gains, 1, c)[0]
        odds = odds * odds
        odds = odds * odds
        sums = sums + odds * odds
        store(gains, 0, c, (sums, sums))
    total = 0.0
    for lane in range(LANES):
        total += entry(gains, 0, count - LANES + lane).real
    if not total > 0:
        return -1
    # Counted, since branches here would be mispredicted.
    aim, pick, passed, before = total * chance * (1 - 1e-12), 0, 0.0, 0.0
    for lane in range(LANES - 1):
        passed += entry(gains, 0, count - LANES + lane).real
        pick, before = pick + (passed <= aim), passed if passed <= aim else before
    lane = pick
    for c in range(lane, count - LANES, LANES):
        pick += LANES * (before + entry(gains, 0, c).real <= aim)
    return pick


@helper
def _rate_candidates(
    parts: np.ndarray, candidates: np.ndarray, loads: np.ndarray, m: int, gains: np.ndarray, nats: np.ndarray
) -> None:
    """Set gains[0,0] [C] to what each of element m's candidates would multiply e^rate by."""
    band, count = loads.shape
    for f in range(band):
        x0, y0, z0 = _growth(parts, 2 * f * SIDE, m % BLOCK)
        x1, y1, z1 = _growth(parts, (2 * f + 1) * SIDE, m % BLOCK)
        now, afresh = loads[f, m], np.int64(f % _MOST_FACTORS == 0)
        for c in range(0, gains.shape[2], LANES):
            x, y = load(candidates, f * count + m, c)
            x, y = x - now.real, y - now.imag
            gain = (1.0 + x * (x1 + z1 * x) + y * (y1 + z1 * y)) / (1.0 + x * (x0 + z0 * x) + y * (y0 + z0 * y))
            gain = gain * load(gains, afresh, c)[0]
            store(gains, 0, c, (gain, gain))
        if band > 1 and ((f + 1) % _MOST_FACTORS == 0 or f == band - 1):
            for c in range(len(nats)):
                nats[c] = math.log(max(gains[0, 0, c], 1e-300)) + (nats[c] if f >= _MOST_FACTORS else 0.0)
                gains[0, 0, c] = 1 + nats[c] / band


_PLANES, _STACK, _COMPLEX = float64[:, :, ::1], float64[:, :, :, ::1], complex128[:, ::1]
_FIELD, _SCHEDULE = complex128[:, :, ::1], float64[:, ::1]


@kernel(_STACK, int64, _FIELD, _COMPLEX, _COMPLEX, _PLANES, int64[:, ::1], int64[::1], _SCHEDULE, _PLANES)
def sweep_network(
    solved: np.ndarray,
    outputs: int,
    field: np.ndarray,
    feed: np.ndarray,
    loads: np.ndarray,
    candidates: np.ndarray,
    places: np.ndarray,
    held: np.ndarray,
    temperatures: np.ndarray,
    chances: np.ndarray,
) -> None:
    """T passes over the blocks, with V visits to each element, in which it draws a load from its candidates.

    The rate is the mean over F frequencies. At each, `solved` is as in `blocks`, with that many padded outputs;
    N = |diag feed|² for feed [F,M]; and S = N + G Gᴴ, where G is the feed times field [F,M,r]. candidates are
    planes [F·M,C] of the loads at places [M,C]. `solved`, loads [F,M] and the places that are `held` [M] are
    updated. temperatures [T,V] are in nats, and fall along V. chances [T,V,M] are uniform random numbers.
    """
    (band, count), offered = loads.shape, places.shape[1]
    streams, width = -(-field.shape[2] // 4) * 4, outputs + BLOCK
    work = _scratch(count + streams, width), _scratch(width, width), _scratch(outputs, SIDE + outputs)
    rows, weights = _scratch(_BLOCK, solved.shape[3]), _scratch(_BLOCK, count)
    parts, gains = _scratch(2 * band * SIDE, _BLOCK + BLOCK), _scratch(_BLOCK, offered)
    steps, nats = np.empty((band, BLOCK), np.complex128), np.empty(offered)
    for c in range(offered):  # the padding gains nothing, so it is never drawn
        gains[1, 0, c] = 1
    fields = _scratch(band * count, streams)
    for f in range(band):
        for m in range(count):
            for stream in range(field.shape[2]):
                set_entry(fields, f * count + m, stream, field[f, m, stream])
    for turn in range(len(temperatures)):
        for first in range(0, count, BLOCK):
            last = min(first + BLOCK, count)
            for f in range(band):
                open_block(solved[f], fields[f * count :], feed[f], first, work, parts, 2 * f * SIDE)
                for i in range(BLOCK):
                    steps[f, i] = -loads[f, first + i] if first + i < last else 0
            for visit in range(temperatures.shape[1]):
                settled = not temperatures[turn, visit] > 0
                for m in range(first, last):
                    _rate_candidates(parts, candidates, loads, m, gains, nats)
                    pick = _draw(gains, temperatures[turn, visit], chances[turn, visit, m])
                    if not 0 <= pick < offered or places[m, pick] == held[m]:
                        continue
                    held[m], settled = places[m, pick], False
                    for f in range(band):
                        new = entry(candidates, f * count + m, pick)
                        _take_step(parts, 2 * f * SIDE, m - first, new - loads[f, m])
                        _take_step(parts, (2 * f + 1) * SIDE, m - first, new - loads[f, m])
                        loads[f, m] = new
                if settled:
                    break
            for f in range(band):
                for m in range(first, last):
                    steps[f, m - first] += loads[f, m]
                close_block(solved[f], outputs, first, steps[f], rows, weights)


@kernel(_STACK, _COMPLEX, int64, types.boolean)
def white_ports(solved: np.ndarray, feed: np.ndarray, outputs: int, noisy: bool) -> np.ndarray:
    """[F,O,M] the combiner P·diag feed, white under the unit noise of the receivers, and of `noisy` elements."""
    band, count = feed.shape
    white = np.empty((band, outputs, count), np.complex128)
    for f in range(band):
        network, rows = solved[f], white[f]
        for m in range(count):
            for k in range(outputs):
                rows[k, m] = entry(network, m, k) * feed[f, m]
        if noisy:
            whiten_against(np.dot(rows, adjoint(rows)), rows)
    return white
