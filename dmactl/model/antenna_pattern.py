"""Beams' levels over azimuth, as predicted and as measured."""

from dataclasses import dataclass

import numpy as np

COMPARED_DB = 15.0  # below each beam's peak: further down, a null's depth says more of the range than of the array


@dataclass(frozen=True, eq=False)
class AntennaPattern:
    """Levels are in dB over one element of response 1 at the array's centre; a power source's are in its own unit."""

    azimuths_deg: np.ndarray  # [A]
    predicted_db: np.ndarray  # [B,A]
    measured_db: np.ndarray  # [B,A]; NaN where nothing was measured

    @property
    def measured(self) -> bool:
        return bool(np.isfinite(self.measured_db).any())

    @property
    def compared(self) -> np.ndarray:
        """[B,A] true where a beam is measured within COMPARED_DB of its peak."""
        levels = np.nan_to_num(self.measured_db, nan=-np.inf)
        return levels > levels.max(-1, keepdims=True) - COMPARED_DB

    @property
    def offset_db(self) -> float | None:
        """Measured less predicted: one median for all beams."""
        return float(np.median((self.measured_db - self.predicted_db)[self.compared])) if self.measured else None

    @property
    def difference_db(self) -> np.ndarray:
        """[B,A] measured less predicted, less that offset."""
        return self.measured_db - self.predicted_db - (self.offset_db or 0.0)

    def summary(self, beam: int) -> dict[str, float | None]:
        """Where it peaks among these azimuths, and its differences where it is compared. None for what is unknown."""
        differences = self.difference_db[beam, self.compared[beam]]
        figures: dict[str, float | None] = {"predicted_peak_deg": self.azimuths_deg[self.predicted_db[beam].argmax()]}
        if not differences.size:
            return figures | dict.fromkeys(("measured_peak_deg", "rms_difference_db", "worst_difference_db"))
        return figures | {
            "measured_peak_deg": self.azimuths_deg[np.nanargmax(self.measured_db[beam])],
            "rms_difference_db": float(np.sqrt(np.mean(differences**2))),
            "worst_difference_db": abs(differences).max(),
        }
