"""The kinds of weight set. The kernels are compiled against these values, and again whenever this file changes."""

from enum import IntEnum

LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE = 0.001, 5.0


class Kind(IntEnum):
    AMPLITUDE = 0
    LORENTZIAN = 1
    FINITE = 2
    FREE = 3
