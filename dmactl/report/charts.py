"""The report's pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from dmactl.model import Calibration, Statistics
from dmactl.optimize import received_power, sines
from dmactl.report.svg import band, colour_bar, curve, line, picture, ramp, series_colour, tag, text, ticks
from dmactl.settings import ArraySettings

EE_SERIES = {f"{name}_ee": name for name in ("untuned", "delivered", "genie", "predicted", "true", "measured")}
MODES_SHOWN = 24
_SIDE = 360  # of a square picture
_DOTS_UP_TO = 40  # points in a series
_RANGE_DB = 30
_BAND_ERRORS = 1.96  # 95 %
_LANES = ("sounded", "sounded", 256), ("applied", "retuned", 274), ("failed", "failed", 292)


def ee_over_time(points: Sequence[Mapping[str, Any]], cycles: int) -> Markup:
    """EE against cycle, above lanes for full soundings, retunes and failures. `points` are control.trend's."""
    left, right, top, bottom = 78, 1128, 14, 236
    series = {name: np.array([point[key] for point in points], float) for key, name in EE_SERIES.items()}
    margin = _BAND_ERRORS * np.sqrt(np.array([point["variance"] for point in points], float))
    highs, lows = series["measured"] + margin, series["measured"] - margin
    levels = ticks(max(np.nan_to_num(values).max(initial=0) for values in (highs, *series.values())) * 1.02, 7)

    def across(index: Any) -> Any:
        return left + (right - left) * (index + 0.5) / max(cycles, 1)

    def up(ee: Any) -> Any:
        return bottom - (bottom - top) * np.maximum(ee, 0) / levels[-1]

    parts = [text(-(top + bottom) / 2, 18, "Mbit/J", transform="rotate(-90)"), text((left + right) / 2, 334, "cycle")]
    for level in levels:
        parts += [line(left, up(level), right, up(level)), text(left - 10, up(level), f"{level:g}", "end")]
    parts += [text(across(index), 314, f"{index:,.0f}") for index in ticks(cycles, 10, 1) if index < cycles]
    xs = across(np.array([point["index"] for point in points], float))
    parts.append(band(xs, up(lows), up(highs), css="band measured"))
    for name, values in series.items():
        parts.append(curve(xs, up(values), css=f"series {name}"))
        for x, ee in zip(xs, values, strict=True):
            if len(points) <= _DOTS_UP_TO and not np.isnan(ee):
                parts.append(
                    tag("circle", [tag("title", f"{name}: {ee:.4g}")], cx=x, cy=up(ee), r=4, css=f"dot {name}")
                )
    for key, label, y in _LANES:
        parts += [text(left - 10, y, label, "end"), line(left, y, right, y)]
        parts += [line(x, y - 5, x, y + 5, f"event {key}") for x, point in zip(xs, points, strict=True) if point[key]]
    return picture(1140, 344, "Energy efficiency by cycle", parts)


def bias_map(codes: np.ndarray, array: ArraySettings) -> Markup:
    """Each element's volts or state, for [K,L] codes."""
    left, top, size = 40, 6, 300
    height, width = size / array.microstrips, size / array.elements
    parts = colour_bar(left + 45, 346, size - 90, array.bias.named(0), array.bias.named(array.bias.top_code))
    for (strip, element), code in np.ndenumerate(codes):
        x, y, share = left + element * width, top + strip * height, code / array.bias.top_code
        volts = array.bias.shown_volts(code)
        bias = f"state {code}" if volts is None else f"code {code}, {volts:.3f} V"
        hint = tag("title", f"microstrip {strip}, element {element}: {bias}")
        parts.append(tag("rect", [hint], x=x, y=y, width=width, height=height, fill=ramp(share), css="cell"))
        if width >= 28 and height >= 14:
            ink = "on-light" if share > 0.6 else "on-dark"
            parts.append(text(x + width / 2, y + height / 2, str(code) if volts is None else f"{volts:.1f}", css=ink))
    parts += [text(left - 7, top + (k + 0.5) * height, f"{k:g}", "end") for k in _labelled(array.microstrips)]
    parts += [text(left + (at + 0.5) * width, top + size + 11, f"{at:g}") for at in _labelled(array.elements)]
    parts += [text(left + size / 2, 332, "element"), text(-top - size / 2, 8, "microstrip", transform="rotate(-90)")]
    return picture(_SIDE, _SIDE, "Bias of each element", parts)


def weights_plane(weights: np.ndarray, calibration: Calibration) -> Markup:
    """[K,L] weights as dots, over what each element of microstrip 0 can reach by itself."""
    centre, radius = _SIDE / 2, 160
    curves = calibration.response_at(calibration.coarse_codes(128))
    reach = max(abs(curves).max(), abs(weights).max()) or 1.0
    parts = [
        line(centre - radius, centre, centre + radius, centre),
        line(centre, centre - radius, centre, centre + radius),
    ]
    parts += [tag("circle", cx=centre, cy=centre, r=radius * share, css="grid") for share in (0.5, 1)]
    parts += [text(_SIDE - 2, centre, "Re", "end"), text(centre, 9, "Im")]
    parts.append(text(centre + 0.74 * radius, centre + 0.76 * radius, f"|q| = {reach:.2g}", "start"))
    for locus in curves[0, :16] * radius / reach:
        parts.append(curve(centre + locus.real, centre - locus.imag, css="locus"))
    for (strip, element), point in np.ndenumerate(weights * radius / reach):
        hint = tag("title", f"microstrip {strip}, element {element}: {weights[strip, element]:.3f}")
        parts.append(
            tag("circle", [hint], cx=centre + point.real, cy=centre - point.imag, r=4, fill=series_colour(strip))
        )
    return picture(_SIDE, _SIDE, "Weights on the complex plane", parts)


def beam_patterns(combiner: np.ndarray, array: ArraySettings) -> Markup:
    """Each microstrip's gain over one element against azimuth, for a combiner [K,M]."""
    left, right, top, bottom = 44, 346, 8, 318
    degrees = np.linspace(-90, 90, 181)
    gains = received_power(combiner, array, sines(degrees, 0)) / np.maximum(
        (abs(combiner) ** 2).sum(-1), np.finfo(float).tiny
    )
    highest = 5 * np.ceil(10 * np.log10(max(array.elements, gains.max())) / 5 + 0.01)

    def up(db: Any) -> Any:
        return top + (bottom - top) * np.minimum(highest - db, _RANGE_DB) / _RANGE_DB

    parts = [text((left + right) / 2, 350, "azimuth"), text(-(top + bottom) / 2, 8, "dB", transform="rotate(-90)")]
    for db in np.arange(highest, highest - _RANGE_DB - 1, -5):
        parts += [line(left, up(db), right, up(db)), text(left - 7, up(db), f"{db:g}", "end")]
    xs = np.linspace(left, right, len(degrees))
    parts += [text(x, bottom + 13, f"{angle:g}°") for x, angle in zip(xs[::30], degrees[::30], strict=True)]
    for strip, gain in enumerate(gains.T):
        parts.append(curve(xs, up(10 * np.log10(gain + 1e-12)), stroke=series_colour(strip), stroke_width=1.6))
    return picture(_SIDE, _SIDE, "Beam pattern of each microstrip", parts)


def mode_gain_maps(statistics: Statistics) -> list[Markup]:
    """One picture of Ω for each user, strongest modes first, in dB below the strongest entry of all."""
    strongest = statistics.coupling.max() or 1.0
    pictures = []
    for user, gains in enumerate(statistics.coupling):
        ordered = gains[np.argsort(-gains.sum(1))][:MODES_SHOWN, np.argsort(-gains.sum(0))]
        width, height = 348 / ordered.shape[0], 64 / ordered.shape[1]
        parts = [text(2, 8, f"user {user}", "start", css="strong")]
        parts.append(text(350, 8, f"mean gain {10 * np.log10(gains.mean() + 1e-300):.1f} dB", "end"))
        for (mode, beam), db in np.ndenumerate(10 * np.log10(ordered / strongest + 1e-12)):
            place = {"x": 2 + mode * width, "y": 20 + beam * height, "width": width, "height": height}
            parts.append(tag("rect", (), fill=ramp(1 + db / _RANGE_DB), css="cell", **place))
        pictures.append(picture(352, 88, f"Mode gains of user {user}", parts))
    return pictures


def mode_gain_scale() -> Markup:
    return picture(260, 12, "Colour scale", colour_bar(50, 2, 170, f"−{_RANGE_DB} dB", "0 dB"))


def _labelled(count: int) -> list[float]:
    return [position for position in ticks(count, 10, 1) if position < count]
