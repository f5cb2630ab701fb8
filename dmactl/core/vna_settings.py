"""The bench file's `vna` section: the network analyser, its switches and the probe antenna."""

from pydantic import Field

from dmactl.core.settings import Decibels, Metres, Settings


class ProbeSettings(Settings):
    """Where the probe antenna stands during calibration, from the centre of the array."""

    distance: Metres = Field(1.0, gt=0)  # along the array's normal
    along: Metres = 0.0  # towards higher element numbers
    across: Metres = 0.0  # towards higher microstrip numbers
    gain: Decibels = 0.0  # the antenna's gain less the loss of cables that the VNA does not correct for


class VnaSettings(Settings):
    probe: ProbeSettings = ProbeSettings()
