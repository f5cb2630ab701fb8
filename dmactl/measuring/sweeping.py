"""Patterns against one figure of the link. A capture is the channel, so one set of them serves every value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.measuring.comparing import Entry, MeasuredDesign, hold_in_turns, judge
from dmactl.measuring.metering import Meter, mean_of
from dmactl.measuring.sounding import Capturer
from dmactl.model import Progress, System


@dataclass(frozen=True, eq=False)
class Step:
    """One value of the swept key. Entries of one name give one point: their mean."""

    value: float
    system: System
    made: Sequence[Entry]  # for this value, beside those that serve all values


@dataclass(frozen=True)
class SweepPoint:
    """One design at one value. EE is in Mbit/J."""

    design: str
    value: float
    basis: str  # "measured" if the captures were taken for this point, and "scaled" if they were taken for another
    ee: float
    standard_error: float
    interval: tuple[float, float]  # 95 %
    se: float  # bit/s/Hz
    power_w: float
    captures: int
    user_rates: tuple[float, ...]  # Mbit/s
    warning_codes: tuple[str, ...]  # the reasons to doubt this point alone


def sweep_designs(
    capturer: Capturer, meter: Meter, steps: Sequence[Step], fixed: Sequence[Entry], most: int, progress: Progress
) -> tuple[SweepPoint, ...]:
    """By design, then by step. Each pattern is held once: for the first step that it was made for, or the meter's."""
    entries = [*(entry for step in steps for entry in step.made), *fixed]
    held = hold_in_turns(capturer, meter, [entry.codes for entry in entries], most, progress)
    whites, seen = dict(zip(entries, held, strict=True)), set()
    points: dict[str, list[SweepPoint]] = {entry.name: [] for entry in entries}
    for done, step in enumerate(steps, 1):
        for name, curve in points.items():
            named, its_meter = [each for each in (*step.made, *fixed) if each.name == name], meter.judging(step.system)
            judged = [judge(entry, whites[entry], its_meter)[0] for entry in named]
            pattern = name, named[0].codes.tobytes()
            taken_here = pattern not in seen if named[0] in step.made else step.system == meter.system
            curve.append(_point(judged, step.value, taken_here, tuple(its_meter.warnings)))
            meter.warnings |= its_meter.warnings
            seen.add(pattern)
        progress(done, len(steps))
    return tuple(point for curve in points.values() for point in curve)


def _point(judged: list[MeasuredDesign], value: float, taken_here: bool, doubts: tuple[str, ...]) -> SweepPoint:
    ee, error, interval = judged[0].measured_ee, judged[0].standard_error, judged[0].interval
    if len(judged) > 1:  # their scatter shows the patterns' luck, but not that of the fades which they all met
        mean = mean_of(np.array([each.measured_ee for each in judged]))
        shared = float(np.mean([each.interval[1] - each.measured_ee for each in judged]))
        margin = math.hypot(mean.margin(), shared)
        ee, interval = mean.value, (mean.value - margin, mean.value + margin)
        error = math.hypot(mean.standard_error, float(np.mean([each.standard_error for each in judged])))
    return SweepPoint(
        judged[0].name,
        value,
        "measured" if taken_here else "scaled",
        ee,
        error,
        interval,
        se=float(np.mean([each.se for each in judged])),
        power_w=float(np.mean([each.power_w for each in judged])),
        captures=sum(each.captures for each in judged),
        user_rates=tuple(np.mean([each.user_rates for each in judged], axis=0).tolist()),
        warning_codes=doubts,
    )
