"""Dead or stuck? A stuck element leaves its resonance in the parked sweep once the live ones are taken out."""

from collections.abc import Callable, Mapping

import numpy as np

from dmactl.calibration.sweeps import Sweeps, at_frequency
from dmactl.calibration.table.resonance import Resonance, fit_gain

_LEFT_OVER = 0.1  # share of a stuck element's power that an explanation may leave unexplained


def find_stuck(
    strip: int, sweeps: Sweeps, live: Mapping[int, Resonance], path: np.ndarray, carrier_hz: float
) -> dict[int, complex] | None:
    """The stuck ones among the elements that are not `live`, each with its S21 at the carrier; the others are dead.

    `path` is the probe's, [L,F]. None if no choice of stuck elements explains the parked sweep.
    """
    frequencies = sweeps.frequencies_hz
    pairs = [element for element in live if element + 1 in live]
    if sweeps.parked is None or not pairs:
        return None
    left, gains = sweeps.parked[strip], {}
    for element, resonance in live.items():
        sweep = sweeps.elements[strip, element]
        gain = fit_gain(resonance.shape(sweep.volts, frequencies), sweep.s21)
        left = left - gain * resonance.shape(np.array([sweeps.parked_volts]), frequencies)[0]
        gains[element] = gain / path[element]

    # What each silent element would give at any bias: the guide changes the gain by one factor from each to the next.
    step = np.exp(1j * np.angle(sum(gains[element + 1] * gains[element].conj() for element in pairs)))
    step *= np.median([np.linalg.norm(gains[element + 1]) / np.linalg.norm(gains[element]) for element in pairs])
    first_gain = np.mean([gain / step**element for element, gain in gains.items()], axis=0)
    volts = sweeps.elements[strip, pairs[0]].volts
    shapes = live[pairs[0]].shape(np.linspace(volts[0], volts[-1], 64), frequencies)
    suspects = {e: first_gain * step**e * path[e] * shapes for e in range(len(path)) if e not in live}

    noise = 2 * sweeps.noise_variance * len(frequencies)
    for power in (_power, _power_beside_leakage):
        stuck = _explain(left, suspects, power)
        allowed = noise + _LEFT_OVER * min(power(guesses).mean() for guesses in suspects.values())
        if power(left - sum(stuck.values())) <= allowed * max(len(stuck), 1):
            if len(stuck) == 1 and power is _power:  # then all that is left is that element
                stuck = dict.fromkeys(stuck, left)
            return {element: complex(at_frequency(frequencies, s21, carrier_hz)) for element, s21 in stuck.items()}
    return None


def _explain(
    left: np.ndarray, suspects: Mapping[int, np.ndarray], power: Callable[[np.ndarray], np.ndarray]
) -> dict[int, np.ndarray]:
    """Greedily, the suspects that account for `left` [F], each with the best of its [V,F] guesses."""
    stuck: dict[int, np.ndarray] = {}
    while remaining := [element for element in suspects if element not in stuck]:
        element = min(remaining, key=lambda element: power(left - suspects[element]).min())
        best = suspects[element][power(left - suspects[element]).argmin()]
        if power(left) - power(left - best) < 0.3 * power(best):
            break
        left, stuck[element] = left - best, best
    return stuck


def _power(s21: np.ndarray) -> np.ndarray:
    return (abs(s21) ** 2).sum(-1)


def _power_beside_leakage(s21: np.ndarray) -> np.ndarray:
    """Leakage is one path of unknown delay: the strongest line in the sweep's Fourier transform."""
    count = s21.shape[-1]
    return _power(s21) - (abs(np.fft.fft(s21, 32 * count)) ** 2).max(-1) / count
