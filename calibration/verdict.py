"""How far a calibration can be trusted, and what is wrong with the array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dmactl.calibration.sweeps import Place, decibels, nmse_db
from dmactl.model import Calibration

POOR_DB = -20.0
SILENT = (
    "S21 does not change with the bias by more than its noise, so there is nothing to calibrate. Check the bias "
    "supply, and that the VNA's port 1 fed the probe antenna and its port 2 the array."
)
_NAMED = 12
_PLAUSIBLE_PEAK = 0.05, 3.0  # a passive element's response is about 1 at most
MISPLACED = (
    "the probe antenna stands {:.1f}° along the microstrips and {:.1f}° across them from where vna.probe says. The "
    "calibration allows for that, so its angles count from the board's own normal."
)


@dataclass(frozen=True)
class Verdict:
    """Places are (microstrip, element), from 0. A table for all elements alike has the one place (0, 0)."""

    holdout_nmse_db: float | None  # error on data that the fit never saw; None if there are none
    holdout_method: str  # what was held out, or why nothing was
    phase_coverage_deg: float  # the median over the elements that answer to their bias
    least_phase_coverage_deg: float
    resonant: int  # elements fitted as a resonance
    interpolated: int  # elements that showed none
    dead: tuple[Place, ...]  # radiate nothing
    stuck: tuple[Place, ...]  # radiate, but ignore their bias
    unresponsive: tuple[Place, ...]  # dead or stuck: the sweeps cannot tell which
    non_monotonic: tuple[Place, ...]  # turn back as the bias rises
    warnings: tuple[str, ...]
    model: Literal["table", "coupled"] = "table"  # the one that was kept
    table_nmse_db: float | None = None  # each model's held-out error, where both were tried
    coupled_nmse_db: float | None = None
    probe_offset_deg: tuple[float, float] | None = None  # along and across, from vna.probe, where the fit could tell


@dataclass(frozen=True, eq=False)
class Fitted:
    table: Calibration  # of either model
    verdict: Verdict
    points: Mapping[Place, tuple[np.ndarray, np.ndarray]]  # a table's: each live element's measured volts and responses
    held_out: np.ndarray | None = None  # [P,K] S21 at the carrier, under patterns that no fit saw
    predicted: Mapping[str, np.ndarray] = field(default_factory=dict)  # the same, by each model that was tried


def phase_coverage_deg(response: np.ndarray) -> float:
    """The arc of phases that [C] responses reach. Those near zero do not count: their phase is of no use."""
    bright = response[abs(response) >= 0.05 * abs(response).max()]
    return max(0.0, 360 - float(np.degrees(widest_gap(np.angle(bright))[1])))


def name_places(places: Sequence[Place]) -> str:
    names = "; ".join(f"microstrip {strip}, element {element}" for strip, element in places[:_NAMED])
    return names if len(places) <= _NAMED else f"{names}; and {len(places) - _NAMED} more"


def fault_warnings(
    dead: Sequence[Place], stuck: Sequence[Place], unresponsive: Sequence[Place], non_monotonic: Sequence[Place]
) -> list[str]:
    faults = (
        (dead, "dead (no response)", "Designs work around this."),
        (stuck, "stuck (the bias changes nothing)", "Designs work around this. Check the bias line."),
        (unresponsive, "dead or stuck", "The calibration holds zero there. Check the bias lines, cable and switch."),
        (non_monotonic, "non-monotonic (turns back as the bias rises)", "Check the DAC and the varactor's polarity."),
    )
    return [f"{fault}: {name_places(places)}. {advice}" for places, fault, advice in faults if places]


def scale_warnings(peak: float) -> list[str]:
    """If the largest response of a measurement through the probe antenna is implausible."""
    if _PLAUSIBLE_PEAK[0] <= peak <= _PLAUSIBLE_PEAK[1]:
        return []
    return [
        f"the largest response is {peak:.3g}, where about 1 is expected. The scale decides how much receiver "
        "noise matters: check vna.probe.distance and vna.probe.gain."
    ]


def poor_warning(error_db: float, cause: str) -> str:
    return f"the held-out error is poor: {error_db:.1f} dB, where {POOR_DB:g} dB or less is needed. {cause}"


def masked_warnings(predicted: np.ndarray, measured: np.ndarray) -> list[str]:
    """If held-out S21 [P,O] is only predicted well because most of it never changes."""
    error = (abs(predicted - measured) ** 2).mean()
    changing_db = decibels(error, measured.var(0).mean())
    if len(measured) < 2 or nmse_db(predicted, measured) > POOR_DB or changing_db <= POOR_DB + 6:
        return []
    return [
        f"the held-out error is only {changing_db:.1f} dB against the part of S21 that changes with the pattern. The "
        "rest reaches the feed directly or by a mirror image: move the probe antenna out of that path."
    ]


def noise_cause(error_db: float, noise_db: float | None) -> str | None:
    if noise_db is None or error_db >= noise_db + 6:
        return None
    return f"The noise alone is {noise_db:.1f} dB: lower the VNA's IF bandwidth, or raise its power or averaging."


def holdout_warnings(error_db: float | None, varying_error_db: float | None, noise_db: float | None) -> list[str]:
    """A table's poor held-out error with its likeliest cause, given the part that varies with the pattern."""
    if error_db is None or error_db <= POOR_DB:
        return []
    cause = "Take more bias points, allow a longer array.bias.settle, and check that nothing moves or drifts."
    if varying_error_db is not None and varying_error_db < error_db - 6:
        cause = (
            f"It is {varying_error_db:.1f} dB without a constant that no bias changes. That is leakage from the probe "
            "antenna into the port (shield the connectors), or the other elements' sum, left in (widen vna.span)."
        )
    return [poor_warning(error_db, noise_cause(error_db, noise_db) or cause)]


def widest_gap(angles: np.ndarray) -> tuple[float, float]:
    """Middle and width, in radians, of the widest arc that holds none of the angles."""
    ordered = np.sort(angles)
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    return float(ordered[gaps.argmax()] + gaps.max() / 2), float(gaps.max())
