"""The nominal element model: what the controller assumes of an array that nobody has calibrated."""

import numpy as np

from dmactl.model import Calibration, Table
from dmactl.settings import ArraySettings

# An SMV1405 varactor in series with the element's own capacitance, on a lossy guide.
_JUNCTION_PF, _JUNCTION_VOLTS, _GRADING, _PACKAGE_PF = 2.37, 0.77, 0.5, 0.29
_SERIES_PF = 0.2
_QUALITY = 30.0
_RESONANT_SHARE = 0.2  # of the largest bias: there the element resonates at the carrier
_OFF = 1.15  # a switched element's resonance in state 0, over the carrier
_GUIDE_INDEX = 2.4
_GUIDE_NEPERS_PER_WAVELENGTH = 0.15


def nominal_calibration(array: ArraySettings) -> Calibration:
    """A [K,L,C] table with a peak response of 1 next to the port. It has no code that biases forward."""
    codes = np.arange(array.bias.top_code + 1)
    codes = codes[array.bias.volts(codes) * array.bias.polarity > -1e-9]
    volts = array.bias.volts(codes)
    detuning = _switched(len(codes)) if array.bias.switched else _tuned(volts)  # (resonance / carrier)²
    resonance = 1 / (_QUALITY * (detuning - 1) + 1j * np.sqrt(detuning))
    wavelengths = np.arange(array.elements) * array.element_spacing
    guide = np.exp(-(_GUIDE_NEPERS_PER_WAVELENGTH + 2j * np.pi * _GUIDE_INDEX) * wavelengths)
    response = np.broadcast_to(guide[:, None] * resonance * array.geometry.feeds.max(), (*array.shape, len(codes)))
    return Table(response, codes, volts, array.frequency, array.geometry)


def _switched(states: int) -> np.ndarray:
    """State 0 is far off resonance, and the others follow it in even steps round the resonance's circle."""
    return np.r_[_OFF**2, 1 + 1 / np.tan(np.pi * np.arange(1, states) / states) / _QUALITY]


def _tuned(volts: np.ndarray) -> np.ndarray:
    return _elastance(volts) / _elastance(_RESONANT_SHARE * abs(volts).max())


def _elastance(volts: np.ndarray) -> np.ndarray:
    varactor_pf = _JUNCTION_PF / (1 + abs(volts) / _JUNCTION_VOLTS) ** _GRADING + _PACKAGE_PF
    return 1 / _SERIES_PF + 1 / varactor_pf
