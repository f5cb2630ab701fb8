"""One direction of a serial line that damages bytes."""

import numpy as np


class NoisyLine:
    """Each byte is flipped, dropped or repeated with probability `fault_rate`, whatever the bytes' grouping."""

    def __init__(self, fault_rate: float, rng: np.random.Generator) -> None:
        self._fault_rate, self._rng = fault_rate, rng
        self.bytes_sent = 0
        self.faults = 0
        self._next_fault = self._gap() - 1

    def carry(self, data: bytes) -> bytes:
        arrived, start = bytearray(), 0
        while self._next_fault < self.bytes_sent + len(data):
            at = int(self._next_fault) - self.bytes_sent
            arrived += data[start:at] + self._damaged(data[at])
            start = at + 1
            self.faults += 1
            self._next_fault += self._gap()
        self.bytes_sent += len(data)
        return bytes(arrived) + data[start:]

    def _gap(self) -> float:
        return int(self._rng.geometric(self._fault_rate)) if self._fault_rate else np.inf

    def _damaged(self, byte: int) -> bytes:
        flipped = byte ^ int(self._rng.integers(1, 256))
        return bytes(([flipped], [], [byte, byte])[self._rng.integers(3)])
