"""The values that an element's weight may take: the paper's four sets, or a calibration's responses."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration, System
from dmactl.optimize.kinds import HIGHEST_AMPLITUDE, LOWEST_AMPLITUDE, Kind
from dmactl.optimize.problem import check_choice

_BINARY_AMPLITUDES = (0.0, 0.1)
_MOST_CODES = 256  # of a finer calibration, so many are searched; then those between the best one's neighbours
_FINE_STEPS = 16  # from a searched code to each of its neighbours


@dataclass(frozen=True, eq=False)
class WeightSet:
    kind: Kind
    table: np.ndarray  # [K,L,C] each element's values; C = 0 unless the set is finite
    calibration: Calibration | None = None  # if coupled, the table is its per-element view
    codes: np.ndarray | None = None  # [K,L,C] those of the calibration's that the table holds

    def nearest(self, targets: np.ndarray) -> np.ndarray:
        """The allowed weights [K,L] nearest to targets [K,L]."""
        if self.kind == Kind.FREE:
            return targets.astype(complex)
        if self.kind == Kind.AMPLITUDE:
            return targets.real.clip(LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE).astype(complex)
        if self.kind == Kind.LORENTZIAN:
            outward = np.where(targets == 0.5j, 1j, targets - 0.5j)
            return (1j + outward / abs(outward)) / 2
        return _at(self.table, self._nearest_places(targets))

    def random(self, rng: np.random.Generator) -> np.ndarray:
        """Allowed weights [K,L], drawn at random."""
        strips, elements, count = self.table.shape
        if self.kind == Kind.FINITE:
            return _at(self.table, rng.integers(count, size=(strips, elements)))
        return self.nearest(rng.standard_normal((strips, elements, 2)) @ [1, 1j])

    def codes_of(self, weights: np.ndarray) -> np.ndarray | None:
        """The codes [K,L] whose values are nearest to these weights, the first if several are; None if uncalibrated."""
        return None if self.codes is None else _at(self.codes, self._nearest_places(weights))

    @property
    def shape(self) -> tuple[int, int]:
        return self.table.shape[0], self.table.shape[1]

    @property
    def thinned(self) -> bool:
        """Whether the calibration has codes that the table lacks."""
        return self.calibration is not None and len(self.calibration.codes) > _MOST_CODES

    def including(self, codes: np.ndarray | None) -> "WeightSet":
        """This set, with codes [K,L] of the calibration among its own."""
        if codes is None or not self.thinned:
            return self
        assert self.calibration is not None and self.codes is not None
        table = np.dstack([self.table, _responses(self.calibration, codes[..., None], codes.shape)])
        return replace(self, table=table, codes=np.dstack([self.codes, codes]))

    def around(self, codes: np.ndarray) -> "WeightSet":
        """Codes [K,L], and finer steps of the calibration's from them to their neighbours in this thinned set."""
        assert self.calibration is not None and self.codes is not None
        known, centre = self.calibration.codes, codes[..., None]
        below = np.where(self.codes < centre, self.codes, known[0]).max(-1)
        above = np.where(self.codes > centre, self.codes, known[-1]).min(-1)
        low, here, high = self.calibration.index_of(np.array([below, codes, above]))[..., None]
        shares = np.arange(_FINE_STEPS) / _FINE_STEPS
        places = np.dstack([here + (low - here) * shares[::-1], here + (high - here) * shares[1:]])
        near = known[places.round().astype(int)]
        return replace(self, table=_responses(self.calibration, near, codes.shape), codes=near)

    def _nearest_places(self, targets: np.ndarray) -> np.ndarray:
        from dmactl.optimize.kernels.strips import nearest_places

        return nearest_places(self.table, np.array(targets, complex, order="C"))


def weight_set(weights: str | Calibration, system: System) -> WeightSet:
    """The set with that name, or that calibration's."""
    shape = (system.microstrips, system.elements)
    if not isinstance(weights, Calibration):
        check_choice("weight set", weights, ("uc", "ao", "ba", "lp"))
        kind = {"uc": Kind.FREE, "ao": Kind.AMPLITUDE, "ba": Kind.FINITE, "lp": Kind.LORENTZIAN}[weights]
        return WeightSet(
            kind, np.tile(np.array(_BINARY_AMPLITUDES if kind == Kind.FINITE else (), complex), (*shape, 1))
        )
    weights.for_shape(shape)
    try:
        with np.errstate(invalid="raise"):
            codes = weights.coarse_codes(_MOST_CODES)
    except FloatingPointError:
        raise _not_finite() from None
    return WeightSet(
        Kind.FINITE, _responses(weights, codes, shape), weights, np.broadcast_to(codes, (*shape, len(codes)))
    )


def _responses(calibration: Calibration, codes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """[K,L,n] for codes [n] or [K,L,n], laid out as the kernels need it."""
    table = np.empty((*shape, codes.shape[-1]), complex)
    table[:] = calibration.response_at(codes)
    if not np.isfinite(table.sum()):
        raise _not_finite()
    return table


def _not_finite() -> InputError:
    return InputError("the calibration holds a response that is not a finite number. Calibrate again.")


def _at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, places[..., None], -1)[..., 0]
