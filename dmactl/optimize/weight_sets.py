"""The values that an element's weight may take: the paper's four sets, or a calibration table."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dmactl.core import Calibration, InputError, System
from dmactl.optimize.problem import check_choice

LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE = 0.001, 5.0
_BINARY_AMPLITUDES = (0.0, 0.1)


class Kind(IntEnum):
    AMPLITUDE = 0
    LORENTZIAN = 1
    FINITE = 2
    FREE = 3


@dataclass(frozen=True, eq=False)
class WeightSet:
    kind: Kind
    table: np.ndarray  # [K,L,C] each element's values; C = 0 unless the set is finite
    codes: np.ndarray | None = None  # [C], if the table is a calibration

    def nearest(self, targets: np.ndarray) -> np.ndarray:
        """The allowed weights [K,L] nearest to targets [K,L]."""
        if self.kind == Kind.FREE:
            return targets.astype(complex)
        if self.kind == Kind.AMPLITUDE:
            return targets.real.clip(LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE).astype(complex)
        if self.kind == Kind.LORENTZIAN:
            outward = np.where(targets == 0.5j, 1j, targets - 0.5j)
            return (1j + outward / abs(outward)) / 2
        return np.take_along_axis(self.table, self._nearest_places(targets)[..., None], -1)[..., 0]

    def random(self, rng: np.random.Generator) -> np.ndarray:
        """Allowed weights [K,L], drawn at random."""
        strips, elements, count = self.table.shape
        if self.kind == Kind.FINITE:
            return np.take_along_axis(self.table, rng.integers(count, size=(strips, elements, 1)), -1)[..., 0]
        return self.nearest(rng.standard_normal((strips, elements, 2)) @ [1, 1j])

    def codes_of(self, weights: np.ndarray) -> np.ndarray | None:
        """The codes [...,K,L] that give these weights, the lowest where several do; None without a calibration."""
        return None if self.codes is None else self.codes[self._nearest_places(weights)]

    def _nearest_places(self, targets: np.ndarray) -> np.ndarray:
        # A strip at a time: a 16-bit table is too large to copy whole.
        places = np.empty(targets.shape, int)
        for strip in np.ndindex(targets.shape[:-1]):
            places[strip] = abs(self.table[strip[-1]] - targets[strip][:, None]).argmin(-1)
        return places


def block_diagonal(weights: np.ndarray) -> np.ndarray:
    """The paper's Q [K,M], for weights [K,L]."""
    strips, elements = weights.shape
    matrix = np.zeros((strips * strips, elements), complex)
    matrix[:: strips + 1] = weights
    return matrix.reshape(strips, -1)


def combiner_of(weights: np.ndarray, system: System) -> np.ndarray:
    """[K,M] combiner whose outputs have the noise of one element. A dark, noiseless strip stays zero."""
    noise = np.vecdot(weights, weights).real + system.receiver_noise_w / system.noise_w
    return block_diagonal(weights * ((noise + 1e-300) ** -0.5)[:, None])


def weight_set(weights: str | Calibration, system: System) -> WeightSet:
    """The set with that name, or that calibration's."""
    shape = (system.microstrips, system.elements)
    if isinstance(weights, Calibration):
        response = np.asarray(weights.response, complex)
        if response.shape not in ((*shape, len(weights.codes)), (1, 1, len(weights.codes))) or not response.size:
            raise InputError(
                f"the calibration's response has shape {response.shape}, but this array needs "
                f"{(*shape, len(weights.codes))}: microstrips, elements, codes. Use this array's calibration."
            )
        if not np.isfinite(response.sum()):
            raise InputError("the calibration holds a response that is not a finite number. Calibrate again.")
        return WeightSet(Kind.FINITE, np.broadcast_to(response, (*shape, len(weights.codes))), weights.codes)
    check_choice("weight set", weights, ("uc", "ao", "ba", "lp"))
    kind = {"uc": Kind.FREE, "ao": Kind.AMPLITUDE, "ba": Kind.FINITE, "lp": Kind.LORENTZIAN}[weights]
    values = np.array(_BINARY_AMPLITUDES if kind == Kind.FINITE else (), complex)
    return WeightSet(kind, np.broadcast_to(values, (*shape, len(values))))
