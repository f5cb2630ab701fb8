"""The relaxed bound: the same ascent, with every output free to combine all of the elements."""

import numpy as np

from dmactl.core import adjoint
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import Link, Uplink
from dmactl.optimize.problem import Score

_TOLERANCE = 1e-4


class _Subspace:
    """A receiver whose setting is any combiner [K,M] with orthonormal rows."""

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        # A step of subspace iteration moves towards Proposition 1's answer, for far less than an eigendecomposition.
        outputs = setting @ field
        rows = outputs @ adjoint(field)
        if stiffness:
            rows += stiffness * (outputs @ adjoint(outputs)) @ setting
        return _orthonormal(rows)

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return setting


def relaxed_score(link: Link, combiner: np.ndarray, uplink: Uplink) -> Score:
    """Where the relaxed problem leads from a real design: its combiner [K,M], and what its users send."""
    climb = Climb(link, _Subspace(), _orthonormal(combiner), uplink)
    climb.run(_TOLERANCE)
    return climb.uplink.score


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    return np.linalg.qr(rows.T)[0].T
