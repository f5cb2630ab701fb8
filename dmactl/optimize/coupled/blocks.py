"""A block of B elements: all that its steps need from the network, and the network after them.

Matrices are planes, as in `lanes`, with the outputs O and the elements M padded to whole vectors. The network is held
as `solved` [M,O+M]: Pᵀ beside Z⁻¹, which is symmetric, so that only its lower triangle of blocks is kept up to date.
If Z is diagonal it is [M,O+B], and each block's rows hold that block's square alone.
"""

import math
from typing import cast

import numpy as np

from dmactl.optimize.coupled.lanes import LANES, entry, load, plus, set_entry, store, zeros
from dmactl.optimize.kernels.compiler import helper

BLOCK, SIDE = LANES, 2 * LANES
_NONE = cast(int, np.int64(0))  # a NumPy integer, because numba compiles a function afresh for each literal


@helper
def _add_product(
    out: np.ndarray, down: int, left: np.ndarray, rows: range, right: np.ndarray, columns: range, depth: range
) -> None:
    """Add left[depth, rows]ᴴ · right[depth, columns] to out[down + rows, columns]. Rows come in fours."""
    for row in range(rows.start, rows.stop, 4):
        for n in range(columns.start, columns.stop, LANES):
            at = down + row
            a, b, c, d = load(out, at, n), load(out, at + 1, n), load(out, at + 2, n), load(out, at + 3, n)
            for k in range(depth.start, depth.stop):
                entries = load(right, k, n)
                a, b = plus(a, entry(left, k, row), entries), plus(b, entry(left, k, row + 1), entries)
                c, d = plus(c, entry(left, k, row + 2), entries), plus(d, entry(left, k, row + 3), entries)
            store(out, at, n, a)
            store(out, at + 1, n, b)
            store(out, at + 2, n, c)
            store(out, at + 3, n, d)


@helper
def _own_column(solved: np.ndarray, outputs: int, first: int) -> int:
    """Where the square of the block that begins at element `first` stands."""
    return min(outputs + first, solved.shape[2] - BLOCK)


@helper
def _sensitivity(
    solved: np.ndarray, gram: np.ndarray, first: int, work: np.ndarray, parts: np.ndarray, base: int
) -> None:
    """Set parts[base:] [2B,2B], for gram = R·S·Rᴴ, where R is P over the block's rows of Z⁻¹. work is [O,2B+O]."""
    outputs = len(work)
    own = _own_column(solved, outputs, first)
    for k in range(outputs):
        for i in range(BLOCK):
            set_entry(work, k, i, entry(solved, first + i, k))
        store(work, k, BLOCK, plus(zeros(), -1.0, load(gram, k, outputs)))
        for n in range(k - k % LANES, outputs, LANES):
            store(work, k, SIDE + n, load(gram, k, n))
    for k in range(outputs):  # Cholesky's method for I + P S Pᴴ, which whitens the columns before it on the way
        scale = 1 / math.sqrt(1 + max(entry(work, k, SIDE + k).real, 0.0))
        for n in range(0, SIDE + outputs, LANES):
            real, imag = load(work, k, n)
            store(work, k, n, (real * scale, imag * scale))
        for j in range(k + 1, outputs):
            factor = -entry(work, k, SIDE + j)
            for n in range(0, SIDE + outputs, LANES):
                if n < SIDE or n + LANES > SIDE + j:
                    store(work, j, n, plus(load(work, j, n), factor, load(work, k, n)))
    for i in range(BLOCK):
        real, imag = load(solved, first + i, own)
        store(parts, base + i, 0, zeros())
        store(parts, base + i, BLOCK, (real, imag * -1.0))
        store(parts, base + BLOCK + i, 0, (real, imag))
        store(parts, base + BLOCK + i, BLOCK, plus(zeros(), -1.0, load(gram, outputs + i, outputs)))
    _add_product(parts, base, work, range(SIDE), work, range(SIDE), range(outputs))


@helper
def open_block(
    solved: np.ndarray,
    field: np.ndarray,
    feed: np.ndarray,
    first: int,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    parts: np.ndarray,
    base: int,
) -> None:
    """Set parts[base:] [4B,2B] to the block's sensitivities: for noise alone, over that for signal and noise.

    field [M,r] and feed [M] are as `sweep_network` has them. scratch is [M+r,O+B], [O+B,O+B] and [O,2B+O].
    """
    heard, gram, work = scratch
    count, outputs, streams = len(feed), len(work), len(heard) - len(feed)
    width, own = outputs + BLOCK, _own_column(solved, outputs, first)
    dense = solved.shape[2] > width
    for m in range(count):
        if dense and m < first:
            for i in range(BLOCK):
                set_entry(solved, m, own + i, entry(solved, first + i, outputs + m))
        for n in range(0, width, LANES):
            fed = zeros()
            if n < outputs or dense or first <= m < first + BLOCK:
                fed = plus(fed, feed[m].conjugate(), load(solved, m, n if n < outputs else own))
            store(heard, m, n, (fed[0], fed[1] * -1.0))
    for n in range(0, width, LANES):
        for row in range(count, len(heard)):
            store(heard, row, n, zeros())
        for row in range(width):
            store(gram, row, n, zeros())
    _add_product(heard, count, field, range(streams), heard, range(width), range(count))
    for depth in (range(count), range(count, len(heard))):
        for n in range(0, width, LANES):  # the upper triangle is all that is read
            _add_product(gram, _NONE, heard, range(n + LANES), heard, range(n, n + LANES), depth)
        _sensitivity(solved, gram, first, work, parts, base)
        base += SIDE


@helper
def close_block(
    solved: np.ndarray, outputs: int, first: int, steps: np.ndarray, rows: np.ndarray, weights: np.ndarray
) -> None:
    """Bring `solved` up to date after `steps` [B] of the block's loads, at a cost for each that is not zero.

    rows [B,O+M] and weights [B,M] are scratch space.
    """
    width, own = solved.shape[2], _own_column(solved, outputs, first)
    shift = own - first  # from an element to its column
    moved = 0
    for i in range(BLOCK):
        if steps[i] != 0:
            for n in range(0, own + BLOCK, LANES):
                store(rows, moved, n, load(solved, first + i, n))
            for n in range(own + BLOCK, width):
                set_entry(rows, moved, n, entry(solved, n - shift, own + i))
            for n in range(outputs, width, LANES):
                real, imag = plus(zeros(), steps[i].conjugate(), load(rows, moved, n))
                store(weights, moved, n - shift, (real * -1.0, imag))
            moved += 1
    if not moved:
        return
    place = 0
    for i in range(BLOCK):  # Sherman and Morrison's formula, on these rows alone
        if steps[i] != 0:
            pivot = 1 + steps[i] * entry(rows, place, own + i)
            scale = pivot * (1 / (pivot.real * pivot.real + pivot.imag * pivot.imag))
            for n in range(0, width, LANES):
                store(rows, place, n, plus(zeros(), scale, load(rows, place, n)))
            for other in range(moved):
                if other != place:
                    share = -(steps[i] * entry(rows, other, own + i)).conjugate()
                    for n in range(0, width, LANES):
                        store(rows, other, n, plus(load(rows, other, n), share, load(rows, place, n)))
            place += 1
    for n in range(outputs, width, BLOCK):
        some = range(n - shift, n - shift + BLOCK)
        _add_product(solved, _NONE, weights, some, rows, range(n + BLOCK), range(moved))
