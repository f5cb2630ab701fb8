"""How a combiner changes with one element's code: by rank one, for a table and for a network alike."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

_MOST_PENDING = 16


class Change(NamedTuple):
    """Each of C settings of one element would add scale · column ⊗ row to a tuning's `values`."""

    scales: np.ndarray  # [...,C]
    column: np.ndarray  # [...,O]
    row: np.ndarray  # [...,D]


class Tuning(ABC):
    """Patterns [...] whose elements are set one at a time. A setting is what `Calibration.settings_at` gives."""

    def __init__(self, settings: np.ndarray, combiner: np.ndarray, fields: np.ndarray | None) -> None:
        self.settings, self._fields = settings, fields  # [...,M]; and [M,D], or [...,M,D] for each pattern
        self.values = self._applied(combiner)  # [...,O,D] the outputs for each field; with none, the combiner

    @abstractmethod
    def change(self, element: int, options: np.ndarray) -> Change:
        """What each of the settings [...,C] would do."""

    def set(self, element: int, settings: np.ndarray) -> np.ndarray:
        """Give the element these settings [...]. Returns the scales [...,1] of that change."""
        scales, column, row = self.change(element, settings[..., None])
        self.values += (scales * column)[..., None] * row[..., None, :]
        self.settings[..., element] = settings
        return scales

    def _applied(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._fields is None else rows @ self._fields


class TableTuning(Tuning):
    """A setting is an element's weight, which reaches only the output that it feeds."""

    def __init__(self, weights: np.ndarray, outputs: int, fields: np.ndarray | None) -> None:
        size = weights.shape[-1]
        self._columns = np.eye(outputs).repeat(size // outputs, axis=0)
        self._rows = np.eye(size) if fields is None else fields
        super().__init__(weights, self._columns.T * weights[..., None, :], fields)

    def change(self, element: int, options: np.ndarray) -> Change:
        steps = options - self.settings[..., element, None]
        return Change(steps, self._columns[element], self._rows[..., element, :])


class NetworkTuning(Tuning):
    """A setting is an element's load. A step δ of load m adds c·Z⁻¹[:,m]·Z⁻¹[m,:] to Z⁻¹, c = −δ/(1 + δ·Z⁻¹[m,m])."""

    def __init__(
        self, loads: np.ndarray, admittance: np.ndarray, ports: np.ndarray, feed: np.ndarray, fields: np.ndarray | None
    ) -> None:
        self._ports, self._feed = ports, feed
        self._inverse = np.linalg.inv(admittance + loads[..., None] * np.eye(len(admittance)))
        # Rewriting Z⁻¹ is most of a step's work, so the newest steps are kept apart, and added in one product.
        self._pending = np.zeros((2, *loads.shape[:-1], _MOST_PENDING, len(admittance)), complex)  # c·row, and row
        self._count = 0
        self._last: tuple[int, np.ndarray, np.ndarray, np.ndarray] | None = None
        super().__init__(loads, ports @ self._inverse * feed, fields)

    def change(self, element: int, options: np.ndarray) -> Change:
        _, own, column, row = self._looked_up(element)
        steps = options - self.settings[..., element, None]
        return Change(-steps / (1 + steps * own[..., element, None]), column, row)

    def set(self, element: int, settings: np.ndarray) -> np.ndarray:
        scales, own = super().set(element, settings), self._looked_up(element)[1]
        self._pending[..., self._count, :] = scales * own, own
        self._count, self._last = (self._count + 1) % _MOST_PENDING, None
        if not self._count:
            self._inverse += self._pending[0].swapaxes(-1, -2) @ self._pending[1]
        return scales

    def _looked_up(self, element: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """The element, its row of Z⁻¹, which is symmetric, and the column and row of its changes."""
        if self._last is None or self._last[0] != element:
            scaled, rows = self._pending[..., : self._count, :]
            own = self._inverse[..., element, None, :] + scaled[..., None, :, element] @ rows
            row = self._applied(own * self._feed)[..., 0, :]
            self._last = element, own[..., 0, :], own[..., 0, :] @ self._ports.T, row
        return self._last
