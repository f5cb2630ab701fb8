"""`dmactl steer`: a design whose beam points where it is told, or a codebook of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmactl.api.inputs import bench_files, load_tunable
from dmactl.errors import InputError, SolverError, warn
from dmactl.model import (
    MOST_BEAMS,
    SPEED_OF_LIGHT,
    Calibration,
    Codebook,
    Design,
    Progress,
    aim_name,
    decibels,
    no_progress,
    uniform_covariances,
)
from dmactl.optimize import (
    BeamQuality,
    Squint,
    Target,
    angles_deg,
    received_power,
    resolved_axes,
    search_beams,
    sines,
    squint,
)
from dmactl.readers import read_provenance
from dmactl.settings import ArraySettings, Bench, parse_quantity
from dmactl.store import check_output, check_replaceable, write_codebook, write_design

_MOST_NULLS = 32
_NEAREST_WAVELENGTHS, _FARTHEST_WAVELENGTHS = 0.5, 1e6  # any nearer, an antenna would load the elements


@dataclass(frozen=True, eq=False)
class Beam:
    """A design, what it was aimed at, and what the calibration predicts of it."""

    design: Design
    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None  # None in the far field
    nulls_deg: tuple[tuple[float, float], ...]  # azimuth and elevation
    quality: BeamQuality
    gain_dbi: float | None = None  # towards the target, if the calibration knows its probe's gain
    squint: tuple[Squint, ...] = ()  # at the two edges of link.bandwidth, if the calibration reaches them

    def facts(self) -> dict[str, Any]:
        """All but the design, as plain values."""
        asked = {name: value for name, value in vars(self).items() if name not in ("design", "quality")}
        return (
            asked
            | asdict(self.quality)
            | {"squint": list(map(asdict, self.squint)), "formed": not self.quality.shortfalls}
        )


@dataclass(frozen=True, eq=False)
class Beams:
    """A codebook's beams in the order of their numbers, and those that could not be formed."""

    beams: tuple[Beam, ...]
    left_out: tuple[Beam, ...]

    @property
    def codes(self) -> np.ndarray:
        """[B,K,L]."""
        return np.array([beam.design.codes for beam in self.beams])


def steer(
    bench: Bench,
    out: str | PathLike[str] | None = None,
    *,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
    point: Sequence[float | str] | None = None,
    nulls_deg: Sequence[float | Sequence[float]] = (),
    seed: int = 0,
    force: bool = False,
    progress: Progress = no_progress,
    calibration: Calibration | None = None,
) -> Beam:
    """Find the codes of a beam through `calibration`, or else the bench's. `out` is a design file to write them to.

    Angles are from the array's normal: azimuth towards higher element numbers, elevation towards higher microstrips.
    point: in their place, metres from the array's centre: along the microstrips, across them, and out from the face.
    nulls_deg: each an azimuth at the beam's elevation, or an (azimuth, elevation) pair.
    SolverError if the array cannot form that beam; with `force`, a warning, and the nearest that it comes is kept.
    """
    if (point is None) == (azimuth_deg is None and elevation_deg is None):
        raise InputError("give either --azimuth and --elevation in degrees, or --point ALONG,ACROSS,OUT.")
    if any(np.asarray(angle).size != 1 for angle in (azimuth_deg, elevation_deg)):
        raise InputError("`steer` takes one direction. For several, use `steer_codebook`.")
    distance_m = None
    if point is None:
        aim = _checked_angles((azimuth_deg or 0, elevation_deg or 0), "the beam")
    else:
        aim, distance_m = _towards_point(point, SPEED_OF_LIGHT / bench.array.frequency)
    _check_job(bench, out, "design", seed)
    (beam,), provenance = _search(bench, calibration, [aim], distance_m, nulls_deg, seed, progress)
    if beam.quality.shortfalls:
        verdict = _verdict(f"this beam (azimuth {aim[0]:.4g}°, elevation {aim[1]:.4g}°)", beam)
        if not force:
            raise SolverError(f"{verdict} Nothing was written. Ask for less, or add --force to keep that design.")
        warn(verdict)
    if out is not None:
        write_design(out, beam.design, bench.array, provenance | {"beam": beam.facts()})
    return beam


def steer_codebook(
    bench: Bench,
    out: str | PathLike[str] | None = None,
    *,
    azimuth_deg: ArrayLike = 0.0,
    elevation_deg: ArrayLike = 0.0,
    nulls_deg: Sequence[float | Sequence[float]] = (),
    seed: int = 0,
    force: bool = False,
    progress: Progress = no_progress,
    calibration: Calibration | None = None,
) -> Beams:
    """As `steer`, for every azimuth at the first elevation, then at the next. `out` is a codebook file to write.

    A beam that cannot be formed is named in a warning and left out, unless `force`. SolverError if none is left.
    """
    azimuths, elevations = (np.ravel(angles).tolist() for angles in (azimuth_deg, elevation_deg))
    if not 0 < (count := len(azimuths) * len(elevations)) <= MOST_BEAMS:
        raise InputError(f"these angles make {count:,} beams, but a codebook holds from 1 to {MOST_BEAMS:,}.")
    asked = [_checked_angles((azimuth, elevation), "a beam") for elevation in elevations for azimuth in azimuths]
    aims = list(dict.fromkeys(asked))  # ranges that meet share an end
    _check_job(bench, out, "codebook", seed)
    beams, provenance = _search(bench, calibration, aims, None, nulls_deg, seed, progress)
    kept = tuple(beam for beam in beams if force or not beam.quality.shortfalls)
    for beam in beams:
        if beam.quality.shortfalls:
            warn(_verdict(f"the beam at {aim_name(beam.azimuth_deg, beam.elevation_deg)}", beam))
    if not kept:
        raise SolverError("no beam was formed, and nothing was written. Ask for less, or add --force to keep them.")
    found = Beams(kept, tuple(beam for beam in beams if beam not in kept))
    if out is not None:
        book = Codebook(found.codes, np.array([(beam.azimuth_deg, beam.elevation_deg) for beam in kept]))
        write_codebook(out, book, bench.array, provenance | {"beams": [beam.facts() for beam in kept]})
    return found


def _check_job(bench: Bench, out: str | PathLike[str] | None, kind: str, seed: int) -> None:
    if not resolved_axes(bench.array).any():
        raise InputError("one element has no beam to steer. Check array.microstrips and array.elements.")
    if seed < 0:
        raise InputError(f"the seed is {seed}, but must be 0 or more.")
    if out is not None:
        check_output(out, *bench_files(bench))
        check_replaceable(out, kind)


def _search(
    bench: Bench,
    calibration: Calibration | None,
    aims: Sequence[tuple[float, float]],
    distance_m: float | None,
    nulls_deg: Sequence[float | Sequence[float]],
    seed: int,
    progress: Progress,
) -> tuple[list[Beam], dict[str, Any]]:
    """The beams, and how they were made."""
    array, nulls = bench.array, [_checked_nulls(nulls_deg, aim[1]) for aim in aims]
    _warn_if_unresolved(array, np.any(aims, 0))
    model = load_tunable(bench, over_band=True) if calibration is None else calibration.for_array(array).check_tunable()
    array = array.on_board(model.geometry)
    absolute = calibration is None and _knows_probe_gain(bench)
    distance = None if distance_m is None else distance_m * array.frequency / SPEED_OF_LIGHT
    targets = [
        Target(sines(*aim), distance, sines(*np.reshape(its_nulls, (-1, 2)).T))
        for aim, its_nulls in zip(aims, nulls, strict=True)
    ]
    beams = []
    for at, (codes, quality) in enumerate(search_beams(model, array, targets, seed, progress)):
        design = Design(model.weights(codes), uniform_covariances(bench.system), codes, bench.system.downlink)
        beam = Beam(
            design,
            *aims[at],
            distance_m,
            nulls[at],
            quality,
            squint=squint(model, codes, array, targets[at], bench.link.bandwidth),
        )
        if absolute and distance is None:
            # The probe's path was divided out by Friis's formula, which leaves the antenna's own gain.
            summed = model.combiner(codes).sum(0, keepdims=True)
            power = received_power(summed, array, targets[at].direction)[0]
            beam = replace(beam, gain_dbi=float(decibels(power, array.outputs)))
        beams.append(beam)
    provenance = {
        "command": "steer",
        "weights": str(bench.calibration or "nominal") if calibration is None else "a calibration in memory",
        "tables": [model.fingerprint],
        "array_spacings": [array.microstrip_spacing, array.element_spacing],
        "seed": seed,
    }
    return beams, provenance


def _knows_probe_gain(bench: Bench) -> bool:
    """Whether the calibration was measured over the air, with a gain for the probe. The default, 0 dB, is none."""
    said = read_provenance(bench.calibration) if bench.calibration else {}
    return isinstance(probe := said.get("probe"), dict) and bool(probe.get("gain")) and said.get("s21") != "element"


def _verdict(what: str, beam: Beam) -> str:
    return f"the array cannot form {what}. In the best design found, {'; '.join(beam.quality.shortfalls)}."


def _checked_angles(angles: Sequence[float], what: str) -> tuple[float, float]:
    if len(angles) != 2:
        raise InputError(f"{what} has {len(angles)} angles. Give an azimuth, or an azimuth and an elevation.")
    for name, degrees in zip(("azimuth", "elevation"), angles, strict=True):
        if not abs(degrees) <= 90:
            raise InputError(f"{what} has {name} {degrees:g}°. Angles run from -90 to 90, and 0 is the array's normal.")
    return float(angles[0]), float(angles[1])


def _checked_nulls(nulls: Sequence[float | Sequence[float]], elevation_deg: float) -> tuple[tuple[float, float], ...]:
    if len(nulls) > _MOST_NULLS:
        raise InputError(f"{len(nulls)} nulls are past the limit of {_MOST_NULLS}.")
    listed = [np.ravel(null).tolist() for null in nulls]
    return tuple(_checked_angles([*null, elevation_deg] if len(null) == 1 else null, "a null") for null in listed)


def _towards_point(point: Sequence[float | str], wavelength_m: float) -> tuple[tuple[float, float], float]:
    """Its azimuth and elevation, and its distance in metres."""
    if len(point) != 3:
        raise InputError(f"--point has {len(point)} values. Give ALONG,ACROSS,OUT, such as 5cm,0,0.3m.")
    try:
        place_m = np.array([parse_quantity(value, "length") for value in point])
    except InputError as fault:
        raise InputError(f"--point: {fault}") from None
    nearest_m = _NEAREST_WAVELENGTHS * wavelength_m
    if place_m[2] < nearest_m or abs(place_m).max() > _FARTHEST_WAVELENGTHS * wavelength_m:
        raise InputError(
            f"--point must lie in front of the array, at least {nearest_m:.3g} m out and within "
            f"{_FARTHEST_WAVELENGTHS * wavelength_m:.3g} m. A bare number is in metres."
        )
    distance_m = float(np.linalg.norm(place_m))
    return angles_deg(place_m[:2] / distance_m), distance_m


def _warn_if_unresolved(array: ArraySettings, off_normal: np.ndarray) -> None:
    for resolved, degrees, name in zip(resolved_axes(array), off_normal, ("azimuth", "elevation"), strict=True):
        if degrees and not resolved:
            warn(f"this array is a single line, so its beam is a fan through the target, with no peak in {name}.")
