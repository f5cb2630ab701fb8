"""What `dmactl show` says of our array files. Each has its own sizes, so none needs the bench that made it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.api.inputs import load_calibration
from dmactl.api.show_facts import (
    Contents,
    band_ends,
    bias_facts,
    bias_label,
    origin_facts,
    recorded,
    resized,
    size_facts,
    time_facts,
)
from dmactl.calibration import Fitted, Verdict, phase_coverage_deg
from dmactl.errors import InputError, warn
from dmactl.model import SPEED_OF_LIGHT, Calibration, Combiner, are_states, decibels
from dmactl.optimize import Target, judge_beam, sines
from dmactl.readers import ArrayFile, shaped, stored_frequency_hz
from dmactl.report import azimuth_cut, draw_calibration, draw_curves, draw_design, draw_schedule, draw_statistics
from dmactl.settings import ArraySettings, Bench
from dmactl.store import read_design, read_statistics, stored_calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IDEAL_WEIGHTS = ("nominal", "readings", "uc", "ao", "ba", "lp")


@dataclass(frozen=True)
class _Aim:
    """As `steer` records it."""

    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None
    nulls_deg: tuple[tuple[float, float], ...]


def calibration_contents(file: ArrayFile, bench: Bench) -> Contents:
    model, said = stored_calibration(file), file.provenance()
    verdict = recorded(Verdict, {field.name: said[field.name] for field in fields(Verdict) if field.name in said})
    verdict = verdict or _unjudged(model)
    facts = {
        "model": model.kind,
        **size_facts(model.shape),
        "frequency_hz": model.frequency_hz,
        **band_ends(model.spectrum.band if model.spectrum else None),
        "worst_holdout_nmse_db": max(model.band_facts.get("band_holdout_nmse_db", ()), default=None),
        "spacings": model.geometry and [model.geometry.element_spacing, model.geometry.microstrip_spacing],
        "codes": len(model.codes),
        **bias_facts(model.volts, model.switched),
        **{name: getattr(verdict, name) for name in ("holdout_nmse_db", "phase_coverage_deg", "dead", "stuck")},
        "unresponsive": verdict.unresponsive,
        **origin_facts(said),
    }
    simulated = bool(said.get("simulated"))
    return Contents(facts, partial(draw_calibration, Fitted(model, verdict, {}), simulated=simulated))


def _unjudged(model: Calibration) -> Verdict:
    """For a file that carries no verdict."""
    curves = model.response_at(model.coarse_codes()).reshape(model.shape[0] * model.shape[1], -1)
    arcs = [phase_coverage_deg(curve) for curve in curves if curve.any()] or [0.0]
    return Verdict(None, "the file does not say", float(np.median(arcs)), min(arcs), 0, 0, (), (), (), (), ())


def captures_contents(file: ArrayFile, bench: Bench) -> Contents:
    file.require("captures", "captures", "probes", "noise_variance")
    sizes: dict[str, int] = {}
    hertz = shaped(file, "frequencies_hz", "F", sizes, "real") if "frequencies_hz" in file else None
    outputs = shaped(file, "captures", "TUON" if hertz is None else "TFUON", sizes)
    probes = shaped(file, "probes", "TKL", sizes)
    noise = shaped(file, "noise_variance", "TO", sizes, "real")
    times = shaped(file, "times", "T", sizes, "real") if "times" in file else None
    return sounded_contents(Path(file.path), outputs, noise, probes.shape[1:], times, file.provenance(), hertz)


def sounded_contents(
    path: Path,
    outputs: np.ndarray,
    noise: np.ndarray,
    shape: tuple[int, ...],
    times: np.ndarray | None,
    said: Mapping[str, Any],
    hertz: np.ndarray | None,
) -> Contents:
    """For captures [T,U,O,N], or [T,F,U,O,N] at `hertz`, and their noise variance [T,O], from a file or a journal."""
    if hertz is not None:
        outputs = np.sqrt((abs(outputs) ** 2).mean(1))
    count, users, _, antennas = outputs.shape
    sending = outputs.any((0, 2))  # [U,N]: a user with fewer antennas is padded with zeros
    power = (abs(outputs) ** 2).sum(-1) / np.maximum(sending.sum(-1), 1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        snr_db = 10 * np.log10((power.mean((0, 1)) / noise.mean(0) - 1).clip(min=0))
        levels_db = 10 * np.log10(power.mean(-1))
        gain_db = 10 * np.log10((power.mean((0, 2)) - noise.mean()).clip(min=0))
    facts = {
        "captures": count,
        "planned": said.get("planned"),
        "stopped": said.get("stopped"),
        **size_facts(shape),
        "users": users,
        "antennas": antennas,
        "frequency_hz": said.get("frequency_hz"),
        **({} if hertz is None else {"subcarriers": len(hertz), "lowest_hz": hertz.min(), "highest_hz": hertz.max()}),
        **({} if times is None else time_facts(times.min(), times.max())),
        "users_gain_db": gain_db.round(1),
        "outputs_snr_db": snr_db.round(1),
        **origin_facts(said),
    }
    curves = {f"User {user}": (np.arange(count), levels_db[:, user]) for user in range(users)}
    return Contents(
        facts, partial(draw_curves, curves, path.name, "Capture", "Mean power gain at the outputs, with noise (dB)")
    )


def statistics_contents(file: ArrayFile, bench: Bench) -> Contents:
    file.require("statistics", "coupling")
    said, sizes = file.provenance(), dict[str, int]()
    users, elements, antennas = shaped(file, "coupling", "UMN", sizes, "real").shape
    shape = recorded(tuple[int, int], said.get("array_shape")) or bench.array.shape
    known = shape[0] * shape[1] == elements
    sized = resized(bench, file, shape if known else (1, elements), {"link.users": users, "link.antennas": antennas})
    statistics = read_statistics(file.path, sized.system)
    powers = np.sort(statistics.mode_gains.sum(-1))[:, ::-1].cumsum(-1)
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(powers[:, -1] / (elements * antennas))
    facts = {
        **(size_facts(shape) if known else {"all_elements": elements}),
        "users": users,
        "antennas": antennas,
        "frequency_hz": said.get("frequency_hz"),
        **band_ends(statistics.band),
        "users_gain_db": gain_db.round(1),
        "modes_for_90_percent": (powers < 0.9 * powers[:, -1:]).sum(-1) + 1,
        "sources": said.get("sources"),
        **origin_facts(said),
    }

    def draw() -> "Figure":
        if not known:
            raise InputError(f"{file.path} does not say how its {elements} elements are laid out. Give its --bench.")
        return draw_statistics(statistics, sized, Path(file.path).name)

    return Contents(facts, draw)


def design_contents(file: ArrayFile, bench: Bench) -> Contents:
    design, said, title = read_design(file.path), file.provenance(), Path(file.path).name
    count = len(design.weights) if design.weights.ndim > 2 else 1

    def first(values: np.ndarray) -> np.ndarray:
        return values[0] if design.weights.ndim > 2 else values

    weights, codes = first(design.weights), None if design.codes is None else first(design.codes)
    sizes = dict(zip("TKL"[-design.weights.ndim :], design.weights.shape, strict=True))
    volts = first(shaped(file, "volts", "".join(sizes), sizes, "real")) if "volts" in file else None
    switched = said.get("array_element") == "switched"
    array = resized(bench, file, weights.shape, {}).array
    if codes is not None and (model := model_for(bench, array, codes, volts, file.path)):
        combiner, through = model.combiner(codes), f"the calibration {bench.calibration}"
    else:
        combiner, through = Combiner.of_weights(np.asarray(weights), array.outputs).matrix, "the file's weights"
        if said.get("weights", "nominal") not in _IDEAL_WEIGHTS:
            warn("the beams leave out any mutual coupling. Give the --bench and --calibration of this design's array.")
    with np.errstate(divide="ignore"):
        power_dbm = 10 * np.log10(np.trace(first(design.covariances), axis1=1, axis2=2).real.clip(min=0)) + 30
    facts = {
        "designs": count,
        **size_facts(weights.shape),
        "frequency_hz": stored_frequency_hz(file),
        **band_ends(design.band),
        "made_by": said.get("command", said.get("method")),
        "made_for": said.get("weights"),
        **({"volts": None} if volts is None else bias_facts(volts, switched)),
        "predicted_ee": said.get("ee"),
        **(_station_facts(first(design.covariances)) if design.downlink else {"users_power_dbm": power_dbm.round(1)}),
        "beams_through": through,
        "spacings": [array.element_spacing, array.microstrip_spacing],
    }
    target = None
    if aim := recorded(_Aim, said.get("beam")):
        distance = aim.distance_m and aim.distance_m * array.frequency / SPEED_OF_LIGHT
        nulls = sines(*np.reshape(aim.nulls_deg, (-1, 2)).T)
        target = Target(sines(aim.azimuth_deg, aim.elevation_deg), distance, nulls)
        facts |= vars(aim) | vars(judge_beam(combiner, array, target))
    azimuths, power = azimuth_cut(combiner, array, target)
    if array.elements > 1:
        facts[f"{'outputs' if array.feed == 'combined' else 'microstrips'}_peak_azimuth_deg"] = np.where(
            power.any(0), azimuths[power.argmax(0)], np.nan
        )
    bias = (volts, bias_label(switched)) if volts is not None else (abs(weights), "Magnitude of the weights")
    title += f": the first of {count} designs" * (count > 1)
    return Contents(facts, partial(draw_design, combiner, bias, array, target, title, design.band))


def _station_facts(covariances: np.ndarray) -> dict[str, float]:
    return {"station_power_dbm": round(float(decibels(np.einsum("unn->", covariances).real, 1e-3)), 1)}


def model_for(
    bench: Bench, array: ArraySettings, codes: np.ndarray, volts: np.ndarray | None, design: object
) -> Calibration | None:
    """The bench's calibration, if it fits the design's `array`. A design from elsewhere is shown without it."""
    if bench.calibration is None:
        return None
    bias = bench.array.bias
    same_bias = volts is None or np.allclose(bias.volts(codes), volts)
    try:
        if not same_bias:
            raise InputError("its codes mean other biases than they do with this bench's array.bias.")
        return load_calibration(bench.model_copy(update={"array": array.model_copy(update={"bias": bias})}))
    except InputError as fault:
        if same_bias and array.shape == bench.array.shape and bench.array.works_at(array.frequency):
            raise
        made = f"{array.microstrips} × {array.elements} elements at {array.frequency / 1e9:g} GHz"
        warn(f"{bench.calibration} is not used for {design}, a design for {made}. On that array: {fault}")
        return None


def plan_contents(file: ArrayFile, bench: Bench) -> Contents:
    file.require("plan", "volts", "pilots", "sample_rate_hz", "antenna_power_w")
    volts, pilots = shaped(file, "volts", "TKL", {}, "real"), shaped(file, "pilots", "UNS", {})
    power_w = abs(float(shaped(file, "antenna_power_w", "", {}, "real")))
    switched = "codes" in file and are_states(shaped(file, "codes", "TKL", {}, "whole"), volts)
    facts = {
        "probe_patterns": len(volts),
        **size_facts(volts.shape[1:]),
        **bias_facts(volts, switched),
        **dict(zip(("users", "antennas", "pilot_symbols"), pilots.shape, strict=True)),
        "sample_rate_hz": shaped(file, "sample_rate_hz", "", {}, "real"),
        "antenna_power_dbm": 10 * np.log10(power_w) + 30 if power_w else None,
        "seed": file.provenance().get("seed"),
    }
    return Contents(facts, partial(draw_schedule, volts, bias_label(switched), Path(file.path).name))


def steps_contents(file: ArrayFile, bench: Bench) -> Contents:
    file.require("steps", "held")
    held = shaped(file, "held", "TE", {"E": 2}, "real")
    dwells_s, steps = np.diff(held)[:, 0], np.arange(len(held))
    facts = {"steps": len(held), "dwell_s": np.median(dwells_s), **time_facts(held.min(), held.max())}
    curves = {"Held": (steps, 1e3 * dwells_s), "Changing": (steps[1:], 1e3 * (held[1:, 0] - held[:-1, 1]))}
    draw = partial(draw_curves, curves, Path(file.path).name, "Step", "Time (ms)")
    return Contents(facts | origin_facts(file.provenance()), draw)
