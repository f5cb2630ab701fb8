"""Algorithm 2: from the relaxed subspace to weights that a DMA can take."""

from collections.abc import Callable

import numpy as np

from dmactl.model import Combiner, adjoint
from dmactl.optimize.paper.dinkelbach import MOST_ITERATIONS, TOLERANCE
from dmactl.optimize.weight_sets import WeightSet

_SMALLEST_SCALE = 1e-6  # the paper's δ


def alternating_minimisation(subspace: np.ndarray, allowed: WeightSet, rate: Callable[[Combiner], float]) -> Combiner:
    """Algorithm 2: allowed weights, as a combiner Q near U·D·V̄₃ᴴ, for the subspace V̄₃ [M,K].

    Shrinking Q and D together always lowers that distance, so the iterate with the best true `rate` is returned.
    """
    rows = adjoint(subspace)
    outputs = np.arange(len(rows))
    rotation, scales = np.eye(len(rows)), np.ones(len(rows))  # Ū₂, and the diagonal of D̄₂
    if allowed.codes is not None:
        # Targets of unit norm would pick a table's dimmest codes. From beyond its brightest, the iterates pass all.
        scales *= 2 * abs(allowed.table).max() * np.sqrt(len(subspace))
    iterates: list[np.ndarray] = []
    for _ in range(MOST_ITERATIONS):
        target = (rotation * scales) @ rows
        weights = allowed.nearest(target.reshape(len(rows), len(rows), -1)[outputs, outputs].reshape(allowed.shape))
        if iterates and np.linalg.norm(weights - iterates[-1]) <= TOLERANCE * np.linalg.norm(iterates[0]):
            break
        iterates.append(weights)
        overlap = Combiner.of_weights(weights, len(rows)).matrix @ subspace
        left, _, right = np.linalg.svd(overlap * scales)
        rotation = left @ right
        scales = np.maximum(np.diagonal(adjoint(rotation) @ overlap).real, _SMALLEST_SCALE)
    return max((Combiner.of_weights(weights, len(rows)) for weights in iterates), key=rate)
