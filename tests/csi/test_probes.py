"""A table's probe patterns for a seed never change, or an unfinished campaign could not continue."""

import numpy as np
import pytest

from dmactl.csi.probes import probe_codes
from dmactl.model import Calibration


@pytest.mark.parametrize(
    ("bits", "alike", "released"),
    [
        (8, False, [141, 127, 100, 78, 85, 110, 96, 45]),
        (8, True, [141, 141, 128, 120, 85, 124, 125, 79]),
        (16, False, [36262, 32749, 25663, 19969, 21781, 28169, 24782, 11503]),
        (16, True, [36262, 36326, 32892, 30746, 21781, 31780, 32005, 20432]),
    ],
)
def test_a_seed_gives_the_released_patterns(bits, alike, released):
    volts = np.linspace(-3, 3, 2**bits)
    response = 1 / (1j + 4 * (volts + (0 if alike else np.arange(4).reshape(2, 2, 1) / 3)))
    table = Calibration(np.broadcast_to(response, (2, 2, 2**bits)), np.arange(2**bits), volts)
    assert probe_codes(table, 2, np.random.default_rng(5)).ravel().tolist() == released
