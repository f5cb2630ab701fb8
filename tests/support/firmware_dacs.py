"""DACs as their vendors' drivers describe them: SPI words in, volts out. They share nothing with the firmware."""

import numpy as np


class Ltc2668:
    spi_mode, word_bytes = 0, 4
    _SPANS = ((0, 5), (0, 10), (-5, 5), (-10, 10), (-2.5, 2.5))

    def __init__(self):
        self.channels = 16
        self.power_on()

    def power_on(self):
        self.miso = 0
        self._inputs, self._span = np.zeros(16), 0
        self.volts = np.zeros(16)

    def take(self, word):
        self.miso = word
        command, address, data = word >> 20 & 0xF, word >> 16 & 0xF, word & 0xFFFF
        if command == 0x0:
            self._inputs[address] = data
        elif command == 0xE:
            self._span = data
        elif command == 0x9:
            low, high = self._SPANS[self._span]
            self.volts = low + (high - low) * self._inputs / 65535
        else:
            assert command == 0xF, f"unexpected word {word:06X}"

    def set_pins(self, ldac, clr):
        """Both are tied high."""


class Ad537x:
    spi_mode, word_bytes = 1, 3

    def __init__(self, channels, reference_volts=5.0):
        self.channels, self._reference_volts = channels, reference_volts
        self._cleared = True  # by the pull-down on CLR
        self.power_on()

    def power_on(self):
        """0 V, from registers that differ from whatever the firmware wants."""
        self.miso = 0
        self._special = {1: 0, 2: 0x1555, 3: 0x1555}
        self._inputs = np.full(self.channels, 0x5554)
        self._latched = self._inputs.copy()

    @property
    def volts(self):
        offsets = np.where(np.arange(self.channels) < 8, self._special[2], self._special[3])
        return 4 * self._reference_volts * (self._latched - 4 * offsets) / 65536 * (not self._cleared)

    def take(self, word):
        mode, address, data = word >> 22, word >> 16 & 0x3F, word & 0xFFFF
        self.miso = 0
        if mode == 3:
            assert 8 <= address < 8 + self.channels, f"no such channel in {word:06X}"
            self._inputs[address - 8] = data
        elif (mode, address) == (0, 5):
            kind, source = data >> 13, data >> 7 & 0x3F
            self.miso = int({0: dict(enumerate(self._inputs, 8)), 4: self._special}[kind][source]) << 8
        elif word:
            assert mode == 0 and address in self._special, f"unexpected word {word:06X}"
            self._special[address] = data

    def set_pins(self, ldac, clr):
        self._cleared = not clr
        if clr and not ldac:
            self._latched = self._inputs.copy()
