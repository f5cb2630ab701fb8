"""`dmactl safe`: park the array."""

from dmactl.api.frames import Frame, held_frame
from dmactl.core import Bench, open_array


def safe(bench: Bench) -> Frame:
    """Put every element at the safe bias, and verify it. This needs no calibration and no run."""
    with open_array(bench) as array:
        return held_frame(array, array.safe())
