"""Elements that ignore their bias, or that turn back on it."""

from collections.abc import Mapping

import numpy as np

from dmactl.calibration.element import ElementFit
from dmactl.calibration.resonance import fit_gain
from dmactl.calibration.sweeps import Place, Sweeps, at_frequency, thinned

NEGLIGIBLE = 0.1  # of the amplitude of the elements around


def find_silent(sweeps: Sweeps) -> np.ndarray:
    """[K,L], true where the bias moves S21 by no more than noise does, or far less than at the elements around."""
    variation, size = np.zeros((2, *sweeps.shape))
    for place, sweep in sweeps.elements.items():
        variation[place], size[place] = sweep.variation, abs(sweep.s21).max()
    lost_in_noise = variation**2 <= 2 * sweeps.noise_variance + (1e-9 * size) ** 2
    return lost_in_noise | (variation < NEGLIGIBLE * around(variation))


def around(sizes: np.ndarray) -> np.ndarray:
    """[L] a healthy size at each distance from the port, from [K,L] sizes: a lossy guide makes far elements weak."""
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(np.quantile(sizes, 0.75, axis=0), 5, mode="nearest")


def turns_back(response: np.ndarray, noise: float) -> bool:
    """Whether [C] responses reverse direction as the bias rises. `noise` is the amplitude of their error."""
    stride = max(0.15 * response.std(), 6 * noise)
    corners = [response[0]]
    for value in response[thinned(len(response), 512)]:
        if abs(value - corners[-1]) > stride:
            corners.append(value)
    steps = np.diff(corners)
    # A reversal may be rounded off over two corners.
    turns = np.concatenate([steps[1:] / steps[:-1], (steps[2:] / steps[:-2])[abs(steps[1:-1]) < 2 * stride]])
    return bool((abs(np.angle(turns)) > np.radians(135)).any())


def find_stuck(
    strip: int, sweeps: Sweeps, fits: Mapping[Place, ElementFit], path: np.ndarray, carrier_hz: float
) -> dict[int, complex] | None:
    """Which of a microstrip's silent elements still resonate, with each one's S21 at the carrier.

    A stuck element leaves its resonance in the parked sweep once the live ones are taken out; a dead one leaves
    nothing. `fits` holds the live elements, and `path` is [L,F]. None if they give no resonance to compare with.
    """
    frequencies = sweeps.frequencies_hz
    live = {element: fit for (k, element), fit in fits.items() if k == strip}
    resonances = {element: fit.resonance for element, fit in live.items() if fit.resonance}
    pairs = [element for element in live if element + 1 in live]
    if sweeps.parked is None or not pairs or len(resonances) < len(live):
        return None

    left, gains = sweeps.parked[strip], {}
    for element, resonance in resonances.items():
        sweep = sweeps.elements[strip, element]
        gain = fit_gain(resonance.shape(sweep.volts, frequencies), sweep.s21)
        left = left - gain * resonance.shape(np.array([sweeps.parked_volts]), frequencies)[0]
        gains[element] = gain / path[element]
    # The guide changes the gain by one factor from each element to the next.
    step = np.exp(1j * np.angle(sum(gains[element + 1] * gains[element].conj() for element in pairs)))
    step *= np.median([np.linalg.norm(gains[element + 1]) / np.linalg.norm(gains[element]) for element in pairs])
    first_gain = np.mean([gain / step**element for element, gain in gains.items()], axis=0)

    typical = next(iter(resonances))
    volts = sweeps.elements[strip, typical].volts
    shapes = resonances[typical].shape(np.linspace(volts[0], volts[-1], 128), frequencies)
    suspects = {e: first_gain * step**e * path[e] * shapes for e in range(len(path)) if e not in live}
    # Leakage may come through the same cables as the signal, or through none.
    leaks = np.linalg.qr(np.stack([np.ones(len(frequencies)), first_gain * path[0]], axis=-1))[0]

    def misfit(values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(values - values @ leaks.conj() @ leaks.T, axis=-1)

    stuck = {}
    while suspects:
        element = min(suspects, key=lambda element: misfit(left - suspects[element]).min())
        guesses = suspects.pop(element)
        best = guesses[misfit(left - guesses).argmin()]
        if misfit(left - best) ** 2 > misfit(left) ** 2 - 0.3 * misfit(best) ** 2:
            break
        left = left - best
        stuck[element] = complex(at_frequency(frequencies, best, carrier_hz))
    return stuck
