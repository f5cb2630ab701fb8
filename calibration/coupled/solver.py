"""Levenberg–Marquardt under Gaussian priors, whose widths are themselves learnt from the sweeps (MacKay's evidence).

Each output's cable gain and leakage are free at every frequency, and are projected out: delay and ripple need no
model.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.linear import Jacobian, NormalEquations
from dmactl.calibration.coupled.physics import Circuit, SolvedCircuit

_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e3
_SETTLED = 1e-4  # of the cost: a step that promises less, and fails, is not tried again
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
    # What earlier steps worked out. The fits that come of this one share both, which only saves them time.
    recent: dict = field(default_factory=dict)
    equations: NormalEquations = field(default_factory=NormalEquations)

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
        misfit = float(np.sqrt(self.misfit_variance.mean() / (self.readings.s21.var(1).mean() + np.finfo(float).tiny)))
        circuits = (self.circuit(float(detuning)) for detuning in self.readings.detunings)
        return [circuit.solve(tuning, self.dead, misfit, self.recent) for circuit in circuits]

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
    terms, equations = fit.terms, fit.equations
    if not np.isfinite(fit.cost):
        return None
    precision = np.concatenate([term.spread for term in terms.values()]) ** -2.0
    away = np.concatenate([term.value - term.mean for term in terms.values()])
    splits = np.cumsum([len(term.value) for term in terms.values()])[:-1]
    scales = fit.gains / np.sqrt(fit.misfit_variance)
    jacobian = Jacobian(fit.solutions, terms, scales, fit.centring, fit.whitened(fit.bare))
    gradient = jacobian.back(fit.whitened(fit.errors)) - precision * away
    equations.prepare(jacobian)
    damping = fit.damping
    while True:
        try:
            step, promised = equations.solve(jacobian, gradient, precision, damping)
        except np.linalg.LinAlgError:
            return None
        moved = {
            name: replace(term, value=term.value + move)
            for (name, term), move in zip(terms.items(), np.split(step, splits), strict=True)
        }
        trial = replace(fit, terms=moved, damping=max(damping / 10, _LEAST_DAMPING))
        if trial.cost < fit.cost:
            break
        damping *= 10
        if damping >= _MOST_DAMPING or promised < _SETTLED * fit.cost:
            return None
    determined = equations.determined() if learn else np.zeros(len(step))
    return _reweighted(trial, np.split(determined, splits), learn), 1 - trial.cost / fit.cost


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
