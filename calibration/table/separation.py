"""From what a VNA sees, the sum of a microstrip's elements behind the probe's path, to each element's own response."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmactl.calibration.sweeps import Place, Sweeps, at_frequency, thinned
from dmactl.calibration.table.element import ElementFit
from dmactl.calibration.table.faults import around
from dmactl.calibration.table.interpolation import fit_circle
from dmactl.calibration.table.stuck import find_stuck
from dmactl.calibration.verdict import widest_gap
from dmactl.settings import Bench, probe_path

_DOUBT = 0.15  # how far a good guess of an element's zero may be out, as a share of the element's variation
_STUCK_SHARE = 0.5  # of a live element's variation: a constant this large is more than the others' errors


@dataclass(frozen=True, eq=False)
class Responses:
    response: np.ndarray  # [K,L,C]
    constant: np.ndarray  # [K,L] the part of S21 that is not the element's own
    path: np.ndarray  # [K,L] S21 = constant + path · response
    dead: list[Place]
    stuck: list[Place]


def separate(sweeps: Sweeps, fits: Mapping[Place, ElementFit], volts: np.ndarray, bench: Bench) -> Responses:
    """Responses at [C] volts. `fits` holds the elements that answer to their bias; the others are dead or stuck."""
    carrier = bench.array.frequency
    paths = probe_path(bench.array, bench.vna.probe, sweeps.frequencies_hz)
    path = probe_path(bench.array, bench.vna.probe, [carrier])[..., 0]
    own = np.zeros((*sweeps.shape, len(volts)), complex)  # each element's part of S21
    constant = np.zeros(sweeps.shape, complex)
    live, guessed = np.zeros((2, *sweeps.shape), bool)
    for place, fit in fits.items():
        live[place], guessed[place] = True, fit.resonance is None
        constant[place] = _guess_zero(fit, sweeps.elements[place].volts) if guessed[place] else fit.rest
        own[place] = fit.s21(volts) - constant[place]
    if sweeps.parked is None:
        return Responses(own / path[..., None], constant, path, [], [])

    unexplained = at_frequency(sweeps.frequencies_hz, sweeps.parked, carrier).copy()
    for place, fit in fits.items():
        unexplained[place[0]] -= fit.s21(np.array([sweeps.parked_volts]))[0] - constant[place]
    if guessed.any():
        on_circles = any(fit_circle(fit.measured) for fit in fits.values())
        shifts = _share_out(unexplained, own * guessed[..., None], np.asarray(live.all(1)), _DOUBT if on_circles else 0)
        own, constant, unexplained = own + shifts[..., None], constant - shifts, unexplained - shifts.sum(1)

    dead, stuck = [], []
    healthy = around(own.std(-1))
    for strip in np.flatnonzero(~live.all(1)).tolist():
        silent = np.flatnonzero(~live[strip]).tolist()
        if live[strip].any() and not guessed[strip].any():
            resonances = {element: fit.resonance for (k, element), fit in fits.items() if k == strip and fit.resonance}
            found = find_stuck(strip, sweeps, resonances, paths[strip], carrier)
        elif live[strip].any() and abs(unexplained[strip]) < _STUCK_SHARE * healthy[silent].min():
            found = {}
        else:
            found = {silent[0]: unexplained[strip]} if len(silent) == 1 and live[strip].any() else None
        if found is not None:
            dead += [(strip, element) for element in silent if element not in found]
            for element, s21 in sorted(found.items()):
                own[strip, element] = s21
                stuck.append((strip, element))
    return Responses(own / path[..., None], constant, path, dead, stuck)


def _guess_zero(fit: ElementFit, volts: np.ndarray) -> complex:
    """Without a resonance over frequency: a resonance's zero is on its circle, in the arc that no bias reaches."""
    circle = fit_circle(fit.measured)
    if circle is None:
        return complex(fit.measured.mean())
    centre, radius = circle
    visited = np.angle(fit.s21(np.linspace(volts[0], volts[-1], 64)) - centre)
    return centre + radius * np.exp(1j * widest_gap(visited)[0])


def _share_out(unexplained: np.ndarray, own: np.ndarray, complete: np.ndarray, doubt: float) -> np.ndarray:
    """[K,L] likeliest shifts of the guessed curves `own` [K,L,C] that account for the [K] unexplained sums.

    Elements are built alike, so a bad guess is one shift that all share, seen through each one's gain. It is made
    if the sums demand more than each element's own `doubt` allows. Microstrips that are not `complete` may hide a
    stuck element, so they take only that shared part.
    """
    curves = own[..., thinned(own.shape[-1], 32)]
    curves = curves - curves.mean(-1, keepdims=True)
    shape = np.linalg.svd(curves.reshape(-1, curves.shape[-1]), full_matrices=False)[2][0]
    gains = curves @ shape.conj() / np.sqrt(len(shape))
    power = (abs(gains) ** 2).sum(1)
    trust = np.divide(complete, power, out=np.zeros(len(power)), where=power > 0)
    sums = gains.sum(1)
    evidence, weight = (trust * sums.conj() * unexplained).sum(), trust @ abs(sums) ** 2
    common = evidence / (weight + _DOUBT**2) if abs(evidence) > 3 * doubt * np.sqrt(weight) else 0
    return common * gains + abs(gains) ** 2 * (trust * (unexplained - common * sums))[:, None]
