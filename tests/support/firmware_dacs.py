"""DACs as their makers describe them: SPI words and pins in, volts out. They share nothing with the firmware.

Where the sources leave a choice, a model takes the one that is harder on the firmware.
"""

import numpy as np


class _Dac:
    """Without power it hears nothing, its SDO floats and its outputs are at ground."""

    powered, selected = True, False  # a word is taken only by a chip that has had power since it began
    ldac, clr, reset = True, False, False  # by the wiring table's resistors

    def __init__(self, channels, tied_high):
        self.channels, self._tied_high = channels, tied_high
        for pin in tied_high:
            setattr(self, pin, True)
        self.power_on()

    @property
    def volts(self):
        return self._outputs() if self.powered else np.zeros(self.channels)

    def power_off(self):
        self.powered = self.selected = False

    def power_on(self):
        self.powered, self.miso = True, 0
        self._reset_registers()

    def set_hot(self, hot):
        """Only the AD537x's thermal shutdown is modelled."""

    def set_pins(self, **levels):
        before = self.ldac, self.reset
        for pin, level in levels.items():
            setattr(self, pin, bool(level) or pin in self._tied_high)
        self._follow_pins(ldac_fell=before[0] and not self.ldac, reset_rose=self.reset and not before[1])


class Ltc2668(_Dac):
    """`straps` are the levels of MSP2, MSP1 and MSP0. Any but 111 fix the span, and the echo does not show it."""

    spi_mode, word_bytes = 0, 4
    _SPANS = ((0, 5), (0, 10), (-5, 5), (-10, 10), (-2.5, 2.5))
    _STRAPS = ("101", "011", "001", "000", "010")  # that fix each span

    def __init__(self, straps="111", tied_high=()):
        self._straps = straps
        super().__init__(16, tied_high)

    def take(self, word):
        self.miso = word
        command, address, data = word >> 20 & 0xF, word >> 16 & 0xF, word & 0xFFFF
        assert command in (0x0, 0x9, 0xA, 0xE, 0xF), f"unexpected word {word:06X}"
        if not self.clr:
            return
        if command == 0x0:
            self._inputs[address] = data
        elif command == 0xA:
            self._inputs[:] = data
        elif command == 0xE and self._straps == "111":
            self._span = data
        if command in (0x9, 0xA):
            self._update()

    def _outputs(self):
        return self._volts

    def _update(self):
        low, high = self._SPANS[self._span]
        self._volts = low + (high - low) * self._inputs / 65535

    def _reset_registers(self):
        self._span = 0 if self._straps == "111" else self._STRAPS.index(self._straps)
        self._inputs = np.full(16, 0x8000 if self._span >= 2 else 0)
        self._update()

    def _follow_pins(self, ldac_fell, reset_rose):
        """It has no RESET, and its LDAC is tied high."""
        if not self.clr:
            self._reset_registers()


class Ad537x(_Dac):
    """Offsets act at once, LDAC is ignored while CLR is low, and a thermal shutdown outlasts the heat."""

    spi_mode, word_bytes = 1, 3
    _CONTROL, _SHUTDOWN_ON, _TOO_HOT = 1, 0x02, 0x10

    def __init__(self, channels, reference_volts=5.0, tied_high=()):
        self._reference_volts, self._hot, self._shut_down = reference_volts, False, False
        super().__init__(channels, tied_high)

    def power_on(self):
        self._shut_down = False
        super().power_on()

    def set_hot(self, hot):
        self._hot = hot
        self._shut_down = bool(self._special[self._CONTROL] & self._SHUTDOWN_ON and hot) or self._shut_down

    def take(self, word):
        mode, address, data = word >> 22, word >> 16 & 0x3F, word & 0xFFFF
        if mode == 3:
            assert 8 <= address < 8 + self.channels, f"no such channel in {word:06X}"
            self._inputs[address - 8] = data
        elif (mode, address) == (0, 5):
            self.miso = self._register(data >> 13, data >> 7 & 0x3F) << 8
        elif word:
            assert mode == 0 and address in self._special, f"unexpected word {word:06X}"
            self._special[address] = data & 0x3FFF
            if address == self._CONTROL:
                self._shut_down = bool(data & self._SHUTDOWN_ON) and (self._hot or self._shut_down)

    def _register(self, kind, source):
        if kind == 0:
            return int(self._inputs[source - 8])
        assert kind == 4
        return self._special[source] | self._TOO_HOT * (self._hot and source == self._CONTROL)

    def _outputs(self):
        offsets = np.where(np.arange(self.channels) < 8, self._special[2], self._special[3])
        return 4 * self._reference_volts * (self._latched - 4 * offsets) / 65536 * (self.clr and not self._shut_down)

    def _reset_registers(self):
        self._special = {self._CONTROL: 0, 2: 0x1555, 3: 0x1555}
        self._inputs = np.full(self.channels, 0x5554)
        self._latched = self._inputs.copy()

    def _follow_pins(self, ldac_fell, reset_rose):
        if reset_rose:
            self._reset_registers()
        if ldac_fell and self.clr:
            self._latched = self._inputs.copy()
