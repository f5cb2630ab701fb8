"""Annealing over codes, one element at a time, for any array model and any merit.

Beams and mapped weights are found here. A coupled design makes millions of these steps, so it takes the schedule and
the codes to try from here, and its passes from a compiled kernel.
"""

from collections.abc import Callable, Iterable

import numpy as np

from dmactl.model import Calibration, Change

# (a tuning's values [...,O,D], what C codes of one element would add to them) -> [...,C] the higher the better
Merit = Callable[[np.ndarray, Change], np.ndarray]


def cooling(hot: float, cold: float, passes: int, greedy: int = 0) -> np.ndarray:
    """A temperature for each pass: `passes` that fall geometrically, then `greedy` at zero."""
    return np.append(np.geomspace(hot, cold, passes), np.zeros(greedy))


def nearby(places: np.ndarray, count: int) -> np.ndarray:
    """[M,n] places among `count` codes: each of places [M], and those 1, 2, 4, … away on both sides."""
    strides = [1 << power for power in range(max(count // 8, 1).bit_length())]
    return np.minimum(np.maximum(places[:, None] + [0, *(-stride for stride in strides), *strides], 0), count - 1)


def anneal(
    model: Calibration,
    start: np.ndarray,
    offered: np.ndarray,
    passes: Iterable[tuple[float | np.ndarray, Merit]],
    rng: np.random.Generator,
    fields: np.ndarray | None = None,
    free: np.ndarray | None = None,
) -> np.ndarray:
    """Codes [...,K,L] from those of `start`. In a pass each element draws a code, with odds exp(merit/temperature).

    offered: [C] codes for every element, or [K,L,C] for each. A pass's temperature may be [...,1], one for each start.
    fields: [M,D], or [...,M,D] for each start, that the merit sees the outputs for; without them it sees the combiner.
    free: the elements that may change; by default, all.
    """
    tuning, codes = model.tuning(start, fields), start.reshape(*start.shape[:-2], -1).copy()
    size, count = codes.shape[-1], offered.shape[-1]
    options = model.settings_at(offered).reshape(size, count)
    offered = np.broadcast_to(offered.reshape(-1, count), options.shape)
    for temperature, merit in passes:
        for element in rng.permutation(size if free is None else free):
            scores = merit(tuning.values, tuning.change(element, options[element]))
            picks = (scores + temperature * rng.gumbel(size=scores.shape)).argmax(-1)
            if (offered[element, picks] != codes[..., element]).any():
                tuning.set(element, options[element, picks])
                codes[..., element] = offered[element, picks]
    return codes.reshape(start.shape)
