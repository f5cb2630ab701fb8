"""From a fit to patterns: the best one, and the probes that teach most about it."""

import numpy as np

from dmactl.power.fitting import Fit
from dmactl.power.responses import Response

_QUICK, _THOROUGH = (4, 9), (7, 24)  # phases of the sum, from each of which a climb starts, and its steps
_GROUP = 16  # elements in a row, of which a step of the climb changes one
_CAUTION = 1.0  # standard deviations of the mismatch that a far pattern must promise beyond a near one
_NULLING_STEPS = 6


def strongest(response: Response, fit: Fit, centre: np.ndarray, rng: np.random.Generator, *, final: bool) -> np.ndarray:
    """[M] states with the most amplitude, by short annealed climbs from `centre` and from all round the circle."""
    field, direct, (phases, steps) = fit.field[:-1, None], fit.field[-1], _THOROUGH if final else _QUICK
    added = response.changes(centre[None], fit.shape, field)[1][0, ..., 0]
    turns = np.exp(2j * np.pi * (np.arange(phases) + rng.random()) / phases)
    states = np.r_[centre[None], (added * turns[:, None, None]).real.argmax(-1)]
    best, most, usual = centre, -np.inf, abs(added).max(-1).mean()
    chains, groups = np.arange(len(states))[:, None], np.array_split(np.arange(len(centre)), -(-len(centre) // _GROUP))
    for step in range(steps + 1):
        amplitudes, added = response.changes(states, fit.shape, field)
        amplitudes = amplitudes[:, 0] + direct
        scores = abs(amplitudes) - _CAUTION * fit.mismatch * np.sqrt(2 * (states != centre).mean(1))
        if scores.max() > most:
            best, most = states[scores.argmax()].copy(), scores.max()
        gains = abs(amplitudes[:, None, None] + added[..., 0]) - abs(amplitudes)[:, None, None]
        gains[chains, np.arange(len(centre)), states] = -np.inf
        heat = 0.1 * usual * max(1 - 1.5 * step / steps, 0)
        gains += heat * rng.gumbel(size=gains.shape)
        for group in groups:
            within = gains[:, group].reshape(len(states), -1)
            element, state = np.divmod(within.argmax(1), gains.shape[2])
            moving = (within.max(1) > 0) & (rng.random(len(states)) < 0.8)  # all at once could go round in circles
            states[moving, group[element[moving]]] = state[moving]
    return best


def rising_probes(
    response: Response, fit: Fit, centre: np.ndarray, count: int, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """[count,M] each near the best for one plausible field. Elements that matter least to it change most often."""
    fields = fit.draws(count, rng)
    amplitudes, added = (each[0] for each in response.changes(centre[None], fit.shape, fields[:-1]))
    gains = np.moveaxis((added * np.exp(-1j * np.angle(amplitudes + fields[-1]))).real, -1, 0)
    return (gains + spread * abs(added).max(1).mean() * rng.gumbel(size=gains.shape)).argmax(-1)


def nulling_probes(
    response: Response, fit: Fit, centre: np.ndarray, count: int, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """[count,M] each a few random changes from `centre`, and then those that null one plausible field."""
    fields = fit.draws(count, rng)
    amplitudes, added = (each[0] for each in response.changes(centre[None], fit.shape, fields[:-1]))
    probes = scattered(response, centre, count, 0.15 * spread, rng)
    elements = np.arange(len(centre))
    for states, amplitude, options in zip(probes, amplitudes + fields[-1], np.moveaxis(added, -1, 0), strict=True):
        free = states == centre
        for _ in range(_NULLING_STEPS):
            held = options[elements, states]
            left = abs(amplitude + held.sum() + (options - held[:, None]) * free[:, None])
            element, state = np.unravel_index(left.argmin(), left.shape)
            states[element] = state if free[element] else states[element]
    return probes


def scattered(response: Response, centre: np.ndarray, count: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """[count,M] in which this share of the elements is drawn afresh."""
    shape = count, len(centre)
    return np.where(rng.random(shape) < share, rng.integers(len(response.codes), size=shape), centre)
