"""Codes for a beam: the most power from one direction, with the pattern's peak there and its nulls where asked.

The beam is that of the K outputs added together. Their total power, which a receiver for each output would collect,
is made to peak at the same azimuth. A DMA's weights are so constrained that the most gain alone squints by several
degrees, so the pattern is also held under a mask.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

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
_BATCH_BEAMS, _BATCH_ELEMENTS = 32, 8192  # annealed together, since a step of one beam is nearly all overhead

Found = tuple[np.ndarray, BeamQuality]


def search_beams(
    calibration: Calibration,
    array: ArraySettings,
    targets: Sequence[Target],
    seed: int = 0,
    progress: Progress = no_progress,
) -> list[Found]:
    """[K,L] codes for each target, by annealing one element at a time. All targets have as many nulls.

    Stricter starts follow for the beams that none has formed.
    """
    rng, offered = np.random.default_rng(seed), calibration.coarse_codes(_CODES)
    size = array.microstrips * array.elements
    starts = int(np.clip(_ELEMENT_STARTS // size, 1, 6))  # many elements average their local optima out
    passes = _PASSES if size <= _ELEMENT_STARTS else _PASSES // 3
    batch = int(np.clip(_BATCH_ELEMENTS // size, 1, _BATCH_BEAMS))
    beams = [_Beam(target) for target in targets]
    done = total = 0

    def reported(stage: Iterable[tuple[float, float]], mask: _Mask) -> Iterator[tuple[float, Merit]]:
        nonlocal done
        for temperature, strictness in stage:
            yield temperature, partial(mask.merit_after, strictness=strictness)
            progress(done := done + 1, total)

    for strictness in _STRICTNESS:
        temperatures = cooling(_HOTTEST / size, _COLDEST / size, passes)
        annealing = [*zip(temperatures, cooling(_LAXEST, 1, passes) * strictness, strict=True)]
        polishing = [(0, strictness)] * _POLISHING_PASSES
        unformed = [beam for beam in beams if all(quality.shortfalls for _, quality in beam.results)]
        batches = [unformed[first : first + batch] for first in range(0, len(unformed), batch)] * starts
        done, total = 0, len(batches) * (passes + 2 * _POLISHING_PASSES)
        for some in batches:
            codes = offered[rng.integers(len(offered), size=(len(some), *array.shape))]
            for stage in (annealing, polishing, polishing):
                mask = _Mask(array, some)
                codes = anneal(calibration, codes, offered, reported(stage, mask), rng, mask.fields)
                combiners = calibration.combiner(codes)
                for beam, combiner in zip(some, combiners, strict=True):
                    beam.note_lobes(combiner, array)
            for beam, its_codes, combiner in zip(some, codes, combiners, strict=True):
                beam.results.append((its_codes, judge_beam(combiner, array, beam.target)))
    return [beam.best(calibration, array) for beam in beams]


class _Beam:
    """The search for one target."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.results: list[Found] = []
        self.strays = np.empty((0, 2))  # lobes off the two cuts, which join the mask as they appear

    def note_lobes(self, combiner: np.ndarray, array: ArraySettings) -> None:
        lobes = find_lobes(combiner.sum(0), array, self.target.direction, self.target.distance, most=4)
        self.strays = np.concatenate([self.strays, lobes.directions[lobes.power > lobes.power[0] / 4]])[-_MOST_MASKED:]

    def best(self, calibration: Calibration, array: ArraySettings) -> Found:
        mask = _Mask(array, [self])

        def rank(result: Found) -> tuple[int, float]:
            return -len(result[1].shortfalls), mask.merit(calibration.combiner(result[0]) @ mask.fields)[0]

        return max(self.results, key=rank)


class _Mask:
    """The D directions that are watched for each of B beams, and the merit of a pattern over them."""

    def __init__(self, array: ArraySettings, beams: Sequence[_Beam]) -> None:
        widths, resolved = np.minimum(beamwidths(array), 1.5), resolved_axes(array)
        steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) * _STEP * widths * resolved
        counts = np.clip(8 / widths, 13, _MOST_MASKED).astype(int) * resolved
        most_strays = max(len(beam.strays) for beam in beams)
        fields, offsets = [], []
        for beam in beams:
            target, centre = beam.target, beam.target.direction
            cuts = [cut_through(centre, axis, counts[axis]) for axis in range(2)]
            padding = np.tile(centre, (most_strays - len(beam.strays), 1))  # the target is always under its own mask
            masked = np.concatenate([*cuts, beam.strays, padding])
            near = incident_fields(array, np.concatenate([centre + steps, masked]), target.distance)
            fields.append(np.concatenate([near, incident_fields(array, target.nulls)]).T)
            offsets.append((((masked - centre) / beamwidths(array)) ** 2).sum(-1).clip(max=1))
        self.fields = np.array(fields)  # [B,M,D]
        self._masked, self._nulls = slice(len(steps), len(near)), slice(len(near), None)
        centres = np.array([beam.target.direction for beam in beams])
        # A uniform aperture's power falls as exp(−x²·π²/3), x in beamwidths, which turns a slope into a squint.
        degrees = np.degrees(beamwidths(array) ** 2 / widths / np.sqrt((1 - centres**2).clip(min=0.1)))
        self._squints = (degrees / (4 * _STEP * np.pi**2 / 3) / _SQUINT_DEG) ** 2  # [B,2]
        self._over_ceilings = np.ones((len(beams), 2, self.fields.shape[-1]))
        self._over_ceilings[..., self._masked] = np.exp(_MASK_NEPERS[:, None] * np.array(offsets)[:, None])
        # The total power has no beam across the microstrips, so it is held along them alone.
        self._over_ceilings[:, 1, len(steps) + counts[0] : len(near)] = 0
        apart = abs(np.array([beam.target.nulls[:, 0] for beam in beams]) - centres[:, :1]) > widths[0] / 2
        self._null_weights = _NULL_WEIGHT * np.stack([np.ones(apart.shape), apart], 1) / max(apart.shape[1], 1) ** 0.5

    def merit(self, values: np.ndarray) -> np.ndarray:
        """[B] in nepers, of outputs [B,O,D]."""
        return self._merit((_powers(values) * self._over_ceilings)[..., None], 1.0)[:, 0]

    def merit_after(self, values: np.ndarray, change: Change, strictness: float) -> np.ndarray:
        """[B,C] `merit` after each change of the outputs [B,O,D]."""
        scales, column, row = change
        column, row = column[..., None, :], row[:, None]
        summed = column.sum(-1, keepdims=True)
        # Each power is quadratic in the scale s: its present value + 2·Re(s·linear) + |s|²·square.
        linear = np.concatenate([values.sum(1, keepdims=True).conj() * summed, column @ values.conj()], 1) * row
        square = np.concatenate([abs(summed) ** 2, (abs(column) ** 2).sum(-1, keepdims=True)], -2) * abs(row) ** 2
        terms = np.stack([_powers(values), 2 * linear.real, -2 * linear.imag, square], -1)
        factors = np.stack([np.ones(scales.shape), scales.real, scales.imag, abs(scales) ** 2], 1)
        return self._merit((terms * self._over_ceilings[..., None]) @ factors[:, None], strictness)

    def _merit(self, powers: np.ndarray, strictness: float) -> np.ndarray:
        """[B,C] for powers [B,2,D,C] of the summed outputs and of all outputs, each over its ceiling."""
        wanted = powers[:, :, 0].clip(min=0) + 1e-300
        along = (powers[:, :, 1] - powers[:, :, 2]) / wanted
        across = (powers[:, 0, 3] - powers[:, 0, 4]) / wanted[:, 0]
        squint = np.log1p(self._squints[:, :1] * (along**2).sum(1) + self._squints[:, 1:] * across**2)
        excess = np.maximum(powers[:, :, self._masked].max(2, initial=0) / wanted, 1)
        shares = powers[:, :, self._nulls].clip(min=0) / wanted[:, :, None]
        leaks = self._null_weights[..., None] * np.log1p(shares / _NULL_FLOORS[:, None, None])
        penalty = squint + _MASK_WEIGHT * np.log(excess).sum(1) + leaks.sum((1, 2))
        return np.asarray(np.log(wanted[:, 0]) - strictness * penalty)


def _powers(outputs: np.ndarray) -> np.ndarray:
    """[B,2,D] of the sum, and in all, for outputs [B,O,D]."""
    return np.stack([abs(outputs.sum(1)) ** 2, (outputs.real**2 + outputs.imag**2).sum(1)], 1)
