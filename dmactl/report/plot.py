"""A chart that fills any width. Only its lines stretch, so that its labels keep their size on a phone."""

import math
from collections.abc import Iterable

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from dmactl.report.svg import band, curve, tag, text

_WIDTH = 1000  # of the stretched part, in its own units
_LANE = 18  # pixels
_MOST_TICKS_ON_A_PHONE = 4


def round_values(low: float, high: float, count: int, smallest_step: float = 0) -> np.ndarray:
    """About `count` round values, from `low` or just below to `high` or just beyond."""
    rough = max((high - low) / count, smallest_step) or 1.0
    decade = 10 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1)


class Plot:
    """x runs over `span`, and y over `levels`, each of which gets a grid line. NaN is left out."""

    def __init__(self, span: tuple[float, float], levels: np.ndarray, height: int = 220) -> None:
        self._left, self._width = span[0], span[1] - span[0] or 1.0
        self._levels, self._height, self._bottom = levels, height, float(height)
        self._behind: list[Markup] = []
        self._lines: list[Markup] = []
        self._marks: list[Markup] = []
        self._readouts: list[str] = []
        for level, y in zip(levels, self._up(levels), strict=True):
            self._rule(y, f"{level:zg}")

    def curve(self, xs: ArrayLike, ys: ArrayLike, **attributes: object) -> None:
        self._lines.append(curve(_WIDTH * self._share(xs), self._up(ys), **attributes))

    def band(self, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike, css: str) -> None:
        self._lines.append(band(_WIDTH * self._share(xs), self._up(lows), self._up(highs), css=f"band {css}"))

    def dots(self, xs: ArrayLike, ys: ArrayLike, css: str, radius: float = 3) -> None:
        for x, y in zip(np.asarray(xs), self._up(ys), strict=True):
            if not math.isnan(y):
                self._marks.append(tag("circle", cx=self._across(x), cy=y, r=radius, css=f"dot {css}"))

    def shade(self, first: float, last: float, css: str) -> None:
        width = f"{100 * (last - first) / self._width:.2f}%"
        self._behind.append(tag("rect", x=self._across(first), width=width, height=self._height, css=f"shade {css}"))

    def lane(self, label: str, xs: Iterable[float], css: str) -> None:
        """A row of marks under the chart."""
        self._bottom += _LANE
        self._rule(y := self._bottom, label)
        for x in dict.fromkeys(map(self._across, xs)):
            self._marks.append(tag("line", x1=x, x2=x, y1=y - 6, y2=y + 6, css=f"event {css}"))

    def readout(self, x: float, said: str) -> None:
        """What is shown while the pointer, or a finger, is nearest to x."""
        self._readouts.append(f"{float(self._share(x)):.4f}|{said}")

    def drawn(self, label: str, ticks: Iterable[tuple[float, str]], across: str = "", up: str = "") -> Markup:
        """`across` and `up` name the axes."""
        ticks, y = list(ticks), self._bottom + 17
        every, labels = math.ceil(len(ticks) / _MOST_TICKS_ON_A_PHONE), []
        for number, (x, name) in enumerate(ticks):
            at, share = self._across(x), self._share(x)
            self._behind.append(tag("line", x1=at, x2=at, y1=0, y2=self._height, css="grid"))
            anchor = "end" if share > 0.96 and len(name) > 4 else "middle"
            labels.append(text(at, y, name, anchor, css="wide" if number % every else "tick"))
        labels += [text("50%", y := y + 17, across)] if across else []
        box = {"viewBox": f"0 0 {_WIDTH} {self._height}", "preserveAspectRatio": "none", "height": self._height}
        cursor = tag("line", y1=0, y2=self._bottom + 6, css="cursor")
        parts = [*self._behind, tag("svg", self._lines, css="stretched", **box), *self._marks, *labels, cursor]
        chart = tag("svg", parts, height=y + 10, role="img", aria_label=label)
        heading = [tag("small", up, css="unit")] * bool(up)
        if not self._readouts:
            return tag("figure", [*heading, chart], css="plot")
        hint = tag("figcaption", "Point at the chart, or tap it, for its values.", aria_live="polite")
        return tag("figure", [*heading, chart, hint], css="plot", tabindex=0, data_readouts="\n".join(self._readouts))

    def _rule(self, y: float, label: str) -> None:
        self._behind += [tag("line", x1=0, x2="100%", y1=y, y2=y, css="grid"), text(-7, y, label, "end")]

    def _share(self, xs: ArrayLike) -> np.ndarray:
        return (np.asarray(xs, float) - self._left) / self._width

    def _across(self, x: float) -> str:
        return f"{100 * float(self._share(x)):.2f}%"

    def _up(self, ys: ArrayLike) -> np.ndarray:
        low, high = self._levels[[0, -1]]
        return np.asarray(self._height * (high - np.asarray(ys, float).clip(low, high)) / (high - low))
