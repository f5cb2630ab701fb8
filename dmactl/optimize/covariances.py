"""The users' covariances alone, for a receiver that is already chosen."""

import numpy as np

from dmactl.core import SolverError, Statistics, System
from dmactl.optimize.problem import budget_for, checked, received

_TOLERANCE = 1e-7
_MOST_ROUNDS = 10_000


def optimize_covariances(
    csi: Statistics | np.ndarray, combiner: np.ndarray, system: System, objective: str = "ee"
) -> np.ndarray:
    """The best covariances in watts: [U,N,N] for statistics, or [T,U,N,N] for snapshots [T,U,M,N].

    combiner is [R,M], or [T,R,M] with one for each snapshot, scaled so that its outputs have white noise of unit
    power: a fully digital receiver is I/σ. The problem is then convex, and the answer is its optimum.
    """
    csi, budget = received(csi, system), budget_for(system, objective)
    count = 1 if isinstance(csi, Statistics) else len(csi)
    shape = (np.shape(combiner)[-2] if np.ndim(combiner) > 1 else 1, system.snapshot_shape[1])
    combiner = checked("the combiner", combiner, "[R,M] or [T,R,M]", shape, (count, *shape))
    combiners = np.broadcast_to(combiner.astype(complex) * system.noise_w**0.5, (count, *shape))
    from dmactl.optimize.links import links_for, numerics

    covariances = []
    with numerics():
        for link, rows in zip(links_for(csi, system, budget), combiners, strict=True):
            seen = link.see(rows)
            uplink = link.rate(seen, link.opening())
            for _ in range(_MOST_ROUNDS):
                previous, uplink = uplink.merit, link.fill(seen, uplink)
                if uplink.merit - previous <= _TOLERANCE * previous:
                    break
            else:
                raise SolverError("water-filling did not converge. Check the channel's scale against link.noise.")
            covariances.append(link.covariances(uplink))
    return covariances[0] if isinstance(csi, Statistics) else np.array(covariances)
