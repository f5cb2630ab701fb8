"""L-BFGS on many independent problems at once, one for each user, a step at a time.

SciPy's solves one problem in a call and keeps the loop to itself. Here one evaluation serves all users, and the caller
decides when each has gone far enough.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

# Points [U,P] to their costs [U] and gradients [U,P].
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_REMEMBERED_STEPS = 6
_LONGEST_STEP = 0.5  # as a share of the point's own length
_TINY = 1e-12


def descend(objective: Objective, points: np.ndarray, first_step: float) -> Iterator[np.ndarray]:
    """Ever better real points [U,P], at one evaluation each. `first_step` is a share of the starting point's length.

    There is no line search: a user whose cost would rise stays put, and tries a shorter step next time.
    """
    cost, gradient = objective(points)
    scale = first_step * _length(points) / _length(gradient)
    caution = np.ones_like(scale)
    history: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED_STEPS)
    while True:
        step = -caution * _newton_step(gradient, scale, history)
        step *= np.minimum(1, _LONGEST_STEP * _length(points) / _length(step))
        new_cost, new_gradient = objective(points + step)
        better = new_cost < cost
        step[~better], new_gradient[~better] = 0, gradient[~better]
        change = new_gradient - gradient
        curvature = _dot(step, change)
        convex = curvature > _TINY
        history.append((step, change, convex / np.maximum(curvature, _TINY)))
        scale = np.where(convex, curvature / _length(change) ** 2, np.where(better[:, None], 2 * scale, scale))
        caution = np.where(better[:, None], np.minimum(1, 2 * caution), caution / 4)
        points, cost, gradient = points + step, np.where(better, new_cost, cost), new_gradient
        yield points


def _newton_step(
    gradient: np.ndarray, scale: np.ndarray, history: deque[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> np.ndarray:
    """The two-loop recursion, over (step, change of gradient, 1 / their product)."""
    direction, shares = gradient.copy(), []
    for step, change, inverse in reversed(history):
        shares.append(inverse * _dot(step, direction))
        direction -= shares[-1] * change
    direction *= scale
    for step, change, inverse in history:
        direction += (shares.pop() - inverse * _dot(change, direction)) * step
    return direction


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first, second)[:, None]


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors)) + _TINY
