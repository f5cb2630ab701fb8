"""What the page shows of a run that tunes from one number."""

from collections.abc import Callable
from typing import Any

import numpy as np
from markupsafe import Markup

from dmactl.report import charts
from dmactl.report.svg import curve, line, picture, tag, text, ticks
from dmactl.run_store import Cycle, Run, newest_cycles, newest_fit
from dmactl.settings import Bench

_LEFT, _RIGHT, _TOP, _BOTTOM = 78, 1128, 14, 286
_MOST_CYCLES, _MOST_DOTS = 400, 2000


def level_facts(run: Run, bench: Bench) -> dict[str, Any] | None:
    """None for any other run, and before the first design."""
    cycles, design = newest_cycles(run, _MOST_CYCLES, ("applied", "kept")), run.design()
    if not cycles or "level_unit" not in cycles[-1].figures or design is None:
        return None
    tuning = newest_fit(run) or cycles[-1]
    readings, found_db = run.readings(tuning.index), tuning.figures.get("found_db")
    return {
        "latest": cycles[-1],
        "tuning": tuning,
        "warnings": {warning: cycle.index for cycle in (tuning, cycles[-1]) for warning in cycle.warnings},
        "gain_chart": readings and gain_against_readings(readings["level_db"], readings["role"], found_db),
        "level_chart": len(cycles) > 1 and level_over_time(cycles),
        "bias_map": charts.bias_map(np.asarray(design.codes), bench.array),
    }


def gain_against_readings(db: np.ndarray, roles: np.ndarray, found_db: float | None) -> Markup:
    """Every reading as a dot, and a line through those of the best pattern at each stage."""
    gains, numbers = (
        np.where(np.isin(roles, ("lag", "discarded")), np.nan, db - (found_db or 0)),
        np.arange(len(db)) + 1,
    )
    label = "level (dB)" if found_db is None else "dB over the pattern found"
    parts, across, up = _frame(numbers, gains, "readings", label)
    for at in np.flatnonzero(~np.isnan(gains))[:: 1 + len(db) // _MOST_DOTS]:
        css = "dot genie" if roles[at] == "check" else "dot untuned"
        parts.append(tag("circle", cx=across(numbers[at]), cy=up(gains[at]), r=2.5, css=css))
    best = (roles == "best") & ~np.isnan(gains)
    parts.append(curve(across(numbers[best]), up(gains[best]), css="series measured"))
    return picture(1140, 334, "Gain against readings", parts)


def level_over_time(cycles: list[Cycle]) -> Markup:
    indices, db = np.array([(cycle.index, cycle.figures["level_db"]) for cycle in cycles], float).T
    parts, across, up = _frame(indices, db, "cycle", cycles[-1].figures["level_unit"])
    parts.append(curve(across(indices), up(db), css="series measured"))
    tuned = (across(cycle.index) for cycle in cycles if cycle.full_sounding)
    parts += [line(x, _BOTTOM - 10, x, _BOTTOM, "event applied") for x in tuned]
    return picture(1140, 334, "Level by cycle", parts)


def _frame(
    xs: np.ndarray, db: np.ndarray, x_label: str, y_label: str
) -> tuple[list[Markup], Callable[[Any], Any], Callable[[Any], Any]]:
    """Axes that hold these points, and the functions that place one."""
    db = db[~np.isnan(db)] if not np.isnan(db).all() else np.zeros(1)
    lowest, first, last = 5 * np.floor(db.min() / 5), xs[0] - xs[0] % 10, xs[-1]
    levels = lowest + ticks(db.max() - lowest, 7, 1)

    def across(x: Any) -> Any:
        return _LEFT + (_RIGHT - _LEFT) * (x - first) / max(last - first, 1)

    def up(value: Any) -> Any:
        return _BOTTOM - (_BOTTOM - _TOP) * (value - lowest) / (levels[-1] - lowest)

    parts = [
        text(-(_TOP + _BOTTOM) / 2, 18, y_label, transform="rotate(-90)"),
        text((_LEFT + _RIGHT) / 2, 324, x_label),
    ]
    for level in levels:
        parts += [line(_LEFT, up(level), _RIGHT, up(level)), text(_LEFT - 10, up(level), f"{level:g}", "end")]
    parts += [text(across(x), 302, f"{x:,.0f}") for x in first + ticks(last - first, 10, 1) if x <= last]
    return parts, across, up
