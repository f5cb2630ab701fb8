"""Our design and the usual baselines, all from one sounding, to be measured side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmactl.control.designing import propose
from dmactl.control.fairness import aimed_link
from dmactl.csi import Estimate, angular_spectrum, fit_captures, probe_codes
from dmactl.errors import DmactlError
from dmactl.measuring import Capturer, Entry, Meter
from dmactl.model import Calibration, Captures, Progress, Statistics, System
from dmactl.optimize import Target, complete_design, optimize_design, resolved_axes, search_beams, sines
from dmactl.settings import ArraySettings, Bench

BASELINES = OURS, PAPER, STEERED, RANDOM, UNIFORM = "dmactl", "paper", "steered", "random", "uniform"
RANDOM_PATTERNS = 6  # one would be luck
_UNIFORM_CODES = 16
_WIDEST_DEG = 75


def sound_once(
    bench: Bench, calibration: Calibration, capturer: Capturer, meter: Meter, seed: int, progress: Progress
) -> tuple[Estimate, Captures]:
    """The array is left on the last probe pattern. The estimate's warnings join the meter's."""
    count = bench.sounder.captures
    patterns = probe_codes(calibration, count, np.random.default_rng([seed, 1]))
    captures = capturer.sound(calibration, patterns, lambda at, *_: progress(at + 1, count))
    estimate = fit_captures(captures, bench, pilot_energy_w=meter.heard_energy_w(captures))
    if not estimate.usable:
        raise DmactlError(f"the estimate failed its own checks, so no design was made: {' '.join(estimate.warnings)}")
    meter.warnings |= zip(estimate.warning_codes, estimate.warnings, strict=True)
    return estimate, captures


def designed(estimate: Estimate, captures: Captures, calibration: Calibration, system: System) -> list[Entry]:
    """What a cycle of `run` would choose for this system, and the codes of the paper's algorithm."""
    ours = propose(estimate, captures, aimed_link(system, {}), calibration, None, 0).candidate
    link, model = estimate.receivers.link(system), estimate.receivers.model(calibration)
    at_carrier = replace(estimate.statistics, band=None)
    paper = optimize_design(at_carrier, link.for_capacity(), model, method="paper", bound=False).design
    return [Entry(OURS, np.asarray(ours.codes)), Entry(PAPER, np.asarray(paper.codes))]


def fixed_patterns(estimate: Estimate, calibration: Calibration, bench: Bench, seed: int) -> list[Entry]:
    """A beam towards the strongest direction, the best code for all elements alike, and random patterns."""
    link, model = estimate.receivers.link(bench.system), estimate.receivers.model(calibration)
    alike = [np.full(bench.array.shape, code) for code in calibration.coarse_codes(_UNIFORM_CODES)]
    uniform = max(alike, key=lambda codes: complete_design(estimate.statistics, link.for_capacity(), model, codes).ee)
    shape = (RANDOM_PATTERNS, *bench.array.shape)
    random = np.random.default_rng([seed, 2]).choice(calibration.codes, shape)
    beams = _steered(estimate.statistics, calibration, bench.array) if resolved_axes(bench.array).any() else []
    return [*beams, Entry(UNIFORM, uniform), *(Entry(RANDOM, codes) for codes in random)]


def _steered(statistics: Statistics, calibration: Calibration, array: ArraySettings) -> Sequence[Entry]:
    axes = [np.linspace(-_WIDEST_DEG, _WIDEST_DEG, 61) if seen else np.zeros(1) for seen in resolved_axes(array)]
    azimuths, elevations = (grid.ravel() for grid in np.meshgrid(*axes))
    shares = angular_spectrum(statistics, array, np.radians(azimuths), np.radians(elevations))
    best = np.argmax(statistics.mode_gains.sum((1, 2)) @ shares)
    target = Target(sines(azimuths[best], elevations[best]), None, np.empty((0, 2)))
    return [Entry(STEERED, codes) for codes, _ in search_beams(calibration, array, [target])]
