"""A run against time, for the page and for `dmactl show`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from dmactl.report.plot import Plot, round_values
from dmactl.run_store import ChannelChange, Run, RunClock, duration, newest_cycles, trend
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EE_SERIES = {f"{name}_ee": name for name in ("measured", "delivered", "predicted", "true", "genie", "untuned")}
_LANES = "changed", "sounded", "applied", "failed", "events"
_MOST_POINTS, _MOST_DOTS, _MOST_TICKS = 300, 60, 8
_ERRORS = 1.96  # 95 %
_PAUSE_SHARE = 0.05  # of the running time: the widest that a pause between two launches is drawn
_STEPS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 10800, 21600, 43200)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each point is `group` cycles or fewer, of one launch."""

    points: Sequence[Mapping[str, Any]]
    group: int
    clock: RunClock
    level_unit: str | None  # of a run that tunes from one number
    spans: np.ndarray  # [launches,2] on the run's clock
    places: np.ndarray  # the same on the axis, where long pauses are shortened

    @classmethod
    def of(cls, run: Run, cycles: int) -> "Timeline":
        clock, group = RunClock.of(run), max(math.ceil(cycles / _MOST_POINTS), 1)
        points, good = trend(run, group, virtual=clock.virtual), newest_cycles(run, 1, ("applied", "kept"))
        launches = [list(each) for _, each in groupby(points, lambda point: point["launch"])]
        spans = np.array([(each[0]["began"], each[-1]["ended"]) for each in launches] or [(0.0, 1.0)])
        spans = np.maximum.accumulate(spans.ravel()).reshape(-1, 2)  # the computer's clock may have been set back
        steps = np.diff(spans.ravel(), prepend=spans[0, 0])
        steps[::2] = steps[::2].clip(max=_PAUSE_SHARE * steps[1::2].sum())
        unit = good[0].figures.get("level_unit") if good else None
        return cls(points, group, clock, unit, spans, steps.cumsum().reshape(-1, 2))

    def place(self, seconds: ArrayLike) -> np.ndarray:
        return np.asarray(np.interp(np.asarray(seconds, float), self.spans.ravel(), self.places.ravel()))

    def column(self, key: str) -> np.ndarray:
        return np.array([point[key] for point in self.points], float)

    @property
    def series(self) -> dict[str, np.ndarray]:
        """Those that the run has, by name."""
        keys = {"level_db": "measured"} if self.level_unit else _EE_SERIES
        return {name: values for key, name in keys.items() if not np.isnan(values := self.column(key)).all()}

    @property
    def margin(self) -> np.ndarray:
        """Half the 95 % interval of what was measured."""
        return _ERRORS * np.sqrt(self.column("level_variance" if self.level_unit else "variance"))

    @property
    def axis_name(self) -> str:
        day = "" if self.clock.virtual else f"{datetime.fromtimestamp(self.spans[0, 0]):%Y-%m-%d}"
        return f"time of day, from {day}" if day else "the twin's virtual time"

    def ticks(self) -> list[tuple[float, str]]:
        rough = self.places[-1, 1] / _MOST_TICKS
        step = next((step for step in _STEPS_S if step >= rough), 86400 * math.ceil(rough / 86400))
        step, ticks = step if self.clock.virtual else max(step, 1), [(-math.inf, "")]
        days = not self.clock.virtual and len({datetime.fromtimestamp(at).date() for at in self.spans.ravel()}) > 1
        layout = "%b %d" if step >= 86400 else "%a " * days + ("%H:%M" if step >= 60 else "%H:%M:%S")
        unit_s, unit = (3600, "h") if step >= 3600 else (60, "min") if step >= 60 else (1, "s")
        for first, last in self.spans:
            local = datetime.fromtimestamp(first).astimezone().utcoffset() if not self.clock.virtual else None
            offset = local.total_seconds() if local else 0
            for at in step * np.arange(math.ceil((first + offset) / step), (last + offset) / step) - offset:
                name = f"{at / unit_s:zg} {unit}" if self.clock.virtual else f"{datetime.fromtimestamp(at):{layout}}"
                if (x := float(self.place(at))) - ticks[-1][0] > 0.95 * step:
                    ticks.append((x, name))
        return ticks[1:] or [(0.0, self.clock.named(self.spans[0, 0]))]

    def broken(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y of a line through each point's value, which breaks where the run paused."""
        xs, pauses = self.place(self.column("at")), np.flatnonzero(np.diff(self.column("launch"))) + 1
        return np.insert(xs, pauses, xs[pauses]), np.insert(values, pauses, np.nan)


def timeline_chart(timeline: Timeline, changes: Sequence[ChannelChange]) -> Markup:
    """EE or level, above a lane for each kind of happening."""
    series, margin, xs = timeline.series, timeline.margin, timeline.place(timeline.column("at"))
    measured = series.get("measured", np.full(len(xs), np.nan))
    fallen = np.array([change.fallen for change in changes], float)
    known = np.concatenate([measured + margin, measured - margin, fallen, *series.values()])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    levels = round_values(known.min(), known.max(), 6, 1) if timeline.level_unit else round_values(0, known.max(), 6)
    plot = Plot((0, timeline.places[-1, 1]), levels)
    for change in changes:
        first, last = timeline.place([change.at, change.at + (change.recovery_s or 0)])
        plot.shade(first, last, "changed")
    for first, last in timeline.places.ravel()[1:-1].reshape(-1, 2):
        plot.shade(first, last, "paused")
    plot.band(*timeline.broken(measured - margin), timeline.broken(measured + margin)[1], "measured")
    falls = timeline.place([change.at for change in changes])
    for name, values in reversed(series.items()):
        x, y = timeline.broken(values)
        if name == "measured":  # through the old design's last value, or the line would hide the fall
            seen = ~np.isnan(fallen)
            before = np.searchsorted(x, falls[seen] + 1e-6)
            x, y = np.insert(x, before, falls[seen]), np.insert(y, before, fallen[seen])
        plot.curve(x, y, css=f"series {name}")
    if len(xs) <= _MOST_DOTS:
        plot.dots(xs, measured, "measured")
    plot.dots(falls, fallen, "changed")
    for lane in _LANES:
        if lane != "events" or timeline.column(lane).any():
            plot.lane(lane, timeline.place(timeline.column("began"))[timeline.column(lane) > 0], lane)
    for number, x in enumerate(xs):
        there = {name: each[number] for name, each in series.items()}
        plot.readout(x, _readout(timeline, timeline.points[number], there, margin[number] / _ERRORS))
    label = "Level against time" if timeline.level_unit else "Energy efficiency against time"
    return plot.drawn(label, timeline.ticks(), timeline.axis_name, timeline.level_unit or "Mbit/J")


def _readout(timeline: Timeline, point: Mapping[str, Any], values: Mapping[str, float], error: float) -> str:
    one, layout = point["first"] == point["last"], ".1f" if timeline.level_unit else "#.4g"
    cycles = f"cycle {point['first']}" if one else f"mean of cycles {point['first']} to {point['last']}"
    figures = [
        f"{name} {value:{layout}}" + f" ± {error:#.2g}" * (name == "measured" and not math.isnan(error))
        for name, value in values.items()
        if not math.isnan(value)
    ]
    marks = [lane if one and lane != "events" else f"{point[lane]} {lane}" for lane in _LANES if point[lane]]
    said = f"{cycles}, from {timeline.clock.named(point['began'])}", ", ".join(figures), ", ".join(marks)
    return " · ".join(filter(None, said))


def draw_run(timeline: Timeline, changes: Iterable[ChannelChange], title: str) -> "Figure":
    figure, unit = new_figure(9, 5), timeline.level_unit
    axes = figure.subplots()
    for name, values in timeline.series.items():
        if name == "measured":
            errors = timeline.broken(timeline.margin)[1]
            axes.errorbar(*timeline.broken(values), errors, fmt=".-", elinewidth=0.7, label="Measured, 95 %", zorder=3)
        else:
            axes.plot(*timeline.broken(values), ".-", markersize=2, linewidth=0.8, label=name.capitalize())
    for number, change in enumerate(changes):
        span = timeline.place([change.at, change.at + (change.recovery_s or 0)])
        axes.axvspan(*span, color="tab:pink", alpha=0.3, label=None if number else "Change, and recovery")
    if (failed := timeline.column("failed") > 0).any():
        xs = timeline.place(timeline.column("began"))[failed]
        axes.plot(xs, np.full(len(xs), 0.02), "rx", transform=axes.get_xaxis_transform(), label="Failed")
    if timeline.points:
        axes.set_xticks(*zip(*timeline.ticks(), strict=True))
        axes.set_xlabel(timeline.axis_name[0].upper() + timeline.axis_name[1:])
        figure.legend(loc="outside right center", frameon=False)
        title += f": {timeline.points[-1]['last'] + 1} cycles in {duration(np.diff(timeline.spans).sum())}"
    axes.set_title(title, parse_math=False)
    axes.set_ylabel(f"Level ({unit})" if unit else "EE (Mbit/J)")
    axes.grid(alpha=0.3)
    return figure
