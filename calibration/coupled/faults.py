"""Dead and stuck elements in a coupled fit. Each is tried as either, by the exact rank-one change that it makes."""

from dataclasses import replace

import numpy as np

from dmactl.calibration.coupled.physics import OPEN
from dmactl.calibration.coupled.solver import Fit

_LEVELS = np.linspace(-1, 1, 13)  # tunings at which an element may be stuck
_SILENT = 0.05  # of the misfit that freezing a healthy element in its place would add
_VISIBLE = 60  # noise variances: an element that would add less is too faint to judge


def mark_faults(fit: Fit) -> Fit:
    """The fit with each element dead, stuck or working, whichever explains the sweeps. The same object if all stay."""
    faulty = fit.dead | ~np.isnan(fit.stuck_at)
    rise, _, revived = _rises(fit)
    nominal = _without_own_terms(replace(fit, dead=np.zeros_like(faulty), stuck_at=np.full(len(faulty), np.nan)))
    expected = _rises(nominal, fit)[1].min(0)
    failing = ~faulty & (rise.min(0) < _SILENT * expected) & (expected > _VISIBLE)
    silent = failing | (faulty & (revived > 0))
    if not (silent | faulty).any():
        return fit
    marked = _without_own_terms(fit, failing)  # they were bent to imitate the fault
    for _ in range(1 + failing.any()):  # again, since neighbouring faults shift each other's best choice
        choice = (_rises(marked)[0] if marked is not fit else rise)[: 1 + len(_LEVELS)].argmin(0)
        dead, stuck_at = silent & (choice == 0), np.where(silent & (choice > 0), _LEVELS[choice - 1], np.nan)
        if marked is fit:  # a stuck element's own offset has taken up the rest since
            stuck_at = np.where(np.isnan(stuck_at) | np.isnan(fit.stuck_at), stuck_at, fit.stuck_at)
            if np.array_equal(dead, fit.dead) and np.array_equal(stuck_at, fit.stuck_at, equal_nan=True):
                return fit
        marked = replace(marked, dead=dead, stuck_at=stuck_at)
    return marked


def _without_own_terms(fit: Fit, elements: np.ndarray | None = None) -> Fit:
    """With these [M] elements, or all, made just like the typical one."""
    if elements is not None and not elements.any():
        return fit
    terms = {
        name: replace(term, value=np.where(True if elements is None else elements, 0, term.value))
        if name.startswith("own ") and term.quantity != "gamma"
        else term
        for name, term in fit.terms.items()
    }
    return replace(fit, terms=terms)


def _rises(fit: Fit, gains_of: Fit | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For H fixed loads (open, each of _LEVELS, and the element's mean): [H,M] rises in the misfit, and [H,M] sizes of
    the change in the prediction. Last, [M] rises if the element follows its bias."""
    gains, misfit = (gains_of or fit).gains, fit.whitened(fit.errors)
    size = len(fit.dead)
    now, trials, inverse = [], [], []
    for solution in fit.solutions:
        circuit = solution.circuit
        loads = circuit.loads(solution.tuning) + OPEN * fit.dead
        fixed = [np.full(size, OPEN), *circuit.loads(_LEVELS[:, None] + np.zeros(size)), loads.mean(0)]
        trials.append([*fixed, circuit.loads(fit.readings.tuning)])
        inverse.append([np.linalg.inv(circuit.admittance + np.diag(each)).diagonal() for each in loads])
        now.append(loads)
    by_load = np.moveaxis([solution.by_load for solution in fit.solutions], -1, 0) * gains  # [M,F,P,K]
    rises, sizes = [], []
    for trial in zip(*trials, strict=True):
        step = np.array([load - before for load, before in zip(trial, now, strict=True)])
        change = fit.whitened(by_load * np.moveaxis(step / (1 + step * inverse), -1, 0)[..., None]).reshape(size, -1)
        sizes.append(np.vecdot(change, change).real)
        rises.append(sizes[-1] - 2 * (change @ misfit.ravel().conj()).real)
    return np.array(rises[:-1]), np.array(sizes[:-1]), rises[-1]
