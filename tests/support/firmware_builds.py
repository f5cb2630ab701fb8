"""Boards that the firmware is built for in the tests: the settings, the matching bench, and the DACs behind it."""

from dataclasses import dataclass

import numpy as np
from firmware_dacs import Ad537x, Ltc2668
from serial_benches import make_bench

from dmactl.settings.bench import Bench


@dataclass(frozen=True)
class Build:
    settings: dict
    bench: Bench
    make_dacs: object
    gain: float = 2.0
    offset: float = 0.0

    @property
    def tolerance(self):
        """A step and a half of the 16-bit DAC, at the element."""
        return 1.5 * abs(self.gain) * 20 / 65536

    def at_elements(self, dac_volts):
        return self.gain * dac_volts + self.offset

    def assert_holds(self, dac_volts, codes):
        """Spare channels sit at the safe bias."""
        bias = self.bench.array.bias
        padded = np.pad(codes.ravel(), (0, len(dac_volts) - codes.size), constant_values=bias.safe_code)
        wanted = bias.min + (bias.max - bias.min) * padded / bias.top_code
        np.testing.assert_allclose(self.at_elements(dac_volts), wanted, rtol=0, atol=self.tolerance)

    def assert_grounded(self, dac_volts):
        assert abs(self.gain * dac_volts).max() <= self.tolerance

    def assert_harmless(self, history):
        """Every output, at every moment, is in the bias range or at the DAC's ground."""
        bias, dac_volts = self.bench.array.bias, np.array(history)
        volts = self.at_elements(dac_volts)
        in_range = (volts >= bias.min - self.tolerance) & (volts <= bias.max + self.tolerance)
        harmful = volts[~in_range & (abs(self.gain * dac_volts) > self.tolerance)]
        assert not harmful.size, f"an element was at {harmful[0]:.2f} V"


def ltc2668(chips=2, straps="111", tied_high=(), **settings):
    """For 0 to 20 V."""
    settings = {"LTC_MSP": straps, "MICROSTRIPS": 2 * chips} | settings
    return Build(settings, make_bench((2 * chips, 8)), lambda: [Ltc2668(straps, tied_high) for _ in range(chips)])


def ad5372(chips=2, tied_high=(), **settings):
    """For 0 to 20 V."""
    settings = {"DAC": "ad5372", "MICROSTRIPS": 4 * chips} | settings
    return Build(settings, make_bench((4 * chips, 8)), lambda: [Ad537x(32, 5.0, tied_high) for _ in range(chips)])


def ad5370_on_3_volts(microstrips=5, **settings):
    """Its range is beyond the reach of the power-on offset."""
    return Build(
        {"DAC": "ad5370", "AD_VREF_MV": 3000, "MICROSTRIPS": microstrips, "ELEMENTS": 9, "BITS": 12}
        | {"MIN_MV": 1000, "MAX_MV": 28000, "SAFE_MV": 4000, "GAIN_MILLI": 3000}
        | settings,
        make_bench((microstrips, 9), 12, (1, 28), 4),
        lambda: [Ad537x(40, 3.0) for _ in range(0, 9 * microstrips, 40)],
        gain=3.0,
    )
