"""Sounding with any radio: the pilots that the users send, and the channel that a recording of them shows."""

from dmactl.csi.radio.demodulation import Alignment, Reception, acquire, receive
from dmactl.csi.radio.markers import locate_patterns, with_markers
from dmactl.csi.radio.pilots import SAMPLES_PER_SYMBOL, Pilots, design_pilots

__all__ = [
    "SAMPLES_PER_SYMBOL",
    "Alignment",
    "Pilots",
    "Reception",
    "acquire",
    "design_pilots",
    "locate_patterns",
    "receive",
    "with_markers",
]
