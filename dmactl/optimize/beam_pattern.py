"""What an array receives from each direction, and where its beam points.

Directions are the sines [...,2] along and across the microstrips: sin(azimuth)·cos(elevation), and sin(elevation).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmactl.model import decibels
from dmactl.settings import ArraySettings

MOST_ERROR_DEG, HIGHEST_SIDELOBE_DB, SHALLOWEST_NULL_DB = 2.0, -1.5, -15.0  # of a beam that counts as formed
# On a flatter top than this, the errors of even a good calibration move the true peak by degrees.
_TOP_DEG, _LEAST_FALL_DB = 10.0, 0.03
_FINE_SAMPLES = 1441
_BATCH_ENTRIES = 1 << 20
_FEWEST_SAMPLES, _MOST_DIRECTIONS = 41, 40_000


def sines(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """[...,2] directions."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def angles_deg(direction: np.ndarray) -> tuple[float, float]:
    """Azimuth and elevation of one direction [2]."""
    along, across = direction
    normal = np.sqrt(max(1 - along**2 - across**2, 0))
    return float(np.degrees(np.arctan2(along, normal))), float(np.degrees(np.arcsin(np.clip(across, -1, 1))))


def beamwidths(array: ArraySettings) -> np.ndarray:
    """[2] in sines: from the peak of a uniform aperture's beam to its first null."""
    return 1 / np.array([array.elements * array.element_spacing, array.microstrips * array.microstrip_spacing])


def resolved_axes(array: ArraySettings) -> np.ndarray:
    """[2] booleans. One element on each microstrip, or one microstrip, cannot tell directions apart that way."""
    return np.array([array.elements, array.microstrips]) > 1


def cut_through(centre: np.ndarray, axis: int, count: int) -> np.ndarray:
    """[count,2] directions from horizon to horizon through `centre`, along one axis."""
    directions = np.tile(centre, (count, 1))
    directions[:, axis] = np.linspace(-1, 1, count) * np.sqrt(1 - centre[1 - axis] ** 2)
    return directions


def incident_fields(array: ArraySettings, directions: np.ndarray, distance: float | None = None) -> np.ndarray:
    """[D,M] of unit mean power, from sources in directions [D,2]: far away, or `distance` wavelengths off."""
    positions = array.geometry.positions
    projected = directions @ positions.T
    if distance is None:
        return np.exp(2j * np.pi * projected)
    ranges = np.sqrt((distance**2 - 2 * distance * projected + (positions**2).sum(-1)).clip(min=1e-4))
    fields = np.exp(-2j * np.pi * (ranges - distance)) / ranges
    return fields / np.sqrt((abs(fields) ** 2).mean(-1, keepdims=True))


def received_power(
    rows: np.ndarray, array: ArraySettings, directions: np.ndarray, distance: float | None = None
) -> np.ndarray:
    """[...,R] power in each row of a combiner [R,M], from directions [...,2]."""
    flat, batch = directions.reshape(-1, 2), max(1, _BATCH_ENTRIES // rows.shape[-1])
    parts = [_outputs(rows, array, flat[at : at + batch], distance) for at in range(0, len(flat), batch)]
    return (abs(np.concatenate(parts)) ** 2).reshape(*directions.shape[:-1], -1)


def _outputs(rows: np.ndarray, array: ArraySettings, directions: np.ndarray, distance: float | None) -> np.ndarray:
    """[D,R], up to a phase for each direction. A plane wave is a geometric series along each axis, which is quicker."""
    if distance is not None:
        return np.asarray(incident_fields(array, directions, distance) @ rows.T)
    steps = np.exp(2j * np.pi * directions * (array.element_spacing, array.microstrip_spacing))
    along, across = np.vander(steps[:, 0], array.elements, True), np.vander(steps[:, 1], array.microstrips, True)
    return np.asarray((across[:, :, None] * along[:, None]).reshape(len(directions), -1) @ rows.T)


@dataclass(frozen=True, eq=False)
class Lobes:
    """The local maxima of a pattern, strongest first."""

    directions: np.ndarray  # [n,2]
    power: np.ndarray  # [n]
    floor: float  # the least power from any direction


def find_lobes(
    weights: np.ndarray, array: ArraySettings, around: np.ndarray, distance: float | None = None, most: int = 8
) -> Lobes:
    """Of one output with weights [M], over the half space in front of the array.

    Along an axis that the array does not resolve, the sine of `around` [2] stays.
    """
    from scipy.ndimage import maximum_filter

    resolved = resolved_axes(array)
    counts = np.where(resolved, np.maximum(8 / beamwidths(array), _FEWEST_SAMPLES), 1)
    counts = np.ceil(counts * min(1, (_MOST_DIRECTIONS / counts.prod()) ** 0.5)).astype(int)
    axes = [np.linspace(-1, 1, counts[axis]) if resolved[axis] else around[axis : axis + 1] for axis in range(2)]

    def power(directions: np.ndarray) -> np.ndarray:
        values = received_power(weights[None], array, directions, distance)[..., 0]
        return np.where((directions**2).sum(-1) <= 1 + 1e-9, values, -1)

    grid = np.stack(np.meshgrid(*axes), axis=-1)
    coarse = power(grid)
    tops = (coarse == maximum_filter(coarse, 3, mode="nearest")) & (coarse >= 0)
    found = grid[tops][np.argsort(-coarse[tops])[:most]]
    offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), axis=-1).reshape(-1, 2) * resolved * 2 / counts
    for zoom in (2, 1, 1 / 4, 1 / 16):
        tried = found[:, None] + zoom * offsets
        found = tried[range(len(found)), power(tried).argmax(1)]
    found = found[np.argsort(-power(found))]
    # The grid meets the horizon in steps, each of which looks like a top of its own.
    near = (((found[:, None] - found) / np.minimum(beamwidths(array), 1)) ** 2).sum(-1) < 0.5**2
    found = found[~np.tril(near, -1).any(1)]
    return Lobes(found, power(found), float(coarse[coarse >= 0].min()))


@dataclass(frozen=True, eq=False)
class Target:
    """The beam that is asked for."""

    direction: np.ndarray  # [2]
    distance: float | None  # wavelengths to a point in the near field
    nulls: np.ndarray  # [n,2] in the far field


@dataclass(frozen=True)
class BeamQuality:
    """Of the K outputs added together, as the array's model predicts it."""

    peak_azimuth_deg: float
    peak_elevation_deg: float
    pointing_error_deg: float
    gain_db: float  # in SNR towards the target, over one element's; at most 10·log10(M)
    sidelobe_db: float | None  # the second strongest lobe, below the peak; None if there is none
    nulls_db: tuple[float, ...]  # below the target
    shortfalls: tuple[str, ...]  # why this is not the beam that was asked for; empty if it is
    beamwidth_deg: float | None = None  # in azimuth, at half power; None if it does not fall so far on both sides


def judge_beam(combiner: np.ndarray, array: ArraySettings, target: Target) -> BeamQuality:
    """What a combiner [K,M] makes of the target."""
    summed = combiner.sum(0)
    lobes = find_lobes(summed, array, target.direction, target.distance)
    wanted = received_power(summed[None], array, target.direction, target.distance)[0]
    leaks = abs(incident_fields(array, target.nulls) @ summed) ** 2
    azimuth, elevation = angles_deg(lobes.directions[0])
    error_deg = _degrees_between(lobes.directions[0], target.direction)
    sidelobe_db = decibels(lobes.power[1], lobes.power[0]) if len(lobes.power) > 1 else None
    nulls_db = tuple(decibels(leak, wanted) for leak in leaks)

    shortfalls = []
    if lobes.floor >= lobes.power[0] / 2:
        shortfalls.append("its pattern is nearly the same in all directions")
    elif error_deg > MOST_ERROR_DEG:
        shortfalls.append(f"its peak is {error_deg:.0f}° off, at azimuth {azimuth:.0f}°, elevation {elevation:.0f}°")
    elif sidelobe_db is not None and sidelobe_db > HIGHEST_SIDELOBE_DB:
        place = "azimuth {:.0f}°, elevation {:.0f}°".format(*angles_deg(lobes.directions[1]))
        shortfalls.append(f"another lobe, at {place}, is within {abs(sidelobe_db):.1f} dB of the beam")
    elif _least_fall_db(summed, array, lobes.directions[0], target.distance) < _LEAST_FALL_DB:
        shortfalls.append("its top is so flat that the true peak may lie anywhere along it")
    elif array.elements > 1:
        cut = cut_through(target.direction, 0, _FINE_SAMPLES)
        peak = cut[received_power(combiner, array, cut, target.distance).sum(-1).argmax()]
        if _degrees_between(peak, target.direction) > MOST_ERROR_DEG:
            shortfalls.append(f"the microstrips' own beams peak at azimuth {angles_deg(peak)[0]:.0f}°")
    shortfalls += [
        f"the null at azimuth {angles_deg(null)[0]:.0f}° is at {depth_db:.0f} dB, not {SHALLOWEST_NULL_DB:g} dB or less"
        for null, depth_db in zip(target.nulls, nulls_db, strict=True)
        if depth_db > SHALLOWEST_NULL_DB
    ]
    gain_db = decibels(wanted, np.vdot(summed, summed).real)
    width_deg = _beamwidth_deg(summed, array, azimuth, elevation, target.distance)
    return BeamQuality(azimuth, elevation, error_deg, gain_db, sidelobe_db, nulls_db, tuple(shortfalls), width_deg)


def _beamwidth_deg(
    weights: np.ndarray, array: ArraySettings, azimuth_deg: float, elevation_deg: float, distance: float | None
) -> float | None:
    """Of the lobe of weights [M] that peaks at these angles."""
    edges = []
    for horizon in (-90, 90):
        azimuths = azimuth_deg + (horizon - azimuth_deg) * np.linspace(0, 1, 200) ** 2  # finest near the peak
        power = received_power(weights[None], array, sines(azimuths, elevation_deg), distance)[:, 0]
        if not (past := int((power < power[0] / 2).argmax())):
            return None
        edges.append(np.interp(power[0] / 2, power[[past, past - 1]], azimuths[[past, past - 1]]))
    return float(edges[1] - edges[0])


def _least_fall_db(weights: np.ndarray, array: ArraySettings, peak: np.ndarray, distance: float | None) -> float:
    """How far the power of weights [M] has fallen at `_TOP_DEG` from its peak [2], where it falls least."""
    centre = _unit_vector(peak)
    tangents = np.linalg.svd(centre[None])[2][1:]
    turns, radius = np.linspace(0, 2 * np.pi, 72, endpoint=False), np.radians(_TOP_DEG)
    ring = np.cos(radius) * centre + np.sin(radius) * np.stack([np.cos(turns), np.sin(turns)], axis=-1) @ tangents
    ring, resolved = ring[ring[:, 2] >= 0, :2], resolved_axes(array)
    if not resolved.all():  # a fan falls only to its sides
        ring = ring[[ring[:, resolved].argmin(), ring[:, resolved].argmax()]]
    power = received_power(weights[None], array, np.vstack([peak, ring]), distance)[:, 0]
    return decibels(power[0], power[1:].max())


def _unit_vector(direction: np.ndarray) -> np.ndarray:
    return np.append(direction, np.sqrt(max(1 - direction @ direction, 0)))


def _degrees_between(*directions: np.ndarray) -> float:
    first, second = map(_unit_vector, directions)
    return float(np.degrees(np.arccos(np.clip(first @ second, -1, 1))))
