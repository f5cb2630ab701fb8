"""What has moved, in a radio engineer's units and words."""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.calibration.changes.baseline import Baseline
from dmactl.calibration.changes.explaining import Explanation, with_common_changes
from dmactl.calibration.sweeps import Patterns, Place
from dmactl.calibration.verdict import name_places

_BESIDE = 0.005  # of the carrier: where the sweep shows how fast a resonance detunes


@dataclass(frozen=True)
class Changes:
    """Since a calibration was made. Places are (microstrip, element), from 0."""

    resonances_moved: bool = False
    resonance_shift_percent: float | None = None  # of all resonant frequencies, where the sweep's span tells
    dead: tuple[Place, ...] = ()
    stuck: tuple[Place, ...] = ()
    detuned: tuple[Place, ...] = ()
    cable_phases_deg: tuple[float, ...] | None = None  # by output, against the most typical one
    cable_gains_db: tuple[float, ...] | None = None
    probe_moved_deg: tuple[float, float] | None = None  # along the microstrips, and across them

    def sentences(self) -> list[str]:
        said = []
        if self.resonances_moved:
            shift = self.resonance_shift_percent
            said.append(f"All resonances have moved{'' if shift is None else f' by about {shift:+.2f} %'}.")
        faults = {"dead": self.dead, "stuck": self.stuck, "detuned": self.detuned}
        said += [f"Now {fault}: {name_places(places)}." for fault, places in faults.items() if places]
        if self.cable_phases_deg and self.cable_gains_db:
            each = zip(self.cable_phases_deg, self.cable_gains_db, strict=True)
            listed = "; ".join(f"microstrip {k} by {deg:+.0f}°, {db:+.1f} dB" for k, (deg, db) in enumerate(each))
            said.append(f"The cables' phases and gains have moved between the outputs: {listed}.")
        if self.probe_moved_deg:
            said.append(
                "The probe antenna seems to have moved by {:+.1f}° along the microstrips and {:+.1f}° across them, "
                "which is no change of the array.".format(*self.probe_moved_deg)
            )
        return said


def changes_in(found: Explanation, baseline: Baseline, patterns: Patterns, frequencies_hz: np.ndarray) -> Changes:
    """`patterns` are the sweeps that it explains."""

    def places(kind: str) -> tuple[Place, ...]:
        kinds = {element: fault if isinstance(fault, str) else "stuck" for element, fault in found.faults.items()}
        return tuple(baseline.place(element) for element in sorted(kinds) if kinds[element] == kind)

    moved, gains = "resonances" in found.values, cable_gains(found)
    along, across = np.degrees(np.arcsin(found.tilt.clip(-1, 1))).tolist()
    return Changes(
        moved,
        _shift_percent(found, patterns, frequencies_hz / baseline.bench.array.frequency - 1) if moved else None,
        places("dead"),
        places("stuck"),
        places("detuned"),
        tuple(np.angle(gains, deg=True).tolist()) if found.cables else None,
        tuple((20 * np.log10(abs(gains) + 1e-9)).tolist()) if found.cables else None,
        (along, across) if found.tilt.any() else None,
    )


def cable_gains(found: Explanation) -> np.ndarray:
    """[O] over that of the output which is nearest to all others."""
    gains = found.gains
    typical = gains[np.lexsort((-abs(gains), abs(gains[:, None] - gains).sum(0)))[0]]
    return gains / typical if typical else np.ones(len(gains))


def _shift_percent(found: Explanation, patterns: Patterns, detunings: np.ndarray) -> float | None:
    """To sweep higher is to lower every resonance, so the sweep itself gives the scale."""
    points = [int(abs(detunings - side * _BESIDE).argmin()) for side in (-1, 1)]
    if points[0] == points[1]:
        points = [max(points[0] - 1, 0), min(points[0] + 1, len(detunings) - 1)]
    beside = (with_common_changes(replace(found.evidence, s21=patterns.s21[..., at], unmodelled=0.0)) for at in points)
    low, high = (each.values["resonances"][0] for each in beside)
    if abs(high - low) < 0.05:
        return None
    return float(-100 * (found.values["resonances"][0] / (high - low)).real * np.ptp(detunings[points]))
