"""`dmactl steer`: a design whose beam points where it is told."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from os import PathLike

import numpy as np

from dmactl.api.inputs import bench_files, load_tunable
from dmactl.errors import InputError, SolverError, warn
from dmactl.model import SPEED_OF_LIGHT, Design, Progress, no_progress, uniform_covariances
from dmactl.optimize import BeamQuality, Target, angles_deg, resolved_axes, search_beam, sines
from dmactl.settings import ArraySettings, Bench, parse_quantity
from dmactl.store import check_output, check_replaceable, write_design

_MOST_NULLS = 32
_NEAREST_WAVELENGTHS, _FARTHEST_WAVELENGTHS = 0.5, 1e6  # any nearer, an antenna would load the elements


@dataclass(frozen=True, eq=False)
class Beam:
    """A design that has been written, what it was aimed at, and what the calibration predicts of it."""

    design: Design
    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None  # None in the far field
    nulls_deg: tuple[tuple[float, float], ...]  # azimuth and elevation
    quality: BeamQuality


def steer(
    bench: Bench,
    out: str | PathLike[str],
    *,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
    point: Sequence[float | str] | None = None,
    nulls_deg: Sequence[float | Sequence[float]] = (),
    seed: int = 0,
    force: bool = False,
    progress: Progress = no_progress,
) -> Beam:
    """Find the codes of a beam through the bench's calibration, and write them to the design file `out`.

    Angles are from the array's normal: azimuth towards higher element numbers, elevation towards higher microstrips.
    point: in their place, metres from the array's centre: along the microstrips, across them, and out from the face.
    nulls_deg: each an azimuth at the beam's elevation, or an (azimuth, elevation) pair.
    SolverError if the array cannot form that beam; with `force`, a warning, and the nearest that it comes is written.
    """
    array = bench.array
    if not resolved_axes(array).any():
        raise InputError("one element has no beam to steer. Check array.microstrips and array.elements.")
    if seed < 0:
        raise InputError(f"the seed is {seed}, but must be 0 or more.")
    if (point is None) == (azimuth_deg is None and elevation_deg is None):
        raise InputError("give either --azimuth and --elevation in degrees, or --point ALONG,ACROSS,OUT.")
    wavelength_m, distance_m = SPEED_OF_LIGHT / array.frequency, None
    if point is None:
        aim = _checked_angles((azimuth_deg or 0, elevation_deg or 0), "the beam")
    else:
        aim, distance_m = _towards_point(point, wavelength_m)
    nulls = _checked_nulls(nulls_deg, aim[1])
    check_output(out, *bench_files(bench))
    check_replaceable(out, "design")
    _warn_if_unresolved(array, aim)

    calibration = load_tunable(bench)
    distance = None if distance_m is None else distance_m / wavelength_m
    target = Target(sines(*aim), distance, sines(*np.reshape(nulls, (-1, 2)).T))
    codes, quality = search_beam(calibration, array, target, seed, progress)
    if quality.shortfalls:
        verdict = (
            f"the array cannot form this beam (azimuth {aim[0]:.4g}°, elevation {aim[1]:.4g}°). In the best design "
            f"found, {'; '.join(quality.shortfalls)}."
        )
        if not force:
            raise SolverError(f"{verdict} Nothing was written. Ask for less, or add --force to keep that design.")
        warn(verdict)
    design = Design(calibration.weights(codes), uniform_covariances(bench.system), codes)
    asked = {"azimuth_deg": aim[0], "elevation_deg": aim[1], "distance_m": distance_m, "nulls_deg": nulls}
    provenance = {
        "command": "steer",
        "weights": str(bench.calibration or "nominal"),
        "tables": [calibration.fingerprint],
        "array_spacings": [array.microstrip_spacing, array.element_spacing],
        "seed": seed,
        "beam": asked | asdict(quality),
    }
    write_design(out, design, array, provenance)
    return Beam(design, *aim, distance_m, nulls, quality)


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


def _warn_if_unresolved(array: ArraySettings, aim: tuple[float, float]) -> None:
    for resolved, degrees, name in zip(resolved_axes(array), aim, ("azimuth", "elevation"), strict=True):
        if degrees and not resolved:
            warn(f"this array is a single line, so its beam is a fan through the target, with no peak in {name}.")
