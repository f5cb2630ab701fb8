"""A NetworkAnalyser, as calibration needs it."""

from abc import abstractmethod

import numpy as np

from dmactl.equipment.base import Equipment


class NetworkAnalyser(Equipment):
    """Measures S21 from the probe antenna to the output of the microstrip that is connected."""

    frequencies_hz: np.ndarray  # [F] rising, as the instrument reports them

    @abstractmethod
    def sweep(self) -> np.ndarray:
        """[F] complex S21 from one sweep that starts after this call, as e^{+jωt} phasors."""
