"""Dead and stuck elements in a coupled fit. Each is tried as either, by the exact rank-one change that it makes."""

from dataclasses import replace

import numpy as np

from dmactl.calibration.coupled.physics import OPEN
from dmactl.calibration.coupled.solver import Fit, refine
from dmactl.calibration.table.faults import among_neighbours

_LEVELS = 13  # tunings at which a varactor may be stuck
_MOST_WORK = 1e8  # readings times elements squared, beyond which fewer frequencies are searched for faults
_SILENT = 0.05  # of the misfit that freezing a healthy element in its place would add
_MOST_RETRIED, _FREEDOM = 8, 5  # faults, and noise variances
_FREE_PATHS_FREEDOM = 12
_DARK, _DARK_SWITCH = 0.05, 0.5  # of a healthy element's amplitude. A switch is tried in its brightest state
_VISIBLE = 60  # noise variances: an element that would add less is too faint to judge


def mark_faults(fit: Fit) -> Fit:
    """The fit with the elements that ignore their bias marked as dead or stuck. The same object if no mark changes."""
    faulty = fit.dead | ~np.isnan(fit.stuck_at)
    rise, _, revived = _rises(fit)
    if fit.layout.free_paths:  # a silent element's path was fitted as zero, so its neighbours stand in for it
        expected = among_neighbours(rise.min(0).reshape(fit.layout.shape)).ravel()
    else:
        healthy = replace(fit, dead=np.zeros_like(faulty), stuck_at=np.full(len(faulty), np.nan))
        expected = _rises(_without_own_terms(healthy), fit)[1].min(0)
    failing = ~faulty & (rise.min(0) < _SILENT * expected) & (expected > _VISIBLE)
    silent = failing | (faulty & (revived > 0))
    if np.array_equal(silent, faulty):
        return fit
    # A failing element's own terms were bent to imitate its fault.
    marked = _without_own_terms(
        replace(fit, dead=fit.dead & silent, stuck_at=np.where(silent, fit.stuck_at, np.nan)), failing
    )
    if fit.layout.array.bias.switched:  # nothing yet says that it radiates: `tell_dead_from_stuck` will try that
        return replace(marked, dead=marked.dead | failing)
    for _ in range(2 * failing.any()):  # twice, since neighbouring faults shift each other's best choice
        choice = _rises(marked)[0][:-1].argmin(0)
        stuck_at = np.where(failing, np.where(choice > 0, _levels(fit)[choice - 1], np.nan), marked.stuck_at)
        marked = replace(marked, dead=np.where(failing, choice == 0, marked.dead), stuck_at=stuck_at)
    return marked


def tell_dead_from_stuck(fit: Fit) -> tuple[Fit, np.ndarray]:
    """Each faulty element is tried as the other kind, with a refit: its neighbours may have hidden a wrong choice.

    Also [M] those that could be either. Where paths are free, only its coupling shows that an element radiates.
    """
    unsure = fit.layout.free_paths & (fit.dead | ~np.isnan(fit.stuck_at))
    margin, steps, enough = (_FREE_PATHS_FREEDOM, 8, 0.002) if fit.layout.free_paths else (_FREEDOM, 3, 0.01)
    faulty = np.flatnonzero(fit.dead | ~np.isnan(fit.stuck_at))[:_MOST_RETRIED]
    if "states" in fit.terms:  # a switch that is stuck off is as good as dead
        levels = np.full(len(unsure), _levels(fit)[abs(fit.terms["states"].value + fit.terms["offset"].value).argmin()])
    else:
        levels = _levels(fit)[_rises(fit)[0][1:-1].argmin(0)] if len(faulty) else faulty
    for element in faulty:
        this, was_dead = np.arange(len(fit.dead)) == element, fit.dead[element]
        stuck_at = np.where(this, levels[element] if was_dead else np.nan, fit.stuck_at)
        other = refine(
            replace(_without_own_terms(fit, this), dead=fit.dead ^ this, stuck_at=stuck_at), steps, enough=enough
        )
        dead, stuck = (fit, other) if was_dead else (other, fit)
        dead_cost, stuck_cost = (replace(each, misfit_variance=fit.misfit_variance).cost for each in (dead, stuck))
        # A stuck element has more freedom, with which it can imitate a dead one: it must earn its place, and radiate.
        radiates = _brightness(stuck)[element] > (_DARK_SWITCH if "states" in fit.terms else _DARK)
        is_stuck = radiates and stuck_cost < dead_cost - margin
        unsure[element] &= radiates and abs(stuck_cost - dead_cost) < margin
        if is_stuck == was_dead:
            fit = refine(other, 2, learn=True)
    return fit, unsure


def _levels(fit: Fit) -> np.ndarray:
    bias = fit.layout.array.bias
    return np.linspace(-1, 1, bias.top_code + 1 if bias.switched else _LEVELS)


def _affordable(fit: Fit) -> Fit:
    """At fewer frequencies if the board is large: the carrier's first."""
    count = max(int(_MOST_WORK / fit.readings.s21[0].size / len(fit.dead) ** 2), 1)
    if count >= len(fit.readings.s21):
        return fit
    return replace(fit, readings=fit.readings.first(frequencies=count), misfit_variance=fit.misfit_variance[:count])


def _brightness(fit: Fit) -> np.ndarray:
    """[M] each element's largest amplitude on its own, over the median element's."""
    circuit = fit.circuit(0.0)
    loads = circuit.loads(fit.tuning(_levels(fit)[:, None] + np.zeros(len(fit.dead))))
    peaks = abs(circuit.feed / (loads + circuit.admittance.diagonal())).max(0)
    return peaks / np.median(peaks)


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
    """For H fixed loads (open, each level, and the element's mean): [H,M] rises in the misfit, and [H,M] sizes of
    the change in the prediction. Last, [M] rises if the element follows its bias."""
    fit = _affordable(fit)
    gains = (gains_of or fit).gains[: len(fit.readings.s21)] / np.sqrt(fit.misfit_variance)
    misfit = fit.whitened(fit.whitened(fit.errors)) * np.sqrt(fit.misfit_variance)
    levels, sizes, overlaps = _levels(fit)[:, None] + np.zeros(len(fit.dead)), 0, 0
    for solution, gain, missed, centring in zip(fit.solutions, gains, misfit, fit.centring, strict=True):
        circuit, loads, around = solution.circuit, solution.network.loads, solution.network.surroundings()
        fixed = [np.full(len(fit.dead), OPEN), *circuit.loads(levels), loads.mean(0)]
        # An element's part of S21 is u·x·(load + around), and falls as 1 / (load + around).
        now = loads + around
        changes = np.array([now / (trial + around) - 1 for trial in (*fixed, circuit.loads(fit.readings.tuning))])
        changes *= now * solution.x  # [H,P,M]
        heard = solution.u * gain.T.astype(solution.u.dtype)  # [P,O,M]
        sums = changes.transpose(2, 0, 1).astype(heard.dtype) @ np.ascontiguousarray(heard.transpose(2, 0, 1))
        leakage = abs(sums) ** 2 @ (centring * (2 - centring))[0] / len(loads)
        sizes += (abs(changes) ** 2 * (abs(heard) ** 2).sum(1)).sum(1) - leakage.T
        overlaps += (changes * (missed.conj().astype(heard.dtype)[:, None] @ heard)[:, 0]).sum(1).real
    rises = np.asarray(sizes - 2 * overlaps)
    return rises[:-1], np.asarray(sizes)[:-1], rises[-1]
