"""A calibration at a glance: every element's response, the mutual coupling, and predicted against measured S21."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.calibration import Fitted, thinned
from dmactl.report.band_figure import draw_errors
from dmactl.store import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_HEALTHY, _MOST_CODES, _MOST_LABELS = 128, 256, 8  # more would only be ink
_FAINTEST_DB = -40


def draw_calibration(fitted: Fitted, *, simulated: bool) -> "Figure":
    """Lines are the table and dots are measurements. Colour gives the distance from the port; faults are red."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    table, verdict = fitted.table, fitted.verdict
    checked, mutual = fitted.held_out is not None, table.mutual_admittance
    lower = ["coupling"] * (mutual is not None) + ["held_out"] * checked
    spectrum = table.spectrum if "band_holdout_nmse_db" in table.band_facts else None
    figure = new_figure(11, (10 if lower else 5.5) + 2.5 * bool(spectrum))
    rows: Any = [["plane", "magnitude"], ["plane", "phase"], *[(lower * 2)[:2]] * (2 * bool(lower))]
    panels = figure.subplot_mosaic(rows + [["band", "band"]] * bool(spectrum))
    if spectrum:
        draw_errors(panels["band"], spectrum)
    axes = {name: panels[name] for name in ("plane", "magnitude", "phase")}
    if mutual is not None:
        _draw_coupling(panels["coupling"], mutual, table.shape[1])
    if checked:
        _draw_held_out(panels["held_out"], fitted)
    faults = {
        **dict.fromkeys(verdict.non_monotonic, ("non-monotonic", "^")),
        **dict.fromkeys(verdict.unresponsive, ("dead or stuck", "D")),
        **dict.fromkeys(verdict.stuck, ("stuck", "s")),
        **dict.fromkeys(verdict.dead, ("dead", "x")),
    }
    strips, elements = table.shape
    colours = ScalarMappable(Normalize(0, max(elements - 1, 1)), "viridis")
    alone = strips * elements == 1
    shown = thinned(len(table.codes), _MOST_CODES)
    responses = table.response_at(table.codes[shown])
    healthy = [(k, e) for k, e in np.ndindex(table.shape) if (k, e) not in faults]
    for place in healthy[:: len(healthy) // _MOST_HEALTHY | 1]:  # an odd stride meets every place along a strip
        style = {"color": colours.to_rgba(np.array(place[1])), "linewidth": 1.5 if alone else 0.6}
        _draw(axes, table.volts[shown], responses[place], fitted.points.get(place), style)
    for number, (place, (fault, marker)) in enumerate(sorted(faults.items())):
        response = responses[place]
        _draw(axes, table.volts[shown], response, fitted.points.get(place), {"color": "red", "linewidth": 1.2})
        label = f"microstrip {place[0]}, element {place[1]}: {fault}" if number < _MOST_LABELS else None
        axes["plane"].plot(response[0].real, response[0].imag, marker, color="red", label=label)

    axes["plane"].plot(0, 0, "+", color="black")
    axes["plane"].set(xlabel="Real part", ylabel="Imaginary part")
    axes["plane"].set_aspect("equal", adjustable="datalim")
    axes["magnitude"].set(ylabel="Magnitude", ylim=(0, 1.08 * abs(responses).max()))
    axes["phase"].set(xlabel="State" if table.switched else "Bias (V)", ylabel="Phase change (degrees)")
    axes["phase"].sharex(axes["magnitude"])
    if table.switched:
        axes["phase"].set_xticks(table.codes)
    for panel in axes.values():
        panel.grid(alpha=0.3)
    if faults:
        title = f"The first {_MOST_LABELS} of {len(faults)} faulty elements" if len(faults) > _MOST_LABELS else None
        handles = axes["plane"].get_legend_handles_labels()[0]
        figure.legend(
            handles=handles, title=title, loc="outside lower center", ncols=3, fontsize="small", frameon=False
        )
    if elements > 1:
        beside = [axes["magnitude"], axes["phase"]]
        figure.colorbar(colours, ax=beside, label="Element along its microstrip", ticks=MaxNLocator(integer=True))
    error = "unknown" if verdict.holdout_nmse_db is None else f"{verdict.holdout_nmse_db:.1f} dB"
    figure.suptitle(
        f"{'Simulated response' if simulated else 'Response'} at {(table.frequency_hz or 0) / 1e9:.9g} GHz: "
        f"held-out error {error}, phase coverage {verdict.phase_coverage_deg:.0f}°"
    )
    axes["plane"].set_title("Each element among average neighbours" + ". Dots: measured" * bool(fitted.points))
    return figure


def _draw_coupling(axes: "Axes", mutual: np.ndarray, elements: int) -> None:
    image = axes.imshow(20 * np.log10(abs(mutual) + 1e-9), cmap="magma", vmin=_FAINTEST_DB, vmax=3, aspect="auto")
    numbering = f"Element ({elements} × microstrip + place)"
    axes.set(title="Mutual coupling", xlabel=numbering, ylabel=numbering)
    axes.figure.colorbar(image, ax=axes, label="Mutual admittance over a lone element's damping (dB)")


def _draw_held_out(axes: "Axes", fitted: Fitted) -> None:
    """Real and imaginary parts both, so that a wrong phase shows too."""
    assert fitted.held_out is not None
    verdict, unit = fitted.verdict, np.sqrt((abs(fitted.held_out) ** 2).mean())
    errors = {
        "table": verdict.table_nmse_db,
        "coupled": verdict.coupled_nmse_db,
        verdict.model: verdict.holdout_nmse_db,
    }
    axes.axline((0, 0), slope=1, color="black", linewidth=0.6)
    for name, predicted in sorted(fitted.predicted.items(), key=lambda each: each[0] == verdict.model):
        parts = (np.r_[s21.real.ravel(), s21.imag.ravel()] / unit for s21 in (fitted.held_out, predicted))
        kept = name == verdict.model
        label = f"{name.capitalize()}: {errors[name]:.1f} dB{', kept' * kept}"
        axes.plot(*parts, ".", color="tab:blue" if kept else "darkgrey", markersize=4, label=label)
    axes.set(title="Held-out S21, real and imaginary parts", xlabel="Measured, over its rms", ylabel="Predicted")
    axes.legend()
    axes.grid(alpha=0.3)


def _draw(
    axes: "dict[str, Axes]",
    volts: np.ndarray,
    response: np.ndarray,
    points: tuple[np.ndarray, np.ndarray] | None,
    style: dict,
) -> None:
    phase = np.unwrap(np.angle(response))
    axes["plane"].plot(response.real, response.imag, **style)
    axes["magnitude"].plot(volts, abs(response), **style)
    axes["phase"].plot(volts, np.degrees(phase - phase[0]), **style)
    if points is None:
        return
    inside = (points[0] >= volts[0] - 1e-9) & (points[0] <= volts[-1] + 1e-9)
    at, values = points[0][inside], points[1][inside]
    near = np.interp(at, volts, phase)  # puts each dot on the same turn as the line
    dots = {"color": style["color"], "linestyle": "none", "marker": ".", "markersize": 4 * style["linewidth"]}
    axes["plane"].plot(values.real, values.imag, **dots)
    axes["magnitude"].plot(at, abs(values), **dots)
    axes["phase"].plot(at, np.degrees(near + np.angle(values * np.exp(-1j * near)) - phase[0]), **dots)
