"""A start in the right valley, from no knowledge of the board: a grid, then a race between many short fits."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.paths import Guess, guesses, with_paths
from dmactl.calibration.coupled.solver import Fit, PatternSweeps, Term, refine
from dmactl.calibration.coupled.stages import at_the_carrier, over_frequency, term

_INDICES = 0.4, 4.0
_CENTRES, _REACHES = np.linspace(-1, 1, 9), np.outer([1, -1], [0.6, 1.2, 2.4, 5, 10, 20]).ravel()
_QUALITIES = 4, 7, 11, 16, 23, 33, 47, 70, 100, 150, 250
_READINGS, _FOR_EACH_PATH = 300, 2  # that a short fit needs, and needs besides where the paths are free
_PEAKS = 3
_RACE = (16, 3), (6, 5), (3, 8)  # how many fits go on, and for how many steps
_FREE_RACE = (9, 2), (4, 3), (2, 6)  # with the paths solved for, a start is nearer its goal
_SLOTS = "across", "along"
_COUPLINGS: list[dict[str, complex]] = [{}]
_COUPLINGS += [
    {slots: air, "guide": guide, "end": end}
    for slots, (air, guide), end in product(_SLOTS, ((0.3, 0.1), (0.5, 0.35)), (0, 0.8, -0.8))
]


def search(layout: Layout, readings: PatternSweeps) -> Fit:
    """The best board of like elements."""
    needed = _READINGS + layout.free_paths * _FOR_EACH_PATH * len(layout.strip)
    few = readings.first(max(needed // layout.array.outputs, 24))
    fits = (_free_starts if layout.free_paths else _guided_starts)(layout, readings, few.first(frequencies=1))
    for count, steps in _FREE_RACE if layout.free_paths else _RACE:
        fits = [refine(fit, steps) for fit in sorted(fits, key=_misfit)[:count]]
    return refine(_at_all_frequencies(min(fits, key=_misfit), few), 10)


def _misfit(fit: Fit) -> float:
    """Two states fit almost as well whichever of them is off. But the wrong guess needs leakage, and gain."""
    if not fit.layout.array.bias.switched:
        return fit.unexplained
    leakage = (abs(fit.errors.mean(1)) ** 2).sum() / fit.readings.s21.var(1).sum()
    shares = np.array([fit.terms[name].value[0] for name in ("across", "along", "guide")])
    gain = max(-shares.sum().real, 0) / (abs(shares).sum() + 1e-9)
    return fit.unexplained * (1 + 0.3 * leakage / (leakage + 0.05) + 0.3 * gain)


def on_readings(fit: Fit, readings: PatternSweeps) -> Fit:
    variance = np.full((len(readings.s21), 1, readings.s21.shape[-1]), fit.misfit_variance.mean())
    return replace(fit, readings=readings, misfit_variance=variance)


def _start(layout: Layout, few: PatternSweeps, terms: Mapping[str, Term]) -> Fit:
    size, variance = len(layout.strip), np.full((1, 1, layout.array.outputs), few.s21.var(1).mean() / 2)
    return Fit(layout, few, terms, np.zeros(size, bool), np.full(size, np.nan), variance)


def _guided_starts(layout: Layout, readings: PatternSweeps, few: PatternSweeps) -> list[Fit]:
    starts = product(_peaks(layout, readings), _COUPLINGS)
    return [_start(layout, few, at_the_carrier(*peak, coupling)) for peak, coupling in starts]


def _free_starts(layout: Layout, readings: PatternSweeps, few: PatternSweeps) -> list[Fit]:
    """Guides may still couple the elements, and then the paths show their index."""
    boards, paths = guesses(layout, readings, list(product(_CENTRES, _REACHES)))
    indices, waves = _waves(layout)
    peaks = indices[_highest((abs(paths.reshape(layout.shape) @ waves.conj()) ** 2).sum(0))]

    def start(board: Guess, index: float, coupling: Mapping[str, complex]) -> Fit:
        terms = board.terms | {"gamma": term("gamma", 2, 0.05 + 2j * np.pi * index)}
        terms |= {name: replace(terms[name], value=np.full(1, share, complex)) for name, share in coupling.items()}
        return with_paths(replace(_start(layout, few, terms), leakage_variance=board.leakage_variance))

    # Each start costs a solve of every pattern, so the boards are sifted first, under a middling coupling.
    middling = [(start(board, peaks[0], {slots: 0.3}), board, slots) for board in boards for slots in _SLOTS]
    middling.sort(key=lambda each: _misfit(each[0]))
    _, best, slots = middling[0]
    coupled = [start(best, *each) for each in product(peaks, _COUPLINGS) if slots in each[1]]
    # The last board is the one that S21's mean suggests, if any. It runs in any case.
    kept = [fit for place, (fit, board, _) in enumerate(middling) if place < _PEAKS or board is boards[-1]]
    return kept + sorted(coupled, key=_misfit)[: _FREE_RACE[0][0] - len(kept)]


def _waves(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """A grid of [n] guide indices, and [L,n] their waves along a guide."""
    # A wave that travels the other way shows as an index above half of this period.
    highest = min(_INDICES[1], _INDICES[0] + 1 / layout.array.element_spacing)
    indices = np.arange(_INDICES[0], highest, 1 / (8 * layout.guide_length))
    return indices, np.exp(-2j * np.pi * np.outer(layout.along_guide, indices))


def _highest(scores: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    peaks = np.flatnonzero(scores == maximum_filter1d(scores, 7))
    return peaks[np.argsort(-scores[peaks])][:_PEAKS]


def _peaks(layout: Layout, readings: PatternSweeps) -> list[tuple[float, float, float]]:
    """The centre, reach and guide index of the uncoupled boards that fit best at the carrier."""
    indices, waves = _waves(layout)
    tuning = readings.tuning.reshape(-1, *layout.shape).swapaxes(0, 1)  # [K,P,L]
    measured = (readings.s21[0] - readings.s21[0].mean(0)).T[..., None]
    resonances = list(product(_CENTRES, _REACHES))
    scores = []
    for centre, reach in resonances:
        parts = layout.probe_field(0.0).reshape(layout.shape)[:, None] / (1 + 1j * reach * (centre - tuning))
        sums = (parts - parts.mean(1, keepdims=True)) @ waves
        scores.append((abs((sums.conj() * measured).sum(1)) ** 2 / (abs(sums) ** 2).sum(1)).sum(0))
    which = np.argmax(scores, 0)
    return [(*resonances[which[at]], indices[at]) for at in _highest(np.max(scores, 0))]


def _at_all_frequencies(fit: Fit, readings: PatternSweeps) -> Fit:
    if len(readings.detunings) == 1:
        return on_readings(fit, readings)
    index, damping = fit.terms["gamma"].value[0].imag / (2 * np.pi), abs(fit.terms["offset"].value[0].real)
    near = readings.first(frequencies=3)

    def widened(fit: Fit, readings: PatternSweeps) -> Fit:
        return with_paths(on_readings(fit, readings)) if fit.layout.free_paths else on_readings(fit, readings)

    def trial(quality: float, group_index: float) -> Fit:
        return widened(replace(fit, terms={**fit.terms, **over_frequency(quality, group_index, damping)}), near)

    # Free paths take up the guides' delay, and much of the resonance, so a coarser grid will do.
    qualities, groups = (_QUALITIES[1::2], ()) if fit.layout.free_paths else (_QUALITIES, (1, 1.5, 2, 3, 4))
    quality = min(qualities, key=lambda quality: trial(quality, 2).unexplained)
    best = min((trial(quality, group) for group in (index, *groups)), key=lambda fit: fit.unexplained)
    return widened(refine(best, 4), readings)
