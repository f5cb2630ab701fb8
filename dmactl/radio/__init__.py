"""Samples to readings: the pilots that the users send, and the channel that their samples show."""

from dmactl.radio.demodulation import Alignment, acquire, demodulate, receive
from dmactl.radio.edges import Delay, find_delay
from dmactl.radio.faults import NO_PILOTS_ADVICE, noise_mismatch, rate_mismatch, sample_fault, true_channel_count
from dmactl.radio.markers import BLINKS, blink_states, locate_patterns, with_markers
from dmactl.radio.pilots import GUARD, Pilots
from dmactl.radio.receivers import (
    POOLED,
    Flattening,
    alike_outputs,
    copied_output,
    distortion_db,
    flattening,
    lasting_compression,
    skew,
    split_output,
    wiring_fault,
)
from dmactl.radio.reception import Reception
from dmactl.radio.waveforms import design_pilots, pilots_of
