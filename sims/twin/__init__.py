"""The twin: a simulated array and channel, different from the controller's model of them."""

from dmactl.settings import Bench
from dmactl.sims.twin.coupled import CoupledHardware
from dmactl.sims.twin.hardware import TwinHardware

# Each is an ArrayModel, to be applied to `incident(channels)`, and also has `s21` and `table`.
Hardware = TwinHardware | CoupledHardware


def twin_hardware(bench: Bench) -> Hardware:
    """The board that `twin.model` names, unless `array.response` gives one."""
    coupled = bench.twin.model == "coupled" and bench.array.response is None
    return CoupledHardware(bench) if coupled else TwinHardware(bench)
