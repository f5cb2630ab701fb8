"""What S21 means in files that name their element: its own response, or its whole microstrip's."""

from dataclasses import replace
from functools import reduce
from typing import Literal

import numpy as np

from dmactl.calibration.sweeps import Sweeps, thinned
from dmactl.calibration.table.element import fit_element
from dmactl.errors import InputError, warn
from dmactl.settings import ArraySettings

Meaning = Literal["element", "microstrip"]

_AGREE, _DIFFER = 0.003, 0.1  # variance between elements, as a share of the variance over bias
_OFF_CENTRE = 0.3  # of the response's swing: a circle that misses the origin by this much carries others' sum


def interpret(sweeps: Sweeps, array: ArraySettings, meaning: Meaning | None) -> Sweeps:
    """`sweeps`, marked as sums over a microstrip if the user says so or, failing that, if the data show it."""
    if sweeps.shape != array.shape and meaning == "microstrip":
        raise InputError("--s21 microstrip needs a sweep of every element, with its place named, as in k2_l5_3V.s2p.")
    if meaning == "element" or (meaning is None and len(sweeps.elements) == 1):
        return sweeps
    volts, s21 = _at_common_biases(sweeps)
    swing = np.mean([sweep.variation**2 for sweep in sweeps.elements.values()])
    spread = s21.var(2).mean((1, 2))
    # With the swept element at the others' bias, all of a microstrip's files show one and the same state.
    same = (spread <= _AGREE * swing + 2 * sweeps.noise_variance) & ((abs(s21) ** 2).mean((1, 2, 3)) > _AGREE * swing)
    if meaning is None and not (same.any() and spread.max() > _DIFFER * swing + 4 * sweeps.noise_variance):
        if not _off_centre(sweeps, array.frequency):
            return sweeps
        warn(
            "the resonances do not pass through zero, so S21 was taken as the sum over a microstrip. If each file is "
            "an element's own response, give --s21 element."
        )
    if not same.any():
        return replace(sweeps, summed=True)
    parked = np.where(same, abs(volts - array.bias.safe), np.inf).argmin()
    return replace(sweeps, summed=True, parked=s21[parked].mean(1), parked_volts=float(volts[parked]))


def _at_common_biases(sweeps: Sweeps) -> tuple[np.ndarray, np.ndarray]:
    """The [V] biases at which every element was measured, and S21 there, [V,K,L,F]."""
    volts = reduce(np.intersect1d, (sweep.volts for sweep in sweeps.elements.values()))
    s21 = np.empty((len(volts), *sweeps.shape, len(sweeps.frequencies_hz)), complex)
    for (strip, element), sweep in sweeps.elements.items():
        s21[:, strip, element] = sweep.s21[np.isin(sweep.volts, volts)]
    return volts, s21


def _off_centre(sweeps: Sweeps, carrier_hz: float) -> bool:
    every = list(sweeps.elements.values())
    fits = [fit_element(every[index], sweeps, carrier_hz) for index in thinned(len(every), 5)]
    return sum(abs(fit.rest) > _OFF_CENTRE * fit.measured.std() for fit in fits) > len(fits) / 2
