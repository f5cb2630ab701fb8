"""One step of the fit: damped least squares, by conjugate gradients on a Jacobian that is never held whole.

The normal matrix only guides those iterations, so it may be rough: from a part of the patterns, and some steps old.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from dmactl.calibration.coupled.derivatives import Derivatives, single
from dmactl.calibration.coupled.physics import SolvedCircuit

_ROWS_FOR_EACH, _FEWEST_ROWS, _FEWEST_PATTERNS = 1.6, 1500, 24  # in the normal matrix, for each unknown and at least
_CHEAP = 2e9  # readings times unknowns squared, up to which the normal matrix is made afresh for every step
_ROUNDING = 2e-6  # of its diagonal, added so that single precision can factorise it
_DRIFT = 1.5  # in the ridge, which a factorisation outlives
_PATIENCE, _MOST_ITERATIONS = 40, 60  # with an old normal matrix, and with a new one
_LEFT, _NEGLIGIBLE = 3e-3, 0.02  # of the saving, and in noise variances: a step may leave so much
_PROBES, _MOST_UNPROBED = 48, 300


class Unknowns(Protocol):
    @property
    def quantity(self) -> str: ...
    @property
    def power(self) -> int: ...
    @property
    def value(self) -> np.ndarray: ...


class Jacobian:
    """J, of the whitened misfit [F,P,O] by the terms' n unknowns, with the cables' gain and leakage projected out.

    `scales` and `centring` are [F,1,O], and `bare` [F,P,O] is the whitened prediction.
    """

    def __init__(
        self,
        solutions: Sequence[SolvedCircuit],
        terms: Mapping[str, Unknowns],
        scales: np.ndarray,
        centring: np.ndarray,
        bare: np.ndarray,
    ) -> None:
        ends = np.cumsum([len(term.value) for term in terms.values()]).tolist()
        self._places = [
            (term.quantity, term.power, slice(end - len(term.value), end))
            for term, end in zip(terms.values(), ends, strict=True)
        ]
        self._sizes = {term.quantity: solutions[0].circuit.layout.sizes[term.quantity] for term in terms.values()}
        self._parts = [(each.circuit.detuning, Derivatives(each, self._sizes)) for each in solutions]
        self._scales, self._centring, self._bare = single(scales), centring.astype(np.float32), single(bare)
        self._direction = _unit(self._bare)  # in which the cables' gains move the prediction
        self.count, self.shape = ends[-1], bare.shape
        self.kind = (self.shape, self._places, [detuning for detuning, _ in self._parts])
        self.weight = float((abs(scales) ** 2).mean())

    def times(self, step: np.ndarray) -> np.ndarray:
        """[F,P,O] J · step."""
        changes = []
        for detuning, derivatives in self._parts:
            steps = {name: np.zeros(size, np.complex64) for name, size in self._sizes.items()}
            for name, power, place in self._places:
                steps[name] += step[place] * detuning**power
            changes.append(derivatives.change(steps))
        return self._projected(self._centred(np.array(changes)) * self._scales)

    def back(self, misfit: np.ndarray) -> np.ndarray:
        """[n] Jᴴ · misfit."""
        weights = self._centred(self._projected(single(misfit))).conj() * self._scales
        total = np.zeros(self.count, complex)
        for (detuning, derivatives), each in zip(self._parts, weights, strict=True):
            sums = derivatives.weighted(each, self._sizes)
            for name, power, place in self._places:
                total[place] += (sums[name].sum() if place.stop - place.start == 1 else sums[name]) * detuning**power
        return total.conj()

    def normal(self) -> np.ndarray:
        """The upper triangle of JᴴJ, estimated from every few patterns if there are plenty."""
        from scipy.linalg.blas import cherk

        wanted = max(_ROWS_FOR_EACH * self.count, _FEWEST_ROWS)
        every = max(int(min(self._bare.size / wanted, self.shape[1] / _FEWEST_PATTERNS)), 1)
        # Patterns of four kinds come in turn, and each frequency should see them all.
        every -= every % 2 == 0
        normal = np.zeros((self.count,) * 2, np.complex64, order="F")
        for at in range(len(self._parts)):
            rows = self._rows(at, slice(at % every, None, every)).reshape(-1, self.count)
            normal = cherk(every, np.conjugate(rows, out=rows).T, 1, normal, overwrite_c=True)
        return normal

    def _rows(self, at: int, patterns: slice) -> np.ndarray:
        """[P,O,n] of J, at one frequency."""
        (detuning, derivatives), bare = self._parts[at], self._bare[at, patterns]
        rows = np.empty((*bare.shape, self.count), np.complex64)
        for quantity in self._sizes:
            columns = derivatives.columns(quantity, patterns)
            for power, place in (each[1:] for each in self._places if each[0] == quantity):
                part = columns.sum(-1, keepdims=True) if place.stop - place.start == 1 else columns
                np.multiply(part, self._scales[at].T * detuning**power, out=rows[..., place])
        # Centring and projecting each take one vector from an output's rows, so both are one product.
        centring, direction = self._centring[at].T, _unit(bare).T
        mean = np.full_like(direction, 1 / len(bare))
        seen = np.stack([mean, direction.conj() - centring * direction.conj().mean(1, keepdims=True)], 1)
        taken = np.stack([centring + 0 * direction, direction], 2)
        rows -= (taken @ (seen @ rows.swapaxes(0, 1))).swapaxes(0, 1)
        return rows

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - self._centring * values.mean(1, keepdims=True)

    def _projected(self, values: np.ndarray) -> np.ndarray:
        return values - self._direction * (self._direction.conj() * values).sum(1, keepdims=True)


def _unit(values: np.ndarray) -> np.ndarray:
    """[...,P,O] scaled to a length of 1 for each output."""
    return values / (np.linalg.norm(values, axis=-2, keepdims=True) + np.finfo(np.float32).tiny)


class NormalEquations:
    """Solves (JᴴJ + ridge) · step = gradient, and keeps its rough JᴴJ for as long as that serves."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Free the two matrices, which are most of a large fit's memory."""
        self._kind: object = None
        self._normal = self._factor = self._ridge = np.empty(0)
        self._weight = 1.0  # the Jacobian's, when `_normal` was made
        self._fresh = False  # whether that Jacobian is the present one

    def prepare(self, jacobian: Jacobian) -> None:
        """Before the solves of each new Jacobian."""
        self._fresh = False
        if jacobian.kind != self._kind or np.prod(jacobian.shape) * float(jacobian.count) ** 2 < _CHEAP:
            self._renew(jacobian)

    def solve(
        self, jacobian: Jacobian, gradient: np.ndarray, precision: np.ndarray, damping: float
    ) -> tuple[np.ndarray, float]:
        """The step [n] and the cost that it should save, for priors of `precision` [n]."""
        step = np.zeros_like(gradient)
        left, saved = gradient.copy(), 0.0
        ridge = precision + damping * self._diagonal(jacobian)
        while True:
            self._factorise(jacobian, ridge)
            direction = self._guided(jacobian, left)
            size = np.vdot(left, direction).real
            for _ in range(_MOST_ITERATIONS if self._fresh else _PATIENCE):
                if not size > max(_LEFT * saved, _NEGLIGIBLE):
                    return step, saved
                image = jacobian.back(jacobian.times(single(direction))) + ridge * direction
                length = size / np.vdot(direction, image).real
                step, left, saved = step + length * direction, left - length * image, saved + length * size
                guided = self._guided(jacobian, left)
                before, size = size, np.vdot(left, guided).real
                direction = guided + size / before * direction
            if self._fresh:
                return step, saved
            self._renew(jacobian)

    def determined(self) -> np.ndarray:
        """[n] how far each unknown was fixed by the sweeps in the last solve, and not by its prior: from 0 to 1.

        A large inverse's diagonal is estimated by probing it, so only sums over many unknowns are accurate.
        """
        from scipy.linalg.lapack import cpotrs

        count = len(self._ridge)
        if count <= _MOST_UNPROBED:
            probes = np.eye(count)
        else:
            probes = 1j ** np.random.default_rng(0).integers(4, size=(count, _PROBES)) / np.sqrt(_PROBES)
        probes = single(probes * np.sqrt(self._ridge)[:, None])
        return 1 - np.vecdot(probes, cpotrs(self._factor, probes)[0]).real

    def _renew(self, jacobian: Jacobian) -> None:
        self.forget()
        self._normal, self._kind, self._weight, self._fresh = jacobian.normal(), jacobian.kind, jacobian.weight, True

    def _diagonal(self, jacobian: Jacobian) -> np.ndarray:
        return self._normal.diagonal().real.astype(float) * (jacobian.weight / self._weight)

    def _factorise(self, jacobian: Jacobian, ridge: np.ndarray) -> None:
        from scipy.linalg.lapack import cpotrf

        for rounding in _ROUNDING * 10.0 ** np.arange(7):
            wanted = (ridge + rounding * self._diagonal(jacobian)) * (self._weight / jacobian.weight)
            if len(self._ridge) and abs(np.log(wanted / self._ridge)).max() < np.log(_DRIFT):
                return
            self._factor = self._ridge = np.empty(0)
            ridged = self._normal.copy("F")
            ridged[np.diag_indices(len(wanted))] += wanted
            self._factor, failed = cpotrf(ridged, clean=False, overwrite_a=True)
            if not failed:
                self._ridge = wanted
                return
        raise np.linalg.LinAlgError("the normal matrix is not finite")

    def _guided(self, jacobian: Jacobian, gradient: np.ndarray) -> np.ndarray:
        from scipy.linalg.blas import ctrsv

        solved = ctrsv(self._factor, ctrsv(self._factor, single(gradient), trans=2))
        return solved.astype(complex) * (self._weight / jacobian.weight)
