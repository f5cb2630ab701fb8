"""Weights to codes on a coupled array, where one code moves every output, so no microstrip can be mapped alone.

A change δ of load m changes the combiner by c·u·vᵀ, with u = T·Z⁻¹[:,m], v = Z⁻¹[m,:]·D and c = −δ/(1 + δ·Z⁻¹[m,m]).
So each of an element's codes is scored exactly, in a few operations for each output.
"""

import numpy as np

from dmactl.model import Network

_SEARCHED_CODES = 64  # the rest are reached by refining
_MOST_STARTS, _START_ENTRIES = 8, 1 << 16  # large arrays get fewer starts: this bounds their matrices together
_HEATS = np.geomspace(0.05, 0.001, 24)  # in shares of one microstrip's power, for 8 elements
_GREEDY_PASSES = 3
_NARROWING = 16  # codes tried on each side, in each round of refining


class _Search:
    """S patterns at once, with the inverse and the combiner of each."""

    def __init__(self, network: Network, wanted: np.ndarray, loads: np.ndarray) -> None:
        """wanted: [K,M] rows of length 1, or zero. loads: [S,M]."""
        self.network, self.wanted, self.loads = network, wanted, loads
        self.inverse = np.linalg.inv(network.admittance + loads[:, None] * np.eye(loads.shape[1]))
        self.combiner = network.ports @ self.inverse * network.feed.ravel()

    def step(self, element: int, options: np.ndarray, luck: np.ndarray | float = 0.0) -> np.ndarray:
        """Give the element the best of [C] loads, once `luck` [S,C] is added to their scores; the [S] indices."""
        column = self.inverse[:, element].copy()  # Z is symmetric, so this is its row too
        u, v = column @ self.network.ports.T, column * self.network.feed.ravel()
        change = options - self.loads[:, element, None]
        c = -change / (1 + change * column[:, element, None])
        moved = u[..., None] * c[:, None]  # [S,K,C]
        conjugate = self.combiner.conj()
        overlap = (conjugate * self.wanted).sum(-1).conj()[..., None] + moved * (v @ self.wanted.conj().T)[..., None]
        power = (
            _power(self.combiner).sum(-1)[..., None]
            + 2 * (moved * (conjugate @ v[..., None])).real
            + _power(moved) * _power(v).sum(-1)[:, None, None]
        )
        chosen = ((_power(overlap) / power.clip(min=np.finfo(float).tiny)).sum(1) + luck).argmax(-1)
        taken = c[np.arange(len(c)), chosen, None]
        if taken.any():
            self.inverse += (taken * column)[..., None] * column[:, None]
            self.combiner += (taken * u)[..., None] * v[:, None]
            self.loads[:, element] = options[chosen]
        return chosen


def search_coupled(wanted: np.ndarray, model: Network, start: np.ndarray) -> np.ndarray:
    """[K,L] codes whose combiner's rows point along those of `wanted` [K,M], by annealing from the codes `start`.

    The rows have length 1, or are zero. A microstrip that is not wanted keeps its codes.
    """
    network, size = model, start.size
    free = np.flatnonzero(np.repeat(wanted.any(1), model.shape[1]))
    coarse = model.coarse_codes(_SEARCHED_CODES)
    options = network.loads_at(coarse).reshape(size, -1)
    starts = int(np.clip(_START_ENTRIES // size**2, 1, _MOST_STARTS))
    codes, rng = np.tile(start.ravel(), (starts, 1)), np.random.default_rng(0)
    search = _Search(network, wanted, np.tile(_loads(network, start), (starts, 1)))
    # Some starts are hot enough to forget `start`, and some only polish it.
    shares = 8 / model.shape[1] * np.geomspace(1, 0.1, starts)[:, None]
    for heat in (*_HEATS, *[0] * _GREEDY_PASSES):
        for element in rng.permutation(free):
            luck = heat * shares * rng.gumbel(size=(starts, len(coarse)))
            codes[:, element] = coarse[search.step(element, options[element], luck)]
    matched = _power((search.combiner * wanted.conj()).sum(-1)) / _power(search.combiner).sum(-1).clip(min=1e-300)
    return _refined(wanted, model, codes[matched.sum(1).argmax()], free, np.diff(model.index_of(coarse)))


def _refined(wanted: np.ndarray, model: Network, codes: np.ndarray, free: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """[K,L] from [M] codes, by greedy passes over ever closer neighbours. `gaps` lie between the coarse codes."""
    network, index = model, model.index_of(codes)
    search = _Search(network, wanted, _loads(network, codes)[None])
    stride, passes_left = -(-int(gaps.max(initial=1)) // _NARROWING), 2 * _GREEDY_PASSES
    while passes_left:
        near = (index[:, None] + stride * np.arange(-_NARROWING, _NARROWING + 1)).clip(0, len(model.codes) - 1)
        options = network.loads_at(model.codes[near].reshape(*model.shape, -1)).reshape(near.shape)
        for element in free:
            index[element] = near[element, search.step(element, options[element])[0]]
        stride, passes_left = -(-stride // 4), passes_left - (stride == 1)
    return model.codes[index].reshape(model.shape)


def _loads(network: Network, codes: np.ndarray) -> np.ndarray:
    """[M] for one pattern."""
    return network.loads_at(codes.reshape(*network.feed.shape, 1)).ravel()


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
