"""The relaxed bound: the same ascent, with every output free to combine all of the elements."""

import numpy as np

from dmactl.core import adjoint
from dmactl.optimize import kernels
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import Link
from dmactl.optimize.problem import Outcome, Score, white_combiner


class _Subspace:
    """A receiver whose setting is any combiner [K,M] whose rows are orthonormal, or zero."""

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        # A step of subspace iteration moves towards Proposition 1's answer, for far less than an eigendecomposition.
        outputs = setting @ field
        rows = outputs @ adjoint(field)
        if stiffness:
            rows += stiffness * (outputs @ adjoint(outputs)) @ setting
        return _orthonormal(rows)

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return setting


def relaxed_score(link: Link, outcome: Outcome, known: Score | None = None) -> Score:
    """A summit of the relaxed problem that is no lower than the outcome. `known` is one that was found already."""
    if known is None:
        opening = link.opening()
        rows = _leading_rows(link.field(opening), link.system.microstrips)
        known = Climb(link, _Subspace(), rows, opening).run().uplink.score
    # The relaxed problem has local optima too. But the design is one of its points, so there is a way up from there,
    # and usually a better one from the combiner that suits the design's covariances.
    rows = _orthonormal(white_combiner(outcome.weights, link.system))
    own = Climb(link, _Subspace(), rows, link.sending(outcome.covariances))
    suited = Climb(link, _Subspace(), _leading_rows(link.field(own.uplink), len(rows)), own.uplink)
    onward = max(own, suited, key=lambda climb: climb.uplink.merit)
    return known if link.budget.merit(known) >= onward.uplink.merit else onward.run().uplink.score


def _leading_rows(field: np.ndarray, count: int) -> np.ndarray:
    """Proposition 1 for a field [M,r], through the smaller of its two Gram matrices."""
    size, columns = field.shape
    if columns < size:
        directions = field @ np.linalg.eigh(adjoint(field) @ field)[1]
    else:
        directions = np.linalg.eigh(field @ adjoint(field))[1]
    return _orthonormal(adjoint(np.hstack([directions[:, ::-1], np.zeros((size, count))])[:, :count]))


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    rows = np.array(rows, complex, order="C")
    kernels.orthonormalise(rows)
    return rows
