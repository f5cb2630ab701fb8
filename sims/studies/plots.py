"""A study's figure: for each panel, the mean over drops and its band."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmactl.errors import warn
from dmactl.sims.studies.declaration import Panel, Row, Study
from dmactl.store import new_figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
_DASHES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
_MOST_TICKS = 12
_LEGEND_WIDTH = 76  # characters

# (colour, dashes) -> x -> y in each drop
Lines = dict[tuple[Any, Any], dict[Any, list[float]]]


class _Styles:
    """Gives each value of a column a look, which it keeps in every panel."""

    def __init__(self) -> None:
        self._order: dict[tuple[Any, ...], dict[Any, int]] = defaultdict(dict)

    def pick(self, styles: tuple[Any, ...], column: str | None, value: Any) -> Any:
        order = self._order[styles, column]
        return styles[order.setdefault(value, len(order)) % len(styles)]


def mean_and_band(values: Sequence[float], *, from_file: bool = False) -> tuple[float, float, float]:
    """(mean, low, high): Student's 95 % interval over independent drops.

    The drops of one file share their snapshots, so an interval would shrink without cause. They get their range.
    """
    from scipy.special import stdtrit

    mean = float(np.mean(values))
    if from_file or len(values) < 2:
        return mean, min(values), max(values)
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(len(values)))
    return mean, mean - half, mean + half


def draw_study(study: Study, rows: list[Row], *, drops: int, from_file: bool, quick: bool) -> Any:
    """A matplotlib figure, made without pyplot so that it needs no display."""
    from matplotlib import rc_context

    across = min(2, len(study.panels))
    down = math.ceil(len(study.panels) / across)
    good = [row for row in rows if not row["error"]]
    styles = _Styles()
    scales: dict[str, Any] = {}  # panels of one quantity share its axis, so that they can be compared by eye
    with rc_context({"text.parse_math": False, "font.size": 9}):
        figure = new_figure(max(7, 5.2 * across), 4.1 * down + 0.5)
        for place, panel in enumerate(study.panels, 1):
            axes = figure.add_subplot(down, across, place, sharey=scales.get(panel.y))
            scales[panel.y] = axes
            _draw_panel(axes, panel, _lines(panel, good), styles, from_file)
        figure.suptitle(study.title + (" (quick run)" if quick else ""), fontweight="bold")
        figure.supxlabel(_caption(drops, from_file, len(rows) - len(good)), fontsize=8)
    return figure


def _caption(drops: int, from_file: bool, failed: int) -> str:
    if from_file:
        caption = f"Mean and range over {drops} splits of one channel file. The bands do not cover other places."
    else:
        caption = f"Mean and 95 % confidence band over {drops} drops of 3GPP TR 38.901 UMa NLoS."
    if drops == 1:
        caption = f"One drop of {'a channel file' if from_file else '3GPP TR 38.901 UMa NLoS'}, so no bands."
    return caption + (f"\n{failed} points failed and are missing here: see results.csv." if failed else "")


def _lines(panel: Panel, rows: list[Row]) -> Lines:
    lines: Lines = defaultdict(lambda: defaultdict(list))
    named = filter(None, (panel.x, panel.y, panel.colour, panel.dashes, *panel.where))
    if rows and (unknown := [column for column in named if column not in rows[0]]):
        warn(f"a panel is empty, because no row has the column '{unknown[0]}'.")
        return lines
    allowed = {column: value if isinstance(value, tuple | list) else [value] for column, value in panel.where.items()}
    for row in rows:
        if isinstance(row[panel.y], int | float) and all(row[column] in allowed[column] for column in allowed):
            lines[row.get(panel.colour or ""), row.get(panel.dashes or "")][row[panel.x]].append(row[panel.y])
    return lines


def _draw_panel(axes: Any, panel: Panel, lines: Lines, styles: _Styles, from_file: bool) -> None:
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(alpha=0.25)
    colours = {colour: styles.pick(_COLOURS, panel.colour, colour) for colour, _ in lines}
    dashes = {dash: styles.pick(_DASHES, panel.dashes, dash) for _, dash in lines}
    for (colour, dash), values in lines.items():
        _draw_line(axes, values, colours[colour], dashes[dash], from_file)
    ticks = list({x: None for values in lines.values() for x in values if x is not None})
    if ticks and all(isinstance(x, int | float) for x in ticks):
        if panel.log_x and min(ticks) > 0:
            axes.set_xscale("log")
            axes.minorticks_off()
        if len(ticks) <= _MOST_TICKS:
            axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
    _draw_legend(axes, panel, colours, dashes)


def _draw_line(axes: Any, values: dict[Any, list[float]], colour: str, dash: tuple[str, str], from_file: bool) -> None:
    line = {"color": colour, "linestyle": dash[0], "linewidth": 1.3}
    band = {"color": colour, "alpha": 0.12, "linewidth": 0}
    if None in values:
        mean, low, high = mean_and_band(values[None], from_file=from_file)
        axes.axhline(mean, **line)
        axes.axhspan(low, high, **band)
    if xs := sorted((x for x in values if x is not None), key=lambda x: 0 if isinstance(x, str) else x):
        means, lows, highs = np.transpose([mean_and_band(values[x], from_file=from_file) for x in xs])
        axes.plot(xs, means, marker=dash[1], markersize=3, **line)
        axes.fill_between(xs, lows, highs, **band)


def _draw_legend(axes: Any, panel: Panel, colours: dict[Any, str], dashes: dict[Any, Any]) -> None:
    """Colours and dashes are explained apart, below the plot, where they hide nothing."""
    from matplotlib.lines import Line2D

    def label(column: str | None, value: Any) -> str:
        return value if isinstance(value, str) else f"{column} = {value:g}"

    entries = [
        Line2D([], [], color=colour, linewidth=4, label=label(panel.colour, value))
        for value, colour in colours.items()
        if value is not None
    ] + [
        Line2D([], [], color="0.3", linestyle=line, marker=marker, markersize=3, label=label(panel.dashes, value))
        for value, (line, marker) in dashes.items()
        if value is not None
    ]
    if entries:
        columns = max(1, _LEGEND_WIDTH // (max(len(str(entry.get_label())) for entry in entries) + 7))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": columns}
        axes.legend(handles=entries, frameon=False, fontsize=8, handlelength=2.6, columnspacing=1.2, **place)
