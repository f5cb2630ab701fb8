"""The page's chart of a tuning from one number."""

import numpy as np
from markupsafe import Markup

from dmactl.report.plot import Plot, round_values

_MOST_DOTS = 600
_ROLES = {"best": "the best pattern so far", "check": "a check in turns"}


def gain_against_readings(db: np.ndarray, roles: np.ndarray, found_db: float | None) -> Markup | None:
    """Every reading as a dot, and a line through those of the best pattern at each stage. None without a number."""
    gains = np.where(np.isin(roles, ("lag", "discarded")), np.nan, db - (found_db or 0))
    known = np.flatnonzero(np.isfinite(gains))
    if not len(known):
        return None
    plot = Plot((0, len(db)), round_values(gains[known].min(), gains[known].max(), 6, 1))
    shown = known[(roles[known] == "best") | (np.arange(len(known)) % (1 + len(known) // _MOST_DOTS) == 0)]
    checks, best = roles[shown] == "check", known[roles[known] == "best"]
    probes = shown[~checks & (roles[shown] != "best")]
    plot.dots(probes + 1, gains[probes], "probe", 2)
    plot.dots(shown[checks] + 1, gains[shown[checks]], "applied", 2.5)
    plot.curve(best + 1, gains[best], css="series measured")
    plot.dots(best + 1, gains[best], "measured", 2.5)
    for at in shown:
        plot.readout(at + 1, f"reading {at + 1} · {gains[at]:+.1f} dB · {_ROLES.get(roles[at], 'a probe')}")
    ticks = [(x, f"{x:,.0f}") for x in round_values(0, len(db), 8, 1) if x <= len(db)]
    up = "level (dB)" if found_db is None else "dB over the pattern found"
    return plot.drawn("Gain against readings", ticks, "readings", up)
