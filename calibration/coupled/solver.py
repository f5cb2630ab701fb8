"""Levenberg–Marquardt under Gaussian priors, whose widths are themselves learnt from the sweeps (MacKay's evidence).

Each output's cable gain and leakage are free at every frequency, and are projected out: delay and ripple need no
model.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.physics import Circuit, SolvedCircuit

_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e3
_POOLED = 20  # readings' worth of the other outputs' misfit, in each one's estimate of its own


@dataclass(frozen=True, eq=False)
class PatternSweeps:
    """S21 under P patterns, at F frequencies."""

    tuning: np.ndarray  # [P,M] from −1 to 1 over the bias range
    s21: np.ndarray  # [F,P,K]
    detunings: np.ndarray  # [F] frequency / carrier − 1. The first is 0
    noise_variance: float

    def first(self, patterns: int | None = None, frequencies: int | None = None) -> "PatternSweeps":
        s21 = self.s21[:frequencies, :patterns]
        return PatternSweeps(self.tuning[:patterns], s21, self.detunings[:frequencies], self.noise_variance)


@dataclass(frozen=True, eq=False)
class Term:
    """Unknowns that add `value` · detuning^`power` to a quantity of the Circuit. One alone adds to all entries."""

    quantity: str
    power: int
    mean: np.ndarray  # [n] of the prior
    spread: np.ndarray  # [n] its standard deviation
    value: np.ndarray  # [n]
    learnt: bool = False  # whether the sweeps scale `spread`


@dataclass(frozen=True, eq=False)
class Fit:
    """One set of values for the unknowns, and what they predict."""

    layout: Layout
    readings: PatternSweeps
    terms: Mapping[str, Term]
    dead: np.ndarray  # [M]
    stuck_at: np.ndarray  # [M] a stuck element's tuning; NaN for the others
    misfit_variance: np.ndarray  # [F,1,K] expected of a reading
    leakage_variance: float = np.inf
    group_gamma: complex = 0j
    lags: np.ndarray | float = 0.0
    damping: float = 1e-3

    def circuit(self, detuning: float) -> Circuit:
        values: dict[str, np.ndarray] = {}
        for term in self.terms.values():
            values[term.quantity] = values.get(term.quantity, 0) + term.value * detuning**term.power
        return Circuit(self.layout, detuning, values, self.group_gamma, self.lags)

    def tuning(self, asked: np.ndarray) -> np.ndarray:
        """[...,M] what the elements do when they are asked for these tunings."""
        return np.where(np.isnan(self.stuck_at), asked, self.stuck_at)

    @cached_property
    def solutions(self) -> list[SolvedCircuit]:
        tuning = self.tuning(self.readings.tuning)
        return [self.circuit(float(detuning)).solve(tuning, self.dead) for detuning in self.readings.detunings]

    @cached_property
    def bare(self) -> np.ndarray:
        """[F,P,K] the predicted S21, before the cables."""
        return np.array([solution.s21 for solution in self.solutions])

    @cached_property
    def centring(self) -> np.ndarray:
        """[F,1,K] the share of a mean that may be leakage, and so does not count as misfit."""
        return 1 - (1 + len(self.readings.tuning) * self.leakage_variance / self.misfit_variance) ** -0.5

    def whitened(self, s21: np.ndarray) -> np.ndarray:
        """[...,F,P,K] such that a misfit that is as expected has unit variance."""
        return (s21 - self.centring * s21.mean(-2, keepdims=True)) / np.sqrt(self.misfit_variance)

    @cached_property
    def gains(self) -> np.ndarray:
        """[F,1,K] of the cables."""
        return gains_for(self.whitened(self.bare), self.whitened(self.readings.s21))

    @cached_property
    def errors(self) -> np.ndarray:
        """[F,P,K] with the leakage still in them."""
        return self.readings.s21 - self.gains * self.bare

    @cached_property
    def cost(self) -> float:
        prior = sum((abs((term.value - term.mean) / term.spread) ** 2).sum() for term in self.terms.values())
        cost = (abs(self.whitened(self.errors)) ** 2).sum() + prior
        return float(cost) if np.isfinite(cost) else np.inf

    @property
    def unexplained(self) -> float:
        """The share of the readings' change with the pattern that is left over."""
        share = self.errors.var(1).sum() / self.readings.s21.var(1).sum()
        return float(share) if np.isfinite(share) else np.inf


def gains_for(predicted: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """[...,1,K] least-squares factors from predictions [...,P,K] to measurements."""
    power = (abs(predicted) ** 2).sum(-2, keepdims=True) + np.finfo(float).tiny
    return (predicted.conj() * measured).sum(-2, keepdims=True) / power


def refine(fit: Fit, steps: int, *, enough: float = 0.01, learn: bool = False) -> Fit:
    """At most `steps` steps; fewer if one lowers the cost by less than the share `enough`."""
    for _ in range(steps):
        with np.errstate(all="ignore"):  # a wild trial step overflows, and is then refused
            stepped = _step(fit, learn)
        if stepped is None:
            break
        before, (fit, gain) = fit, stepped
        if gain < enough and fit.unexplained > (1 - 2 * enough) * before.unexplained:
            break
    return fit


def _step(fit: Fit, learn: bool) -> tuple[Fit, float] | None:
    """The next fit and the share of the cost that it saved, or None if no step lowers the cost."""
    from scipy.linalg import cho_solve
    from scipy.linalg.lapack import zpotrf, ztrtri

    terms = fit.terms
    spread = np.concatenate([term.spread for term in terms.values()])
    away = np.concatenate([term.value - term.mean for term in terms.values()]) / spread
    normal, gradient = _normal_equations(fit, spread)
    splits = np.cumsum([len(term.value) for term in terms.values()])[:-1]
    damping = fit.damping
    while damping < _MOST_DAMPING:
        ridge = 1 + damping * normal.diagonal().real
        factor, failed = zpotrf(normal + np.diag(ridge))
        if not failed:
            moves = np.split(spread * cho_solve((factor, False), gradient - away, check_finite=False), splits)
            moved = {
                name: replace(term, value=term.value + move)
                for (name, term), move in zip(terms.items(), moves, strict=True)
            }
            trial = replace(fit, terms=moved, damping=max(damping / 10, _LEAST_DAMPING))
            if trial.cost < fit.cost:
                break
        damping *= 10
    else:
        return None
    determined = np.zeros(len(spread))
    if learn:  # how far each unknown is fixed by the sweeps, and not by its prior
        determined = 1 - ridge * (abs(ztrtri(factor)[0]) ** 2).sum(1)
    return _reweighted(trial, np.split(determined, splits), learn), 1 - trial.cost / fit.cost


def _normal_equations(fit: Fit, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The upper triangle of JᴴJ, and Jᴴ times the misfit, for unknowns in units of their priors' spread."""
    from scipy.linalg.blas import cherk

    normal, gradient = np.zeros((len(spread),) * 2, complex), np.zeros(len(spread), complex)
    bare, misfit = fit.whitened(fit.bare), fit.whitened(fit.errors)
    for at, solution in enumerate(fit.solutions):
        jacobian = _jacobian(solution, fit.terms, len(spread))  # [P,K,n]
        jacobian -= (fit.centring[at].T * jacobian.mean(0)).astype(np.complex64)
        jacobian *= ((fit.gains[at] / np.sqrt(fit.misfit_variance[at])).T * spread).astype(np.complex64)
        direction = (bare[at] / (np.linalg.norm(bare[at], axis=0) + np.finfo(float).tiny)).astype(np.complex64)
        jacobian -= direction[..., None] * (direction.T.conj()[:, None] @ jacobian.swapaxes(0, 1))[:, 0]
        rows = jacobian.reshape(-1, len(spread))
        normal += cherk(1, rows.T).conj()
        gradient += (misfit[at].ravel().conj().astype(np.complex64) @ rows).conj()
    return normal, gradient


def _jacobian(solution: SolvedCircuit, terms: Mapping[str, Term], count: int) -> np.ndarray:
    derivatives = {name: solution.derivative(name) for name in {term.quantity for term in terms.values()}}
    jacobian, column = np.empty((*solution.s21.shape, count), np.complex64), 0
    for term in terms.values():
        derivative = derivatives[term.quantity]
        part = jacobian[..., column : column + len(term.value)]
        part[:] = derivative.sum(-1, keepdims=True) if len(term.value) == 1 else derivative
        if term.power:
            part *= solution.circuit.detuning**term.power
        column += len(term.value)
    return jacobian


def _reweighted(fit: Fit, determined: list[np.ndarray], learn: bool) -> Fit:
    """With the misfit's variance, and if `learn` the priors' spread and the leakage's, set to what was found."""
    count = len(fit.readings.tuning)
    variance = fit.errors.var(1, keepdims=True) * count / max(count - 2, 1)
    variance = (count * variance + _POOLED * variance.mean(2, keepdims=True)) / (count + _POOLED)
    variance /= max(1 - sum(share.sum() for share in determined) / fit.errors.size, 0.1)
    changes: dict = {"misfit_variance": np.maximum(variance, fit.readings.noise_variance / 2)}
    if learn:
        changes["terms"] = {
            name: _rescaled(term, share.sum())
            for (name, term), share in zip(fit.terms.items(), determined, strict=True)
        }
        leakage = np.median((abs(fit.errors.mean(1)) ** 2).mean(0))
        changes["leakage_variance"] = float(2 * leakage + variance.mean() / count)
    reweighted = replace(fit, **changes)
    vars(reweighted)["solutions"] = fit.solutions  # the values are the same, so the network need not be solved again
    return reweighted


def _rescaled(term: Term, determined: float) -> Term:
    if not term.learnt:
        return term
    # One more unknown that is just as expected keeps a term that the sweeps hardly see from collapsing.
    seen = (abs((term.value - term.mean) / term.spread) ** 2).sum()
    return replace(term, spread=term.spread * np.clip(np.sqrt((seen + 1) / (max(determined, 0) + 1)), 0.4, 2.5))
