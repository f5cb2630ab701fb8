"""The fewest changes to a calibration that explain new sweeps at its carrier.

A gain that all outputs share and each output's leakage are always free: they are the VNA's and the cables'.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmactl.calibration.changes.elements import FREE, Drift, Elements, Solved

# Offset and slope, and the tilts as sines. Without coupling a slope looks like a shared gain, so it is held close.
_PRIORS = {"resonances": (2.0, 0.02), "along": (0.1,), "across": (0.1,)}
_SLOPE_SHARE = 0.1  # an element's own slope, over its own offset
_DETUNINGS = 0.5j * np.array([-8, -4, -2, -1, 1, 2, 4, 8])  # that one element is tried at
_LIKELY, _CERTAIN = 6, 20  # misfit variances that a change must explain: to be tried, and to be kept
_MOST_FAULTS, _STUCK_CODES, _MOST_OWN = 12, 9, 512
_FINE_CODES, _SMALL = 48, 64  # that a stuck element is tried at, on a board of up to so many elements
_LEAKAGE = 0.03  # of S21: how far it is expected to be from what is known of it
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Evidence:
    elements: Elements
    codes: np.ndarray  # [P,M]
    s21: np.ndarray  # [P,O]
    field: np.ndarray  # [M] from the probe antenna
    positions: np.ndarray  # [M,2] wavelengths
    least_variance: float  # of a value's misfit
    unmodelled: np.ndarray | float = 0.0  # [P,O] or [O]: what the calibration is known to miss


@dataclass(frozen=True, eq=False)
class Explanation:
    """`values` may hold those of _PRIORS, and "own": each element's offset and slope, [2·M]."""

    evidence: Evidence
    values: Mapping[str, np.ndarray]
    cables: bool  # whether each output has a gain of its own
    faults: Mapping[int, str | int]  # by element: "dead", "detuned", or the code that it is stuck at
    own_spread: float = 0.0  # expected of the offsets of elements with no fault

    @cached_property
    def drift(self) -> Drift:
        size = len(self.evidence.field)
        common, own = self.values.get("resonances", np.zeros(2)), self.values.get("own", np.zeros(2 * size))
        faults = [self.faults.get(element) for element in range(size)]
        stuck_at = np.array([fault if isinstance(fault, int) else FREE for fault in faults])
        return Drift(common[0] + own[:size], common[1] + own[size:], np.array([f == "dead" for f in faults]), stuck_at)

    @property
    def tilt(self) -> np.ndarray:
        """[2] sines of the probe antenna's move, along the microstrips and across them."""
        return np.array([self.values.get(name, np.zeros(1))[0].real for name in ("along", "across")])

    @cached_property
    def settings(self) -> np.ndarray:
        return self.evidence.elements.settings(self.evidence.codes, self.drift)

    @cached_property
    def solved(self) -> Solved:
        field = self.evidence.field * np.exp(2j * np.pi * self.evidence.positions @ self.tilt)
        return self.evidence.elements.solve(self.settings, field)

    @cached_property
    def bare(self) -> np.ndarray:
        """[P,O] before the gains."""
        return self.solved.by_field.sum(-1) + self.evidence.unmodelled

    @cached_property
    def gains(self) -> np.ndarray:
        """[O]."""
        bare, axis = _centred(self.bare), 0 if self.cables else None
        gains = (bare.conj() * self.evidence.s21).sum(axis) / ((abs(bare) ** 2).sum(axis) + np.finfo(float).tiny)
        return gains + np.zeros(bare.shape[1])

    @cached_property
    def errors(self) -> np.ndarray:
        """[P·O]."""
        return _centred(self.evidence.s21 - self.gains * self.bare).ravel()

    @property
    def leakage(self) -> np.ndarray:
        """[O] beyond the unmodelled part."""
        return (self.evidence.s21 - self.gains * self.bare).mean(0)

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.errors, self.errors).real)

    @property
    def freedom(self) -> int:
        patterns, outputs = self.evidence.s21.shape
        unknowns = sum(len(self.values[name]) for name in self.values.keys() & _PRIORS) + len(self.faults)
        return max((patterns - 1) * outputs - (outputs if self.cables else 1) - unknowns, 1)

    @property
    def variance(self) -> float:
        return max(self.misfit / self.freedom, self.evidence.least_variance)

    def predict(self, codes: np.ndarray) -> np.ndarray:
        """[P,O] S21 under other patterns [P,M], with the leakage that was found. `unmodelled` must be [O]."""
        other = replace(self, evidence=replace(self.evidence, codes=codes))
        return self.gains * other.bare + self.leakage

    def spread(self, name: str) -> np.ndarray:
        if name != "own":
            return np.array(_PRIORS[name])
        offsets = np.array([self.own_spread if self.faults.get(m) != "detuned" else 2 for m in range(self.size)])
        return np.r_[offsets, _SLOPE_SHARE * offsets]

    @property
    def size(self) -> int:
        return len(self.evidence.field)

    def columns(self, name: str) -> np.ndarray:
        """[P·O,n] the derivatives by those values."""
        if name in ("along", "across"):
            by_value = self.solved.by_field @ (2j * np.pi * self.evidence.positions[:, [int(name == "across")]])
        else:
            elements, codes, drift = self.evidence.elements, self.evidence.codes, self.drift
            moved = replace(drift, offset=drift.offset + _STEP), replace(drift, slope=drift.slope + _STEP)
            steps = np.array([(elements.settings(codes, each) - self.settings) / _STEP for each in moved])
            if name == "own":
                by_value = np.concatenate(self.solved.lever * steps[:, :, None], -1)
            else:
                by_value = self.solved.lever @ steps.transpose(1, 2, 0)
        return self.as_heard(by_value)

    def as_heard(self, changes: np.ndarray) -> np.ndarray:
        """[P·O,n] of changes [P,O,n] in `bare`, less what the gains and the leakage would take up."""
        changes, bare = _centred(changes) * self.gains[:, None], _centred(self.bare)[..., None]
        axes = (0,) if self.cables else (0, 1)
        shares = (bare.conj() * changes).sum(axes) / ((abs(bare) ** 2).sum(axes) + np.finfo(float).tiny)
        return (changes - bare * shares).reshape(-1, changes.shape[-1])

    def beside_common(self, columns: np.ndarray) -> np.ndarray:
        """Those columns [P·O,n], less what the common values would take up."""
        common = [self.columns(name) for name in _PRIORS if name in self.values]
        basis = np.linalg.qr(np.hstack(common))[0] if common else np.zeros((len(columns), 0))
        return columns - basis @ (basis.conj().T @ columns)


def unchanged(evidence: Evidence) -> Explanation:
    return Explanation(evidence, {}, False, {})


def with_common_changes(evidence: Evidence) -> Explanation:
    """Of all resonances, of each cable, and of the probe antenna's direction."""
    outputs, extent = evidence.s21.shape[1], np.ptp(evidence.positions, axis=0) > 0
    # Between two outputs, any change of a cable would pass for a move across the microstrips.
    tilts = {name: np.zeros(1) for name, told in (("along", extent[0]), ("across", extent[1] and outputs != 2)) if told}
    starts = (
        Explanation(evidence, {"resonances": np.array([1j * offset, 0]), **tilts}, outputs > 1, {})
        for offset in (0, -0.8, 0.8, -2, 2)
    )
    return refit(min(starts, key=lambda start: start.misfit), 8)


def explain(evidence: Evidence, negligible: float = 0.0) -> Explanation:
    """Common changes that add less than `negligible` to a value's misfit, in the mean, are left out."""
    best = with_common_changes(evidence)
    for _ in range(min(_MOST_FAULTS, best.freedom // 4)):
        trial = _with_next_fault(best)
        if trial is None or best.misfit - trial.misfit < _LIKELY * trial.variance:
            break
        best = trial
    for element in reversed(list(best.faults)):
        trial = refit(_with_fault(best, element, None))
        best = trial if trial.misfit - best.misfit < _CERTAIN * best.variance else best
    for element in [element for element, fault in best.faults.items() if fault != "detuned"]:
        best = _dead_or_stuck(best, element)
    for name in ("cables", "across", "along", "resonances"):
        if name in best.values or (name == "cables" and best.cables):
            values = {other: value for other, value in best.values.items() if other != name}
            trial = refit(replace(best, values=values, cables=best.cables and name != "cables"))
            needed = (_CERTAIN / 2 + 2 * (trial.freedom - best.freedom)) * best.variance
            best = trial if trial.misfit - best.misfit < max(needed, negligible * evidence.s21.size) else best
    return best


def with_own_drifts(found: Explanation) -> Explanation:
    """Each element may also have drifted a little by itself, by as much as makes these sweeps likeliest."""
    if found.size > _MOST_OWN:
        return found
    columns = found.beside_common(found.columns("own") * np.repeat([1, _SLOPE_SHARE], found.size))
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    along = abs(directions.conj().T @ found.errors) ** 2
    spreads = np.r_[0, np.geomspace(0.003, 0.5, 12)]
    noises = np.geomspace(min(found.evidence.least_variance, found.variance), found.variance, 12)[:, None, None]
    added = (spreads[:, None] * strengths) ** 2 / noises  # [noises,spreads,directions], over the noise
    left = (found.misfit - (along * added / (1 + added)).sum(-1)) / noises[..., 0]
    surprise = left + np.log1p(added).sum(-1) + found.freedom * np.log(noises[..., 0])
    noise, spread = np.unravel_index(surprise.argmin(), surprise.shape)
    values = {"own": np.zeros(2 * found.size), **found.values}
    return refit(replace(found, values=values, own_spread=spreads[spread]), 6, float(noises.ravel()[noise]))


def refit(found: Explanation, steps: int = 4, variance: float | None = None) -> Explanation:
    """Gauss–Newton, under the priors. The variance is by default what the misfit shows."""
    for _ in range(steps * bool(found.values)):
        names, expected = list(found.values), variance or found.variance
        spread = np.concatenate([found.spread(name) for name in names])
        free, now = spread > 0, np.concatenate([found.values[name] for name in names]).astype(complex)
        columns = np.hstack([found.columns(name) for name in names])[:, free] * spread[free]
        # A tilt is real, so real and imaginary parts are unknowns of their own.
        is_complex = np.concatenate([np.full(len(found.values[n]), n not in ("along", "across")) for n in names])[free]
        columns, away = np.hstack([columns, 1j * columns * is_complex]), now[free] / spread[free]
        normal = (columns.conj().T @ columns).real + expected * np.eye(2 * len(away))
        move = np.linalg.solve(normal, (columns.conj().T @ found.errors).real - expected * np.r_[away.real, away.imag])
        move = move[: len(away)] + 1j * move[len(away) :]
        splits = np.cumsum([len(found.values[name]) for name in names])[:-1]
        for share in (1, 0.3, 0.1):
            now[free] = (away + share * move) * spread[free]
            trial = replace(found, values=dict(zip(names, np.split(now.copy(), splits), strict=True)))
            gain = (found.misfit - trial.misfit) / expected + (abs(away) ** 2 - abs(away + share * move) ** 2).sum()
            if gain > 0:
                found = trial
                break
        if not gain > 0.3:
            break
    return found


def _with_next_fault(found: Explanation) -> Explanation | None:
    """Every element is tried with every fault, by the exact change that this makes. None if none is likely."""
    feedback = found.evidence.elements.feedback(found.settings)
    errors, trials, misfits = found.beside_common(found.errors[:, None]), list(_faults(found)), []
    for _, _, settings in trials:
        step = settings - found.settings
        changes = found.beside_common(found.as_heard(found.solved.lever * (step / (1 + feedback * step))[:, None]))
        misfits.append((abs(errors - changes) ** 2).sum(0))
    misfit = np.array(misfits)
    misfit[:, list(found.faults)] = np.inf
    element = int(misfit.min(0).argmin())
    if not found.misfit - misfit.min() > _LIKELY / 2 * max(misfit.min() / found.freedom, found.evidence.least_variance):
        return None
    dead = refit(_with_fault(found, element, "dead"))
    fault, offset, _ = trials[misfit[:, element].argmin()]
    other = dead if fault == "dead" else refit(_with_fault(found, element, fault, offset))
    # An element that is stuck far from resonance is as good as dead, so another fault must earn its place.
    return other if dead.misfit - other.misfit > _CERTAIN / 2 * other.variance else dead


def _dead_or_stuck(found: Explanation, element: int) -> Explanation:
    """Without coupling, a stuck element only adds a constant to a dead one. So here the leakage counts too."""
    codes = found.evidence.elements.model.coarse_codes(_FINE_CODES if found.size <= _SMALL else _STUCK_CODES).tolist()
    dead = refit(_with_fault(found, element, "dead"))
    stuck = [found, *(_with_fault(found, element, code) for code in codes)]
    least = min((abs(each.leakage) ** 2).mean() for each in (dead, *stuck))
    expected = least + _LEAKAGE**2 * (abs(found.evidence.s21) ** 2).mean()

    def cost(each: Explanation) -> float:
        return each.misfit / found.variance + (abs(each.leakage) ** 2).sum() / expected

    best = refit(min(stuck, key=cost))
    return best if cost(dead) - cost(best) > _CERTAIN / 2 else dead


def _faults(found: Explanation) -> Iterator[tuple[str | int, complex, np.ndarray]]:
    """Each fault, its offset, and the settings [P,M] that it would give each element."""
    elements, codes, drift = found.evidence.elements, found.evidence.codes, found.drift
    yield "dead", 0, np.full(codes.shape, elements.dead_setting)
    for code in elements.model.coarse_codes(_STUCK_CODES).tolist():
        yield code, 0, elements.settings(np.full_like(codes, code), drift)
    for offset in _DETUNINGS:
        yield "detuned", offset, elements.settings(codes, replace(drift, offset=drift.offset + offset))


def _with_fault(found: Explanation, element: int, fault: str | int | None, offset: complex = 0) -> Explanation:
    faults = {other: kind for other, kind in found.faults.items() if other != element}
    if fault is not None:
        faults[element] = fault
    own = found.values.get("own", np.zeros(2 * found.size)).astype(complex)
    own[element :: found.size] = offset, 0
    values = {name: value for name, value in found.values.items() if name != "own"}
    return replace(found, faults=faults, values=values | ({"own": own} if "detuned" in faults.values() else {}))


def _centred(s21: np.ndarray) -> np.ndarray:
    return s21 - s21.mean(0)
