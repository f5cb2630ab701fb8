"""How labs tune from one number without a model. Each takes `budget` readings and returns [K,L] codes."""

import numpy as np

from dmactl.power import Read

_MOST_STATES = 4  # of a varactor: with more, each gets too few readings


def flip_each(read: Read, found: np.ndarray, codes: np.ndarray, budget: int, rng: np.random.Generator) -> np.ndarray:
    """Change one element at a time to another of these [Q] codes, and keep what reads higher."""
    best, level, states = found, read(found, "probe"), _few(codes)
    for element in np.resize(rng.permutation(found.size), budget - 1):
        trial = best.copy()
        trial.flat[element] = rng.choice(states[states != best.flat[element]])
        if (db := read(trial, "probe")) > level:
            best, level = trial, db
    return best


def vote(read: Read, found: np.ndarray, codes: np.ndarray, budget: int, rng: np.random.Generator) -> np.ndarray:
    """Read random patterns. Each element then takes the code under which the mean power was highest."""
    states = _few(codes)
    patterns = rng.choice(states, (budget, *found.shape))
    powers = 10 ** (np.array([read(each, "probe") for each in patterns]) / 10)
    held = patterns[..., None] == states
    return states[(np.tensordot(powers, held, 1) / np.maximum(held.sum(0), 1)).argmax(-1)]


def _few(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes[((np.arange(_MOST_STATES) + 0.5) / _MOST_STATES * len(codes)).astype(int)])
