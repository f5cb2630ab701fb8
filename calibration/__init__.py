"""Bias to complex response: measure, import and fit; and weights to codes."""

from dmactl.calibration.mapping import Mapped, map_weights
from dmactl.calibration.nominal import nominal_calibration

__all__ = ["Mapped", "map_weights", "nominal_calibration"]
