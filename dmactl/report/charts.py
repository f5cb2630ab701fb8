"""The page's pictures of a design, and of the channel."""

import math
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from dmactl.model import BandFigures, Calibration, Statistics, decibels
from dmactl.optimize import angles_deg, find_lobes, received_power, sines
from dmactl.report.design_figure import azimuth_cut
from dmactl.report.plot import Plot, round_values
from dmactl.report.svg import curve, ink_on, line, picture, ramp, series_colour, tag, text
from dmactl.settings import ArraySettings

MODES_SHOWN, RANGE_DB = 24, 30
_BAND_RANGE_DB, _MOST_FREQUENCIES = 40, 256


def bias_table(codes: np.ndarray, array: ArraySettings) -> Markup:
    """Each element's volts and code, or its state, for [K,L] codes. The volts tell any two codes apart."""
    bias = array.bias
    volts, decimals = bias.shown_volts(codes), max(2, math.ceil(-math.log10(bias.step_volts)))

    def cell(place: tuple[int, int]) -> Markup:
        share = codes[place] / bias.top_code
        shown = [tag("b", str(codes[place]) if volts is None else f"{volts[place]:z.{decimals}f}")]
        shown += [] if volts is None else [tag("small", str(codes[place]))]
        return tag("td", shown, style=f"background:{ramp(share)};color:{ink_on(share)}")

    rows = [tag("tr", [tag("th"), *(tag("th", str(element)) for element in range(array.elements))])]
    for strip in range(array.microstrips):
        rows.append(tag("tr", [tag("th", str(strip)), *(cell((strip, at)) for at in range(array.elements))]))
    return tag("table", rows, css="bias", aria_label="Bias of each element")


def weights_plane(weights: np.ndarray, calibration: Calibration) -> Markup:
    """[K,L] weights as dots, over what each element of microstrip 0 can reach by itself."""
    side, centre, radius = 300, 150, 128
    curves = calibration.response_at(calibration.coarse_codes(128))
    reach = max(abs(curves).max(), abs(weights).max()) or 1.0
    parts = [
        line(centre - radius, centre, centre + radius, centre),
        line(centre, centre - radius, centre, centre + radius),
    ]
    parts += [tag("circle", cx=centre, cy=centre, r=radius * share, css="grid") for share in (0.5, 1)]
    parts += [text(side - 2, centre, "Re", "end"), text(centre, 9, "Im")]
    parts.append(text(side - 2, side - 14, f"rim: |q| = {reach:.2g}", "end"))
    for locus in curves[0, :16] * radius / reach:
        parts.append(curve(centre + locus.real, centre - locus.imag, css="locus"))
    for (strip, element), weight in np.ndenumerate(weights):
        point, colour = weight * radius / reach, series_colour(strip, len(weights))
        tip = f"microstrip {strip}, element {element}: {abs(weight):.3g} at {np.angle(weight, deg=True):z.0f}°"
        parts.append(tag("circle", cx=centre + point.real, cy=centre - point.imag, r=4.5, fill=colour, data_tip=tip))
    return picture(side, side, "Weights on the complex plane", parts)


@dataclass(frozen=True)
class Beam:
    """Of one output, at elevation 0."""

    azimuth_deg: float | None  # of its peak, as `dmactl show` gives it. None if it has none
    gain_db: float  # there, over one element
    chart: Markup


def beams(combiner: np.ndarray, array: ArraySettings) -> list[Beam]:
    """For a combiner [O,M]."""
    degrees, power = azimuth_cut(combiner, array, None)
    gains_db = decibels(power / (abs(combiner) ** 2).sum(-1).clip(min=np.finfo(float).tiny) + 1e-12)
    highest = 5 * math.ceil(max(gains_db.max(), 0) / 5 + 0.01)
    every, found = 4 if len(combiner) <= 16 else 8, []
    for output, gain_db in enumerate(gains_db.T):
        plot = Plot((-90, 90), np.linspace(highest - RANGE_DB, highest, 3), 64 if len(combiner) > 2 else 160)
        plot.curve(degrees[::every], gain_db[::every], css="series measured")
        peak = float(degrees[gain_db.argmax()]) if array.elements > 1 and power[:, output].any() else None
        if peak is not None:
            plot.dots([peak], [gain_db.max()], "measured")
        chart = plot.drawn(f"Beam of output {output}", [(angle, f"{angle}°") for angle in (-60, 0, 60)])
        found.append(Beam(peak, float(gain_db.max()), chart))
    return found


def strongest_direction(weights: np.ndarray, array: ArraySettings) -> tuple[float, float, float]:
    """Azimuth, elevation and dB over one element, of one output [M] that spans several microstrips."""
    direction = find_lobes(weights, array, sines(0, 0), most=3).directions[0]
    gain = received_power(weights[None], array, direction)[0] / ((abs(weights) ** 2).sum() or 1)
    return *angles_deg(direction), float(decibels(gain + 1e-12))


def band_charts(figures: BandFigures | None) -> tuple[Markup, Markup] | None:
    """Each user's gain, and the rate of all, against frequency."""
    if figures is None or len(figures.frequencies_hz) < 2:
        return None
    gigahertz, gains_db, users = figures.frequencies_hz / 1e9, figures.gain_db, figures.gain_db.shape[1]
    span, lowest = (gigahertz[0], gigahertz[-1]), max(gains_db.min(), gains_db.max() - _BAND_RANGE_DB)
    gain = Plot(span, round_values(lowest, gains_db.max(), 5, 1), 180)
    for user, each in enumerate(gains_db.T):
        gain.curve(gigahertz, each, stroke=series_colour(user, users), stroke_width=1.8)
    rate = Plot(span, round_values(0, figures.se.max(), 5), 180)
    rate.curve(gigahertz, figures.se, css="series measured")
    for at in range(0, len(gigahertz), 1 + len(gigahertz) // _MOST_FREQUENCIES):
        each_user = ", ".join(f"user {user} {db:.1f} dB" for user, db in enumerate(gains_db[at]))
        gain.readout(gigahertz[at], f"{gigahertz[at]:.4f} GHz · {each_user}")
        rate.readout(gigahertz[at], f"{gigahertz[at]:.4f} GHz · {figures.se[at]:.3g} bit/s/Hz")
    ticks = [(x, f"{x:.7g}") for x in round_values(*span, 6) if span[0] <= x <= span[1]]
    return gain.drawn("Gain over the band", ticks, "GHz", "dB"), rate.drawn(
        "Rate over the band", ticks, "GHz", "bit/s/Hz"
    )


def mode_gain_maps(statistics: Statistics) -> list[tuple[float, Markup]]:
    """Each user's mean gain in dB, and a picture of its Ω: strongest modes first, in dB below the strongest of all."""
    strongest, pictures = statistics.coupling.max() or 1.0, []
    for user, gains in enumerate(statistics.coupling):
        ordered = gains[np.argsort(-gains.sum(1))][:MODES_SHOWN, np.argsort(-gains.sum(0))]
        width, height, parts = 348 / ordered.shape[0], 64 / ordered.shape[1], []
        for (mode, beam), db in np.ndenumerate(10 * np.log10(ordered / strongest + 1e-12)):
            place = {"x": mode * width, "y": beam * height, "width": width, "height": height}
            parts.append(tag("rect", (), fill=ramp(1 + db / RANGE_DB), css="cell", **place))
        pictures.append((10 * np.log10(gains.mean() + 1e-300), picture(348, 64, f"Mode gains of user {user}", parts)))
    return pictures
