"""`dmactl measure`: what designs deliver on the equipment, and whether they differ by more than chance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from dmactl.equipment import restoring
from dmactl.measuring.fading import awaited_s
from dmactl.measuring.interleaving import Interleaver
from dmactl.measuring.metering import Meter, mean_of, mean_rates
from dmactl.measuring.refining import best_covariances, held_out_rates
from dmactl.measuring.sounding import Capturer
from dmactl.measuring.white import WhiteCaptures
from dmactl.model import Progress, consumed_power_w, rate_figures, uniform_covariances

_FADES = 40  # that a measurement spans, if it has the captures for them
_FEW_FADES = 10  # fewer give only a rough standard error


@dataclass(frozen=True, eq=False)
class Entry:
    """What is to be measured."""

    name: str
    codes: np.ndarray  # [K,L]
    covariances: np.ndarray | None = None  # [U,N,N] watts; None: the best for what is measured


@dataclass(frozen=True, eq=False)
class MeasuredDesign:
    """EE is in Mbit/J."""

    name: str
    measured_ee: float
    standard_error: float
    interval: tuple[float, float]  # 95 %
    se: float  # bit/s/Hz
    power_w: float
    captures: int  # taken, outliers included
    left_out: int
    codes: np.ndarray  # [K,L]
    covariances: np.ndarray  # [U,N,N] watts
    covariances_fitted: bool  # none were given, so these are the best for the captures
    fades: float = math.nan  # how many independent captures they are worth
    user_rates: tuple[float, ...] = ()  # Mbit/s
    user_rate_errors: tuple[float, ...] = ()  # their standard errors
    user_rate_intervals: tuple[tuple[float, float], ...] = ()  # 95 %
    figures: Mapping[str, Any] = field(default_factory=dict)  # how the rates come about, and who gets nothing


@dataclass(frozen=True)
class Comparison:
    """Of two designs, by their positions. All comparisons together raise a false alarm one time in twenty."""

    first: int
    second: int
    difference: float  # Mbit/J, the second's less the first's
    standard_error: float
    significant: bool


@dataclass(frozen=True, eq=False)
class Measurement:
    """What `measure` found."""

    designs: tuple[MeasuredDesign, ...]
    comparisons: tuple[Comparison, ...]
    simulated: tuple[str, ...]  # which of "array" and "sounder" were
    warnings: tuple[str, ...]
    warning_codes: tuple[str, ...]
    coherence_s: float | None = None  # how long a fade lasted, if longer than a capture. None also on a still channel

    @property
    def best(self) -> int:
        """The place in `designs` of the highest EE."""
        return max(range(len(self.designs)), key=lambda place: self.designs[place].measured_ee)


def measure_designs(
    capturer: Capturer, meter: Meter, entries: Sequence[Entry], most: int, progress: Progress
) -> tuple[tuple[MeasuredDesign, ...], tuple[Comparison, ...]]:
    """At most `most` captures of each. However it ends, the array gets its previous codes back."""
    whites = hold_in_turns(capturer, meter, [entry.codes for entry in entries], most, progress)
    judged = [judge(entry, white, meter) for entry, white in zip(entries, whites, strict=True)]
    fades = min(white.fades for white in whites)
    return tuple(design for design, _ in judged), _compare([values for _, values in judged], fades)


def hold_in_turns(
    capturer: Capturer, meter: Meter, patterns: Sequence[np.ndarray], most: int, progress: Progress
) -> list[WhiteCaptures]:
    """The captures through each of the [K,L] patterns."""
    interleaver, even = Interleaver(capturer, meter, patterns), uniform_covariances(meter.system)

    def enough() -> bool:
        return all(interleaver.is_precise(which, even, checked=False) for which in range(len(patterns)))

    with restoring(capturer.array):
        interleaver.take(most, _FADES, enough, progress)
        capturer.sounder.verify_batch()
    whites = [interleaver.white(which) for which in range(len(patterns))]
    fades = min(white.fades for white in whites)
    if awaited_s(capturer.coherence_s) and fades < _FEW_FADES:
        meter.warnings["few_fades"] = (
            f"a fade lasts about {capturer.coherence_s:.2g} s, so the captures saw only about {fades:.0f} of them, and "
            "even the standard error is rough. Raise --captures."
        )
    return whites


def judge(entry: Entry, white: WhiteCaptures, meter: Meter) -> tuple[MeasuredDesign, np.ndarray]:
    """Also the [T] EE at each capture."""
    if entry.covariances is None:
        covariances, (rates, values) = best_covariances(white, meter), held_out_rates(white, meter)
    else:
        covariances, rates = entry.covariances, meter.rates(white, entry.covariances)
        values = rates.sum(1) / consumed_power_w(covariances, meter.system)
    users = mean_rates(rates, white.fades)
    mean, power_w = mean_of(values, white.fades), consumed_power_w(covariances, meter.system)
    return MeasuredDesign(
        entry.name,
        measured_ee=mean.value,
        standard_error=mean.standard_error,
        interval=(mean.value - mean.margin(), mean.value + mean.margin()),
        se=mean.value * 1e6 * power_w / meter.system.bandwidth_hz,
        power_w=power_w,
        captures=len(values),
        left_out=len(values) - mean.count,
        codes=entry.codes,
        covariances=covariances,
        covariances_fitted=entry.covariances is None,
        fades=mean.independent,
        user_rates=tuple(user.value for user in users),
        figures=rate_figures(meter.system, [user.value for user in users], covariances),
        user_rate_errors=tuple(user.standard_error for user in users),
        user_rate_intervals=tuple((max(user.value - user.margin(), 0), user.value + user.margin()) for user in users),
    ), values


def _compare(values: list[np.ndarray], fades: float) -> tuple[Comparison, ...]:
    """By the differences between captures that are close in time, with Bonferroni's allowance for many pairs."""
    pairs = list(combinations(range(len(values)), 2))
    means = [mean_of(values[second] - values[first], fades) for first, second in pairs]
    return tuple(
        Comparison(*pair, mean.value, mean.standard_error, abs(mean.value) > mean.margin(1 - 0.05 / len(pairs)))
        for pair, mean in zip(pairs, means, strict=True)
    )
