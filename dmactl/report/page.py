"""report.html: one self-contained page that shows a run."""

import math
from datetime import datetime
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from dmactl.control import REPORT_NAME
from dmactl.csi import describe_receivers, heard_link
from dmactl.model import Design, Statistics, describe_rates, uniform_covariances
from dmactl.optimize import predict
from dmactl.report import charts
from dmactl.report.band_figure import band_charts
from dmactl.report.levels import level_facts
from dmactl.report.svg import series_colour
from dmactl.run_store import Cycle, Run, describe_state, newest_cycles, newest_events, newest_fit, totals, trend
from dmactl.settings import Bench, override
from dmactl.store import atomic_write

_MOST_POINTS = 400
_FAILURES_SHOWN, _EVENTS_SHOWN = 8, 12
_UNIFORM_CODES = 24  # from which the best uniform bias is chosen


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
        "levels": level_facts(run, bench),
        "group": group,
        "series": [name for key, name in charts.EE_SERIES.items() if any(point[key] is not None for point in points)],
        "ee_chart": charts.ee_over_time(points, sums.cycles),
        "failures": newest_cycles(run, _FAILURES_SHOWN, ("failed",))[::-1],
        "events": newest_events(run, _EVENTS_SHOWN)[::-1],
        "stages": {stage: seconds * 1e3 for stage, seconds in sums.mean_timings_s.items()},
    }
    # The cycle is read first: once it exists, so do a design and statistics, even while the run is being written.
    latest, design, statistics = newest_cycles(run, 1, ("applied", "kept")), run.design(), run.statistics()
    if not latest or design is None or statistics is None:
        return facts | {"latest": None}
    fit, combiner = newest_fit(run) or latest[0], run.calibration.combiner(np.asarray(design.codes))
    # An adaptive run seldom fits, and what its estimator warned of holds until the next time.
    warnings = {text: cycle.index for cycle in (fit, latest[0]) for text in cycle.warnings}
    return facts | {
        "latest": latest[0],
        "warnings": warnings,
        "receivers": describe_receivers(fit.figures),
        "rates": describe_rates(latest[0].figures, "measured"),
        "model": run.calibration.kind,
        "baselines": _baselines(latest[0], fit, run, statistics, bench),
        "bias_map": charts.bias_map(np.asarray(design.codes), bench.array),
        "weights_plane": charts.weights_plane(design.weights, run.calibration),
        "beam_patterns": charts.beam_patterns(combiner, bench.array),
        "band_charts": band_charts(design.band),
        "mode_gains": charts.mode_gain_maps(statistics),
        "mode_gain_scale": charts.mode_gain_scale(),
        "modes": min(charts.MODES_SHOWN, design.weights.size),
        "power": _power_breakdown_w(design, bench),
    }


def _baselines(latest: Cycle, fit: Cycle, run: Run, statistics: Statistics, bench: Bench) -> dict[str, float]:
    """Mbit/J of the design and of settings that need no controller, each labelled with how it is known."""
    figures = {
        "The genie's design (true)": latest.genie_ee,
        "This design (measured)": latest.measured_ee,
        "Random codes (measured)": fit.random_ee,
        "Best uniform bias (true)": latest.uniform_ee,
        "Parked at the safe bias (true)": latest.untuned_ee,
    }
    if latest.measured_ee is None:
        figures = {"This design (predicted)": latest.predicted_ee} | figures
    if latest.uniform_ee is None:
        model, even = run.calibration, uniform_covariances(bench.system)
        figures["Best uniform bias (predicted)"] = max(
            predict(statistics, np.full(bench.array.shape, code), even, heard_link(fit.figures, bench.system), model).ee
            for code in model.coarse_codes(_UNIFORM_CODES)
        )
    return {label: ee for label, ee in figures.items() if ee is not None}


def _power_breakdown_w(design: Design, bench: Bench) -> dict[str, float]:
    radiated = np.trace(design.covariances, axis1=-2, axis2=-1).real
    return {
        "Station": bench.power.station_circuit,
        "RF chains": bench.array.outputs * bench.power.rf_chain,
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
