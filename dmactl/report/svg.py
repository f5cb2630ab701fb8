"""Inline SVG primitives for the report. Drawing by hand takes milliseconds, so a running loop can afford it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from markupsafe import Markup, escape

_RAMP = np.array([(22, 32, 74), (36, 94, 150), (35, 158, 158), (150, 205, 112), (252, 232, 110)])


def tag(name: str, content: str | Iterable[str] = (), /, **attributes: object) -> Markup:
    """An element. Text and attribute values are escaped; `css` is its class and `_` in a name is `-`."""
    pairs = "".join(
        f' {"class" if key == "css" else key.replace("_", "-")}="{escape(_short(value))}"'
        for key, value in attributes.items()
    )
    inner = escape(content) if isinstance(content, str) else Markup().join(content)
    return Markup(f"<{name}{pairs}>{inner}</{name}>")


def picture(width: float, height: float, label: str, parts: Iterable[str]) -> Markup:
    return tag("svg", parts, viewBox=f"0 0 {width:g} {height:g}", role="img", aria_label=label)


def text(x: float | str, y: float, content: str, anchor: str = "middle", **attributes: object) -> Markup:
    return tag("text", content, x=x, y=y, text_anchor=anchor, dominant_baseline="central", **attributes)


def line(x1: float, y1: float, x2: float, y2: float, css: str = "grid", **attributes: object) -> Markup:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, css=css, **attributes)


def curve(xs: Sequence[float] | np.ndarray, ys: Sequence[float] | np.ndarray, **attributes: object) -> Markup:
    """A line that breaks at NaN. A lone point shows as a dot."""
    steps, drawing = [], False
    for x, y in zip(xs, ys, strict=True):
        if not math.isnan(y):
            steps.append(f"L{x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0")
        drawing = not math.isnan(y)
    return tag("path", d="".join(steps), fill="none", stroke_linecap="round", stroke_linejoin="round", **attributes)


def band(xs: np.ndarray, lows: np.ndarray, highs: np.ndarray, **attributes: object) -> Markup:
    """The area between two lines, which breaks at NaN. A lone point shows as a bar."""
    known, outlines = np.flatnonzero(~np.isnan(lows)), []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        corners = (*zip(xs[run], highs[run], strict=True), *zip(xs[run[::-1]], lows[run[::-1]], strict=True))
        outlines.append("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in corners) + "z")
    return tag("path", d="".join(outlines), **attributes)


def ramp(share: float) -> str:
    """Dark blue at 0 to yellow at 1, rising in lightness."""
    stops = np.linspace(0, 1, len(_RAMP))
    return "#" + "".join(f"{round(np.interp(share, stops, channel)):02x}" for channel in _RAMP.T)


def ink_on(share: float) -> str:
    """Black or white, whichever has a contrast of 4.5 or more on the ramp there."""
    return "#000" if share > 0.379 else "#fff"


def series_colour(index: int, count: int) -> str:
    """One of `count` different hues, which show on a light page and on a dark one. Neighbours differ in lightness."""
    return f"oklch({(56, 70)[index % 2]}% 0.16 {(255 + 360 * index / count) % 360:.0f})"


def _short(value: object) -> object:
    return f"{value:.1f}" if isinstance(value, float) else value
