"""All that the loop gives one cycle, whatever the sounder."""

from dataclasses import dataclass

import numpy as np

from dmactl.control.stages import Stages
from dmactl.equipment import DMAArray, Sounder
from dmactl.measuring import Timeline
from dmactl.model import Calibration
from dmactl.run_store import Notes, Tracking
from dmactl.settings import Bench


@dataclass(frozen=True, eq=False)
class CycleContext:
    bench: Bench
    calibration: Calibration
    array: DMAArray
    sounder: Sounder
    timeline: Timeline
    stages: Stages
    notes: Notes  # for work that must outlast a kill
    before: Tracking  # what the last cycle handed on
    seed: int
    index: int
    resting: np.ndarray  # [K,L] the last good design, or else the codes that the run found
