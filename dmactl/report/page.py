"""report.html: one self-contained page that shows a run."""

import math
from datetime import datetime
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from dmactl.control import REPORT_NAME, Run, describe_state, newest_cycles, totals, trend
from dmactl.core import Bench, Design, override
from dmactl.formats import atomic_write
from dmactl.report import charts
from dmactl.report.svg import series_colour

_MOST_POINTS = 400
_FAILURES_SHOWN = 8


def write_report(folder: str | PathLike[str]) -> Path:
    """Write the run's report.html, and return its path. While the run goes on, the page reloads itself."""
    run = Run(folder)
    page = _template().render(_facts(run))
    path = run.folder / REPORT_NAME
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))
    return path


def _facts(run: Run) -> dict[str, Any]:
    running, start, sums = run.running, run.starts[-1], totals(run)
    # Only the sections that the page shows, and no back end's own keys: its plug-in may not be installed here.
    shown = {section: start.bench[section] for section in ("array", "link", "power", "schedule")}
    bench = Bench.model_validate(override(shown, {"array.backend": "sim"}))
    group = max(math.ceil(sums.cycles / _MOST_POINTS), 1)
    points = trend(run, group)
    facts = {
        "name": run.folder.resolve().name,
        "running": running,
        "in_doubt": not running and start.left_array in (None, "unknown"),
        "state": describe_state(run),
        "written": datetime.now().astimezone(),
        "seed": run.seed,
        "start": start,
        "bench": bench,
        "sums": sums,
        "group": group,
        "series": [name for key, name in charts.EE_SERIES.items() if any(point[key] is not None for point in points)],
        "ee_chart": charts.ee_over_time(points, sums.cycles),
        "failures": newest_cycles(run, _FAILURES_SHOWN, ("failed",))[::-1],
        "stages": {stage: seconds * 1e3 for stage, seconds in sums.mean_timings_s.items()},
    }
    # The cycle is read first: once it exists, so do a design and statistics, even while the run is being written.
    latest, design, statistics = newest_cycles(run, 1, ("applied", "kept")), run.design(), run.statistics()
    if not latest or design is None or statistics is None:
        return facts | {"latest": None}
    return facts | {
        "latest": latest[0],
        "bias_map": charts.bias_map(np.asarray(design.codes), bench.array),
        "weights_plane": charts.weights_plane(design.weights, run.calibration),
        "beam_patterns": charts.beam_patterns(design.weights, bench.array),
        "coupling": charts.coupling_matrices(statistics),
        "coupling_scale": charts.coupling_scale(),
        "modes": min(charts.MODES_SHOWN, design.weights.size),
        "power": _power_breakdown_w(design, bench),
    }


def _power_breakdown_w(design: Design, bench: Bench) -> dict[str, float]:
    radiated = np.trace(design.covariances, axis1=-2, axis2=-1).real
    return {
        "Station": bench.power.station_circuit,
        "RF chains": bench.array.microstrips * bench.power.rf_chain,
        "Users' circuits": float(np.mean(bench.power.user_circuit)) * bench.link.users,
        "Amplifier loss": float((radiated / bench.system.amplifier_efficiency - radiated).sum()),
        "Radiated": float(radiated.sum()),
    }


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dmactl.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["moment"] = lambda seconds: f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
    environment.filters["figure"] = lambda value: f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
    environment.globals["series_colour"] = series_colour
    return environment.get_template("report.html")
