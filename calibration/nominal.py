"""The nominal element model: what the controller assumes of an array that nobody has calibrated."""

import numpy as np

from dmactl.calibration.sweeps import thinned
from dmactl.model import Band, Calibration, Spectrum, Table
from dmactl.settings import ArraySettings

# An SMV1405 varactor in series with the element's own capacitance, on a lossy guide.
_JUNCTION_PF, _JUNCTION_VOLTS, _GRADING, _PACKAGE_PF = 2.37, 0.77, 0.5, 0.29
_SERIES_PF = 0.2
_QUALITY = 30.0
_RESONANT_SHARE = 0.2  # of the largest bias: there the element resonates at the carrier
_OFF = 1.15  # a switched element's resonance in state 0, over the carrier
_GUIDE_INDEX = 2.4
_GUIDE_NEPERS_PER_WAVELENGTH = 0.15


def nominal_calibration(array: ArraySettings, bandwidth_hz: float = 0.0) -> Calibration:
    """A [K,L,C] table over that bandwidth, with a peak response of 1 next to the port. No code biases forward."""
    codes = np.arange(array.bias.top_code + 1)
    codes = codes[array.bias.volts(codes) * array.bias.polarity > -1e-9]
    volts = array.bias.volts(codes)
    detuning = _switched(len(codes)) if array.bias.switched else _tuned(volts)  # (resonance / carrier)²
    wavelengths = np.arange(array.elements) * array.element_spacing

    def response(ratio: float, places: np.ndarray | slice) -> np.ndarray:
        """[L,n] at that frequency over the carrier."""
        resonance = 1 / (_QUALITY * (detuning[places] / ratio**2 - 1) + 1j * np.sqrt(detuning[places]) / ratio)
        guide = np.exp(-(_GUIDE_NEPERS_PER_WAVELENGTH + 2j * np.pi * _GUIDE_INDEX * ratio) * wavelengths)
        return guide[:, None] * resonance * array.geometry.feeds.max()

    spectrum = None
    if bandwidth_hz:
        band, places = Band(array.frequency + bandwidth_hz * np.array([-0.5, 0.5])), thinned(len(codes), 256)
        ratios = band.grid(min(5 + int(8 * _QUALITY * bandwidth_hz / array.frequency), 65)) / array.frequency
        spectrum = Spectrum(band, {"response": np.array([response(x, places)[None] for x in ratios])}, codes[places])
    at_carrier = np.broadcast_to(response(1.0, slice(None)), (*array.shape, len(codes)))
    return Table(at_carrier, codes, volts, array.frequency, array.geometry, spectrum)


def _switched(states: int) -> np.ndarray:
    """State 0 is far off resonance, and the others follow it in even steps round the resonance's circle."""
    return np.r_[_OFF**2, 1 + 1 / np.tan(np.pi * np.arange(1, states) / states) / _QUALITY]


def _tuned(volts: np.ndarray) -> np.ndarray:
    return _elastance(volts) / _elastance(_RESONANT_SHARE * abs(volts).max())


def _elastance(volts: np.ndarray) -> np.ndarray:
    varactor_pf = _JUNCTION_PF / (1 + abs(volts) / _JUNCTION_VOLTS) ** _GRADING + _PACKAGE_PF
    return 1 / _SERIES_PF + 1 / varactor_pf
