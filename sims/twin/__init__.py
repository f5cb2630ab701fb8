"""The twin: a simulated array and channel, different from the controller's model of them."""

from dmactl.sims.twin.hardware import TwinHardware

__all__ = ["TwinHardware"]
