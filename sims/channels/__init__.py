"""The built-in channel model: 3GPP TR 38.901, urban macrocell, no line of sight."""

from dmactl.sims.channels.drop import Drop, draw_drop

__all__ = ["Drop", "draw_drop"]
