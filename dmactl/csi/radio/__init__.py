"""Sounding with any radio: the pilots that the users send, and the channel that their samples show."""

from dmactl.csi.radio.burst import Reception
from dmactl.csi.radio.demodulation import Alignment, acquire, follow, receive
from dmactl.csi.radio.markers import locate_patterns, with_markers
from dmactl.csi.radio.pilots import SAMPLES_PER_SYMBOL, Pilots, design_pilots

__all__ = [
    "SAMPLES_PER_SYMBOL",
    "Alignment",
    "Pilots",
    "Reception",
    "acquire",
    "design_pilots",
    "follow",
    "locate_patterns",
    "receive",
    "with_markers",
]
