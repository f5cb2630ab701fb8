"""A calibration whose elements have drifted or failed, and what it then predicts.

Each element is a resonator whose load is about 1 + j·detuning. A drift adds offset + slope · (load − 1) to that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dmactl.calibration.coupled.physics import OPEN
from dmactl.model import Calibration, Network, loaded_ports

FREE = -1  # in place of the code that an element is stuck at
_LEAST_DAMPING = 0.3  # of an element that is no resonator, over what its largest response would need


@dataclass(frozen=True, eq=False)
class Drift:
    """[M] each."""

    offset: np.ndarray
    slope: np.ndarray
    dead: np.ndarray
    stuck_at: np.ndarray  # a code, or FREE


class Solved(NamedTuple):
    """S21 under P patterns. A small step in an element's setting adds that step times its `lever`."""

    by_field: np.ndarray  # [P,O,M] each element's share of the field, as it reaches each output
    lever: np.ndarray  # [P,O,M]


class Elements(ABC):
    """A setting is what `Calibration.settings_at` gives: a network's load, or a table's weight."""

    stored_as: ClassVar[str]
    dead_setting: ClassVar[float]

    def __init__(self, model: Calibration) -> None:
        self.model = model

    def settings(self, codes: np.ndarray, drift: Drift) -> np.ndarray:
        """[P,M] for codes [P,M]."""
        codes = np.where(drift.stuck_at == FREE, codes, drift.stuck_at)
        settings = self.model.settings_at(codes.T.reshape(*self.model.shape, -1)).reshape(-1, len(codes)).T
        return np.where(drift.dead, self.dead_setting, self.drifted(settings, drift))

    def rebuilt(self, drift: Drift) -> Calibration:
        """The calibration with that drift in it, over all its band."""

        def changed(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
            curves = values.reshape(-1, len(codes)).T.astype(complex)
            for element in np.flatnonzero(drift.stuck_at != FREE):
                curves[:, element] = np.interp(drift.stuck_at[element], codes, curves[:, element])
            return np.where(drift.dead, self.dead_setting, self.drifted(curves, drift, values)).T.reshape(values.shape)

        model, name = self.model, self.stored_as
        changes: dict[str, Any] = {name: changed(getattr(model, name), self._stored_codes)}
        if spectrum := model.spectrum:
            shape = (*model.shape, len(spectrum.codes))  # elements may share one curve
            each = (np.broadcast_to(values, shape) for values in spectrum.arrays[name])
            over_band = np.array([changed(values, spectrum.codes) for values in each])
            changes["spectrum"] = replace(spectrum, arrays={**spectrum.arrays, name: over_band}, holdout_nmse_db=None)
        return replace(model, **changes)  # type: ignore[type-var]

    @property
    def _stored_codes(self) -> np.ndarray:
        return self.model.codes

    @abstractmethod
    def drifted(self, settings: np.ndarray, drift: Drift, curves: np.ndarray | None = None) -> np.ndarray:
        """Settings [n,M] after the drift. They lie on the `curves` [K,L,B], by default the carrier's."""

    @abstractmethod
    def solve(self, settings: np.ndarray, field: np.ndarray) -> Solved:
        """For settings [P,M], and the probe antenna's field [M]."""

    @abstractmethod
    def feedback(self, settings: np.ndarray) -> np.ndarray:
        """[P,M] r, such that a step δ of any size acts as the small step δ / (1 + r·δ)."""


class _Loads(Elements):
    stored_as, dead_setting = "loads", OPEN
    model: Network

    @property
    def _stored_codes(self) -> np.ndarray:
        return self.model.load_codes

    def drifted(self, settings: np.ndarray, drift: Drift, curves: np.ndarray | None = None) -> np.ndarray:
        return settings + drift.offset + drift.slope * (settings - 1)

    def solve(self, settings: np.ndarray, field: np.ndarray) -> Solved:
        source = self.model.feed.ravel() * field
        solved = loaded_ports(self.model.admittance, settings, np.vstack([self.model.ports, source]))
        return Solved(solved[:, :-1] * source, -solved[:, :-1] * solved[:, -1:])

    def feedback(self, settings: np.ndarray) -> np.ndarray:
        return np.array([np.linalg.inv(self.model.admittance + np.diag(loads)).diagonal() for loads in settings])


class _Weights(Elements):
    stored_as, dead_setting = "response", 0

    def __init__(self, model: Calibration) -> None:
        super().__init__(model)
        self._unit = _unit_loads(model.response_at(model.coarse_codes(32)))

    def drifted(self, settings: np.ndarray, drift: Drift, curves: np.ndarray | None = None) -> np.ndarray:
        unit = self._unit if curves is None or curves is self.model.response else _unit_loads(curves)
        return settings / (1 + drift.slope + (drift.offset - drift.slope) * unit * settings)

    def solve(self, settings: np.ndarray, field: np.ndarray) -> Solved:
        outputs = self.model.outputs or self.model.shape[0]
        lever = np.eye(outputs).repeat(len(field) // outputs, axis=1) * field
        return Solved(lever * settings[:, None], np.broadcast_to(lever, (len(settings), *lever.shape)))

    def feedback(self, settings: np.ndarray) -> np.ndarray:
        return np.zeros(settings.shape)


def elements_of(model: Calibration) -> Elements:
    return _Loads(model) if isinstance(model, Network) else _Weights(model)


def _unit_loads(curves: np.ndarray) -> np.ndarray:
    """[M] for responses [K,L,n]. A resonator's 1/response is a line, and this is its point nearest to zero."""
    responses = curves.reshape(-1, curves.shape[-1])
    peak = abs(responses).max(-1) + 1e-300
    shares = responses / peak[:, None]
    inverse = np.divide(1, shares, out=np.zeros(shares.shape, complex), where=abs(shares) > 1e-6)
    weights = abs(shares) ** 4 + 1e-30  # a faint response's inverse is mostly error
    centre = np.average(inverse, -1, weights)
    along = np.exp(0.5j * np.angle(np.average((inverse - centre[:, None]) ** 2, -1, weights)))
    distance = (centre / along).imag
    return 1j * along * np.copysign(np.maximum(abs(distance), _LEAST_DAMPING), distance) / np.maximum(peak, 1e-30)
