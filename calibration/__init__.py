"""Bias to complex response: measure, import and fit; and weights to codes."""

from dmactl.calibration.nominal import nominal_calibration

__all__ = ["nominal_calibration"]
