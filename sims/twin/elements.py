"""The twin's DACs, varactors and PIN diodes: from a code to an element's resonant frequency."""

from dataclasses import dataclass

import numpy as np

from dmactl.model import Band
from dmactl.settings import ArraySettings, Bench, TwinSettings

JUNCTION_PF = 2.37
_ROOM_CELSIUS, _SHIFT_PER_DEGREE = 25.0, -2e-4  # warmth raises a junction's capacitance
_STUCK_SHARE = 0.35  # of the bias range: where a stuck element's bias sits
_OFF_RESONANCE, _FORWARD_LOSS = 1.13, 1.15  # a PIN diode's: the resonance when it is off, and the loss when it conducts


@dataclass(frozen=True, eq=False)
class Varactors:
    """Each is an SMV1405 in series with its element's own 0.2 pF. Arrays are [K,L,1]."""

    array: ArraySettings
    tuning: np.ndarray  # factors on the resonant frequency
    junction_pf: np.ndarray
    dac_errors: np.ndarray  # [3,K,L,1] gain, offset and bow, as shares of full scale
    stuck: np.ndarray

    def resonance(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For codes [...,K,L,n] or [n]: the resonant frequency in hertz, and the loss over that at mid range."""
        bias, (gain, offset, bow) = self.array.bias, self.dac_errors
        share = codes / bias.top_code
        share = share * (1 + gain) + offset + bow * 4 * share * (1 - share)
        volts = bias.min + (bias.max - bias.min) * np.where(self.stuck, _STUCK_SHARE, share)
        # Forward bias soon makes the diode conduct, and it tunes no further.
        picofarads = _picofarads(np.maximum(volts * bias.polarity, -0.3), self.junction_pf)
        centre_pf = _picofarads(np.array(0.2 * max(bias.max, -bias.min)), JUNCTION_PF)
        resonant_hz = self.array.frequency * self.tuning * np.sqrt((5 + 1 / picofarads) / (5 + 1 / centre_pf))
        # The undepleted layer's resistance costs most at low bias, where the capacitance is large.
        return resonant_hz, 0.9 + 0.1 * picofarads / centre_pf


@dataclass(frozen=True, eq=False)
class Diodes:
    """PIN diodes. State 0 resonates well above the carrier, and the others lie round the resonance's circle."""

    array: ArraySettings
    quality: float
    tuning: np.ndarray  # [K,L,1] factors on the resonant frequency
    capacitance: np.ndarray  # and on that of a diode that is off
    stuck: np.ndarray  # conducts whatever it is told

    def resonance(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Varactors.resonance`."""
        count = self.array.bias.top_code + 1
        states = np.where(self.stuck, count // 2, codes)
        conducting = 1 + np.tan(np.pi * (0.5 - states.clip(min=1) / count)) / (2 * self.quality)
        ratio = np.where(states > 0, conducting, _OFF_RESONANCE / self.capacitance**0.2)
        return self.array.frequency * self.tuning * ratio, np.where(states > 0, _FORWARD_LOSS, 1.0)


def tuners(
    array: ArraySettings, twin: TwinSettings, tuning: np.ndarray, capacitance: np.ndarray, dac_errors: np.ndarray
) -> Varactors | Diodes:
    """What `array.element` names, with these [K,L,1] factors on its resonance and on its junction."""
    stuck = marked(twin.stuck, array)
    tuning = tuning * (1 + _SHIFT_PER_DEGREE * (twin.temperature - _ROOM_CELSIUS))
    if array.bias.switched:
        return Diodes(array, twin.quality, tuning, capacitance, stuck)
    return Varactors(array, tuning, JUNCTION_PF * capacitance, dac_errors, stuck)


def true_band(bench: Bench) -> Band | None:
    """Frequencies across an OFDM link's band, close enough for the twin's true model to be interpolated."""
    carrier_hz, bandwidth_hz = bench.array.frequency, bench.link.bandwidth
    count = min(5 + int(8 * bench.twin.quality * bandwidth_hz / carrier_hz), 65)
    return Band(carrier_hz + bandwidth_hz * np.linspace(-0.5, 0.5, count)) if bench.link.subbands > 1 else None


def marked(places: tuple[tuple[int, int], ...], array: ArraySettings) -> np.ndarray:
    """[K,L,1], true at these places."""
    mask = np.zeros((*array.shape, 1), bool)
    for place in places:
        mask[place] = True
    return mask


def _picofarads(reverse_volts: np.ndarray, junction_pf: np.ndarray | float) -> np.ndarray:
    return junction_pf / np.sqrt(1 + reverse_volts / 0.77) + 0.29
