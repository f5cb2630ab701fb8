"""report.html: one self-contained page that shows a run."""

import base64
import hashlib
import time
from datetime import datetime
from functools import cache
from importlib.resources import files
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
from dmactl.report.levels import gain_against_readings
from dmactl.report.svg import ramp, series_colour
from dmactl.report.timeline import Timeline, timeline_chart
from dmactl.run_store import (
    SILENT,
    SILENT_AFTER_S,
    Cycle,
    Run,
    channel_changes,
    condition,
    cycles_by_index,
    describe_progress,
    duration,
    happenings,
    newest_cycles,
    newest_fit,
    totals,
)
from dmactl.settings import Bench, override
from dmactl.store import atomic_write

_LISTED = 30  # of each kind of happening
_UNIFORM_CODES = 24  # from which the best uniform bias is chosen
_UNSTAMPED = 'data-written=""'


def write_report(folder: str | PathLike[str]) -> Path:
    """Write the run's report.html, and return its path. An open page follows the run, and notices if it dies."""
    run = Run(folder)
    return write_page(run.folder, render(run))


def render(run: Run) -> str:
    """The page, without the time of its writing."""
    return _template().render(_facts(run))


def write_page(folder: Path, page: str) -> Path:
    """With the present time in it, which is a run's sign of life."""
    with atomic_write(folder / REPORT_NAME) as file:
        file.write(page.replace(_UNSTAMPED, f'data-written="{time.time():.3f}"', 1).encode("utf-8", "replace"))
    return folder / REPORT_NAME


def _facts(run: Run) -> dict[str, Any]:
    state, start, sums = condition(run), run.starts[-1], totals(run)
    # Only the sections that the page shows, and no back end's own keys: its plug-in may not be installed here.
    shown = {section: start.bench[section] for section in ("array", "link", "power", "schedule")}
    bench = Bench.model_validate(override(shown, {"array.backend": "sim"}))
    timeline, changes = Timeline.of(run, sums.cycles), channel_changes(run, _LISTED)
    listed = happenings(run, changes, _LISTED)
    facts = {
        "name": run.folder.resolve().name,
        "state": state,
        "progress": describe_progress(run),
        "drawn": datetime.now().astimezone(),
        "seed": run.seed,
        "start": start,
        "bench": bench,
        "sums": sums,
        "timeline": timeline,
        "chart": timeline_chart(timeline, changes) if timeline.points else None,
        "changes": changes,
        "happenings": listed,
        "listed": _LISTED,
        "cycles": cycles_by_index(run, (each.cycle for each in listed)),
        "stages": {stage: seconds * 1e3 for stage, seconds in sums.mean_timings_s.items()},
    }
    # The cycle is read first: once it exists, so does a design, even while the run is being written.
    good, design = newest_cycles(run, 1, ("applied", "kept")), run.design()
    if not good or design is None:
        return facts | {"latest": None, "warnings": {}}
    latest, fit = good[0], newest_fit(run) or good[0]
    # An adaptive run seldom fits, and what its estimator warned of holds until the next time.
    facts |= {"latest": latest, "fit": fit, "warnings": {text: c.index for c in (fit, latest) for text in c.warnings}}
    facts["bias_table"] = charts.bias_table(np.asarray(design.codes), bench.array)
    if not timeline.level_unit:
        return facts | _beam_facts(run, design, bench) | _channel_facts(run, latest, fit, design, bench)
    readings = run.readings(fit.index)
    chart = readings and gain_against_readings(readings["level_db"], readings["role"], fit.figures.get("found_db"))
    # Without a calibration, nothing is known of what the codes do.
    return facts | {"gain_chart": chart} | (_beam_facts(run, design, bench) if start.bench["calibration"] else {})


def _beam_facts(run: Run, design: Design, bench: Bench) -> dict[str, Any]:
    array, model, codes = bench.array, run.calibration, np.asarray(design.codes)
    if not np.isin(codes, model.codes).all():  # a pattern that was found on the array
        return {}
    combiner, spans_strips = model.combiner(codes), array.outputs < array.microstrips
    return {
        "model": model.kind,
        "beams": charts.beams(combiner, array),
        "strongest": charts.strongest_direction(combiner[0], array) if spans_strips else None,
        "weights_plane": charts.weights_plane(design.weights, model),
    }


def _channel_facts(run: Run, latest: Cycle, fit: Cycle, design: Design, bench: Bench) -> dict[str, Any]:
    statistics = run.statistics()  # there are none between a change of calibration and the next fit
    return {
        "receivers": describe_receivers(fit.figures),
        "rates": describe_rates(latest.figures, "measured"),
        "baselines": _baselines(latest, fit, run, statistics, bench),
        "band_charts": charts.band_charts(design.band),
        "mode_gains": statistics and charts.mode_gain_maps(statistics),
        "modes": min(charts.MODES_SHOWN, design.weights.size),
        "power": _power_breakdown_w(design, bench),
    }


def _baselines(latest: Cycle, fit: Cycle, run: Run, statistics: Statistics | None, bench: Bench) -> dict[str, float]:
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
    if latest.uniform_ee is None and statistics is not None:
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
        lstrip_blocks=True,
    )
    environment.filters["moment"] = lambda seconds: f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
    environment.filters["figure"] = lambda value: f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
    environment.filters["duration"] = duration
    # The page's policy lets this one script run, and no other.
    script = (files("dmactl.report") / "templates/report.js").read_text(encoding="utf-8")
    environment.globals |= {
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "silent": SILENT,
        "silent_after_s": SILENT_AFTER_S,
        "series_colour": series_colour,
        "ramp": ", ".join(map(ramp, np.linspace(0, 1, 5))),
        "range_db": charts.RANGE_DB,
    }
    return environment.get_template("report.html")
