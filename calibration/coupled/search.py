"""A start in the right valley, from no knowledge of the board: a grid, then a race between many short fits."""

from dataclasses import replace
from itertools import product

import numpy as np

from dmactl.calibration.coupled.layout import Layout
from dmactl.calibration.coupled.solver import Fit, PatternSweeps, refine
from dmactl.calibration.coupled.stages import at_the_carrier, over_frequency

_INDICES = 0.4, 4.0
_CENTRES, _REACHES = np.linspace(-1, 1, 9), np.outer([1, -1], [0.6, 1.2, 2.4, 5, 10, 20]).ravel()
_QUALITIES = 4, 7, 11, 16, 23, 33, 47, 70, 100, 150, 250
_READINGS = 300  # that a short fit needs
_PEAKS = 3
_RACE = (16, 3), (6, 5), (3, 8)  # how many fits go on, and for how many steps


def search(layout: Layout, readings: PatternSweeps) -> Fit:
    """The best board of like elements."""
    few = readings.first(max(_READINGS // layout.shape[0], 24))
    fits = _starts(layout, readings, few.first(frequencies=1))
    for count, steps in _RACE:
        fits = [refine(fit, steps) for fit in sorted(fits, key=lambda fit: fit.unexplained)[:count]]
    best = min(fits, key=lambda fit: fit.unexplained)
    return refine(_at_all_frequencies(best, few), 10)


def on_readings(fit: Fit, readings: PatternSweeps) -> Fit:
    variance = np.full((len(readings.s21), 1, fit.layout.shape[0]), fit.misfit_variance.mean())
    return replace(fit, readings=readings, misfit_variance=variance)


def _starts(layout: Layout, readings: PatternSweeps, few: PatternSweeps) -> list[Fit]:
    size = readings.tuning.shape[1]
    variance = np.full((1, 1, layout.shape[0]), few.s21.var(1).mean() / 2)
    couplings: list[dict[str, float]] = [{}]
    couplings += [
        {slots: air, "guide": guide, "end": end}
        for slots, (air, guide), end in product(("across", "along"), ((0.3, 0.1), (0.5, 0.35)), (0, 0.8, -0.8))
    ]
    return [
        Fit(
            layout,
            few,
            at_the_carrier(centre, reach, index, start),
            np.zeros(size, bool),
            np.full(size, np.nan),
            variance,
        )
        for (centre, reach, index), start in product(_peaks(layout, readings), couplings)
    ]


def _peaks(layout: Layout, readings: PatternSweeps) -> list[tuple[float, float, float]]:
    """The centre, reach and guide index of the uncoupled boards that fit best at the carrier."""
    from scipy.ndimage import maximum_filter1d

    # A wave that travels the other way shows as an index above half of this period.
    highest = min(_INDICES[1], _INDICES[0] + 1 / layout.array.element_spacing)
    indices = np.arange(_INDICES[0], highest, 1 / (8 * layout.guide_length))
    waves = np.exp(-2j * np.pi * np.outer(layout.along_guide, indices))
    tuning = readings.tuning.reshape(-1, *layout.shape).swapaxes(0, 1)  # [K,P,L]
    measured = (readings.s21[0] - readings.s21[0].mean(0)).T[..., None]
    resonances = list(product(_CENTRES, _REACHES))
    scores = []
    for centre, reach in resonances:
        parts = layout.probe_field(0.0).reshape(layout.shape)[:, None] / (1 + 1j * reach * (centre - tuning))
        sums = (parts - parts.mean(1, keepdims=True)) @ waves
        scores.append((abs((sums.conj() * measured).sum(1)) ** 2 / (abs(sums) ** 2).sum(1)).sum(0))
    best, which = np.max(scores, 0), np.argmax(scores, 0)
    peaks = np.flatnonzero(best == maximum_filter1d(best, 7))
    return [(*resonances[which[at]], indices[at]) for at in peaks[np.argsort(-best[peaks])][:_PEAKS]]


def _at_all_frequencies(fit: Fit, readings: PatternSweeps) -> Fit:
    if len(readings.detunings) == 1:
        return on_readings(fit, readings)
    index, damping = fit.terms["gamma"].value[0].imag / (2 * np.pi), abs(fit.terms["offset"].value[0].real)
    near = readings.first(frequencies=3)

    def trial(quality: float, group_index: float) -> Fit:
        return on_readings(replace(fit, terms={**fit.terms, **over_frequency(quality, group_index, damping)}), near)

    quality = min(_QUALITIES, key=lambda quality: trial(quality, 2).unexplained)
    best = min((trial(quality, group) for group in (index, 1, 1.5, 2, 3, 4)), key=lambda fit: fit.unexplained)
    return on_readings(refine(best, 4), readings)
