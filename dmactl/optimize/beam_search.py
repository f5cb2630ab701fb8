"""Codes for a beam: the most power from one direction, with the pattern's peak there and its nulls where asked.

The beam is that of the K outputs added together. Their total power, which a receiver for each output would collect,
is made to peak at the same azimuth. A DMA's weights are so constrained that the most gain alone squints by several
degrees, so the pattern is also held under a mask.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count

import numpy as np

from dmactl.model import Calibration, Change, Progress, no_progress
from dmactl.optimize.annealing import Merit, anneal, cooling
from dmactl.optimize.beam_pattern import (
    BeamQuality,
    Target,
    beamwidths,
    cut_through,
    find_lobes,
    incident_fields,
    judge_beam,
    resolved_axes,
)
from dmactl.settings import ArraySettings

_CODES = 48  # tried for each element
_ELEMENT_STARTS, _PASSES, _POLISHING_PASSES = 192, 24, 3
_STRICTNESS = 1, 4, 16  # what the penalties are multiplied by, in each round of starts
_HOTTEST, _COLDEST = 4.0, 0.1  # temperatures, in nepers of power for each 1/M of the array
_STEP = 0.1  # beamwidths from the target to the directions that give the pattern's slope
_SQUINT_DEG, _MASK_WEIGHT = 3.0, 2.0  # this much squint costs as much as a neper of power
_LAXEST = 0.02  # the share of the penalties that a start begins with, so that it finds a strong beam first
_MASK_NEPERS = np.array([1.2, 0.7])  # how far the sum and the total fall by one beamwidth off, and stay below
_NULL_FLOORS, _NULL_WEIGHT = np.array([1e-3, 1e-2]), 0.5  # of the sum and the total: deeper nulls would not be real
_MOST_MASKED = 48  # directions on each cut


def search_beam(
    calibration: Calibration, array: ArraySettings, target: Target, seed: int = 0, progress: Progress = no_progress
) -> tuple[np.ndarray, BeamQuality]:
    """[K,L] codes, by annealing one element at a time. Stricter starts follow while none has formed the beam."""
    rng, offered = np.random.default_rng(seed), calibration.coarse_codes(_CODES)
    size = array.microstrips * array.elements
    starts = int(np.clip(_ELEMENT_STARTS // size, 1, 6))  # many elements average their local optima out
    passes = _PASSES if size <= _ELEMENT_STARTS else _PASSES // 3
    results: list[tuple[np.ndarray, BeamQuality]] = []
    strays = np.empty((0, 2))  # lobes off the two cuts, which join the mask as they appear

    def reported(
        stage: Iterable[tuple[float, float]], mask: _Mask, done: Iterator[int]
    ) -> Iterator[tuple[float, Merit]]:
        for temperature, strictness in stage:
            yield temperature, partial(mask.merit_after, strictness=strictness)
            progress(next(done), starts * (passes + 2 * _POLISHING_PASSES))

    for strictness in _STRICTNESS:
        annealing = [
            *zip(
                cooling(_HOTTEST / size, _COLDEST / size, passes), cooling(_LAXEST, 1, passes) * strictness, strict=True
            )
        ]
        polishing = [(0, strictness)] * _POLISHING_PASSES
        done = count(1)
        for _ in range(starts):
            codes = offered[rng.integers(len(offered), size=array.shape)]
            for stage in (annealing, polishing, polishing):
                mask = _Mask(array, target, strays)
                codes = anneal(calibration, codes, offered, reported(stage, mask, done), rng, mask.fields)
                combiner = calibration.combiner(codes)
                lobes = find_lobes(combiner.sum(0), array, target.direction, target.distance, most=4)
                strays = np.concatenate([strays, lobes.directions[lobes.power > lobes.power[0] / 4]])[-_MOST_MASKED:]
            results.append((codes, judge_beam(combiner, array, target)))
        if any(not quality.shortfalls for _, quality in results):
            break

    def rank(result: tuple[np.ndarray, BeamQuality]) -> tuple[int, float]:
        powers = _powers(calibration.combiner(result[0]) @ mask.fields)
        return -len(result[1].shortfalls), mask.merit(powers[None])[0]

    return max(results, key=rank)


class _Mask:
    """The directions that are watched, and the merit of a pattern over them."""

    def __init__(self, array: ArraySettings, target: Target, strays: np.ndarray) -> None:
        centre, widths = target.direction, np.minimum(beamwidths(array), 1.5)
        resolved = resolved_axes(array)
        sides = centre + np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * _STEP * widths * resolved
        counts = np.clip(8 / widths, 13, _MOST_MASKED).astype(int) * resolved
        cuts = [cut_through(centre, axis, counts[axis]) for axis in range(2)]
        masked = np.concatenate([*cuts, strays])
        near = incident_fields(array, np.concatenate([centre[None], sides, masked]), target.distance)
        self.fields = np.concatenate([near, incident_fields(array, target.nulls)]).T  # [M,D]
        self._masked, self._nulls = slice(5, len(near)), slice(len(near), None)
        # A uniform aperture's power falls as exp(−x²·π²/3), x in beamwidths, which turns a slope into a squint.
        degrees = np.degrees(beamwidths(array) ** 2 / widths / np.sqrt((1 - centre**2).clip(min=0.1)))
        self._squints = (degrees / (4 * _STEP * np.pi**2 / 3) / _SQUINT_DEG) ** 2
        # The total power has no beam across the microstrips, so it is held along them alone.
        offsets = (((masked - centre) / beamwidths(array)) ** 2).sum(-1).clip(max=1)
        self._ceilings = np.exp(-_MASK_NEPERS[:, None] * offsets)
        self._ceilings[1, len(cuts[0]) :] = np.inf
        apart = abs(target.nulls[:, 0] - centre[0]) > widths[0] / 2
        self._null_weights = _NULL_WEIGHT * np.stack([np.ones(len(apart)), apart]) / max(len(apart), 1) ** 0.5

    def merit(self, powers: np.ndarray, strictness: float = 1.0) -> np.ndarray:
        """[C] in nepers, for powers [C,2,D] of the summed outputs and of all outputs."""
        wanted = powers[..., :1] + 1e-300
        shares = powers / wanted
        along, across = shares[..., 1] - shares[..., 2], shares[:, 0, 3] - shares[:, 0, 4]
        squint = np.log1p(self._squints[0] * (along**2).sum(-1) + self._squints[1] * across**2)
        excess = (shares[..., self._masked] / self._ceilings).max(-1, initial=1)
        leaks = self._null_weights * np.log1p(shares[..., self._nulls] / _NULL_FLOORS[:, None])
        penalty = squint + _MASK_WEIGHT * np.log(excess).sum(-1) + leaks.sum((1, 2))
        return np.asarray(np.log(wanted[:, 0, 0]) - strictness * penalty)

    def merit_after(self, values: np.ndarray, change: Change, strictness: float) -> np.ndarray:
        """[C] `merit` after each change of the outputs [K,D]."""
        scales, column, row = change
        # Each power is quadratic in the scale s: its present value + 2·Re(s·linear) + |s|²·square.
        linear = np.stack([values.sum(0).conj() * column.sum(), column @ values.conj()]) * row
        square = np.outer([abs(column.sum()) ** 2, np.vdot(column, column).real], abs(row) ** 2)
        terms = np.stack([_powers(values), 2 * linear.real, -2 * linear.imag, square])
        factors = np.stack([np.ones(len(scales)), scales.real, scales.imag, abs(scales) ** 2], axis=-1)
        return self.merit((factors @ terms.reshape(4, -1)).reshape(len(scales), 2, -1).clip(min=0), strictness)


def _powers(outputs: np.ndarray) -> np.ndarray:
    """[2,D] of the sum, and in all, for outputs [K,D]."""
    return np.stack([abs(outputs.sum(0)) ** 2, (abs(outputs) ** 2).sum(0)])
