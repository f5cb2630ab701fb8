"""The relaxed bound: the same ascent, with every output free to combine all of the elements."""

import numpy as np

from dmactl.model import Combiner, adjoint
from dmactl.optimize import kernels
from dmactl.optimize.direct.climb import Climb
from dmactl.optimize.links import RadioLink, SnapshotLink
from dmactl.optimize.problem import Score, Solution

_SETTLING = 1e-7  # of the rate: two runs of the deterministic equivalent may differ by so much
_ROUNDING = 1e-12
_LEADING_COLUMNS = 16


class _Subspace:
    """A receiver whose setting is any combiner [K,M] whose rows are orthonormal, or zero."""

    searches = False

    def improve(self, field: np.ndarray, setting: np.ndarray, stiffness: float, wide: bool) -> np.ndarray:
        # A step of subspace iteration moves towards Proposition 1's answer, for far less than an eigendecomposition.
        outputs = setting @ field
        rows = outputs @ adjoint(field)
        if stiffness:
            rows += stiffness * (outputs @ adjoint(outputs)) @ setting
        return _orthonormal(rows)

    def combiner(self, setting: np.ndarray) -> np.ndarray:
        return setting

    def realise(self, setting: np.ndarray) -> tuple[Combiner, None]:
        return Combiner.of_matrix(setting), None


def relaxed_score(link: RadioLink, solution: Solution, known: Score | None = None) -> Score:
    """A local optimum of the relaxed problem, no lower than the solution. `known` is one that was found already."""
    if known is None and isinstance(link, SnapshotLink):  # without fading to smooth it, it has many local optima
        opening = link.opening()
        rows = _leading_rows(link.field(opening), link.system.outputs)
        known = Climb(link, _Subspace(), rows, opening).run().uplink.score
    # The design is one of the relaxed problem's points, so there is a way up from there, and usually a better one from
    # the combiner that suits the design's covariances.
    rows = _orthonormal(solution.combiner.matrix)
    own = Climb(link, _Subspace(), rows, link.sending(solution.covariances))
    suited = Climb(link, _Subspace(), _leading_rows(link.field(own.uplink), len(rows)), own.uplink)
    onward = max(own, suited, key=lambda climb: climb.uplink.merit)
    least = max(link.objective(*_at_most(link, own.uplink.score)), onward.uplink.merit * (1 - _ROUNDING))
    if known is not None and link.objective(*known) >= least:
        return known
    return _at_most(link, onward.run().uplink.score)


def _at_most(link: RadioLink, score: Score) -> Score:
    """The score, with all that the link may have left out of it."""
    return score._replace(nats=score.nats * (1 + _SETTLING) + float(link.neglected @ score.radiated_w))


def _leading_rows(field: np.ndarray, count: int) -> np.ndarray:
    """Proposition 1 for the strongest columns of a field [M,r], through their Gram matrix."""
    strongest = field[:, np.argsort(-np.vecdot(field.T, field.T).real)[: max(_LEADING_COLUMNS, 2 * count)]]
    directions = strongest @ np.linalg.eigh(adjoint(strongest) @ strongest)[1]
    return _orthonormal(adjoint(np.hstack([directions[:, ::-1], np.zeros((len(field), count))])[:, :count]))


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    rows = np.array(rows, complex, order="C")
    kernels.orthonormalise(rows)
    return rows
