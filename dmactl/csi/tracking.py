"""Each cycle's statistics blended with those of the cycles before it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dmactl.csi.band_draws import draw_band
from dmactl.csi.model import mix, squared_distance, squared_size
from dmactl.model import Statistics, System

BAND_KEYS = "frequencies_hz", "still_field"  # in the memory of a wideband estimate
FADING = "fading."  # before the keys of that estimate's fading part
_VERSION = 2
_KEYS = {1: ("receive_basis", "transmit_basis", "coupling"), 2: ("modes", "transmit_basis", "mode_gains")}
_MOST_KEPT = 0.9  # the past's share never exceeds this, so a cycle's weight falls by at least a tenth each cycle
_SUDDEN_ERRORS, _SUDDEN_SHARE = 3.0, 0.4  # a sudden change exceeds this many errors, and this share of the channel


def track(
    fresh: Statistics, variance: np.ndarray, memory: Mapping[str, np.ndarray] | None, system: System
) -> tuple[Statistics, dict[str, np.ndarray], bool]:
    """The blend, the next memory, and whether any user was reset. `variance` [U] is the squared error of `fresh`.

    What differs between fresh and past is the fresh error, plus the past's own error and staleness. The blend with the
    least error gives the past the share (fresh error / difference), so forgetting speeds up as the channel moves.
    """
    if memory is None or (past := recalled(memory, system)) is None:
        return fresh, _remember(fresh, variance), False
    change = squared_distance(fresh, past)
    sudden = change > _SUDDEN_ERRORS**2 * (variance + memory["variance"])
    sudden &= far_apart(fresh, past)
    expected = np.maximum(change, variance + memory["variance"])
    kept = np.where(sudden, 0, np.minimum(_MOST_KEPT, variance / np.where(expected > 0, expected, 1)))
    blend = mix(fresh, past, kept, system.antennas)
    return blend, _remember(blend, (1 - kept) * variance), bool(sudden.any())


def far_apart(fresh: Statistics, past: Statistics) -> np.ndarray:
    """[U] booleans: a difference of this size, if it is real, is a sudden change."""
    return squared_distance(fresh, past) > _SUDDEN_SHARE**2 * np.maximum(squared_size(fresh), squared_size(past))


def recalled(memory: Mapping[str, np.ndarray] | None, system: System) -> Statistics | None:
    """The statistics, without their band. None if the memory is absent, damaged or for another bench."""
    return _statistics(memory) if memory is not None and _recognised(memory, system) else None


def remembered_statistics(memory: Mapping[str, np.ndarray]) -> Statistics:
    """The statistics of the estimate that left this memory, in this release or an earlier one."""
    if BAND_KEYS[0] not in memory:
        return _statistics(memory)
    fading = _statistics(memory, FADING) if f"{FADING}version" in memory else None
    return replace(_statistics(memory), band=draw_band(memory[BAND_KEYS[0]], memory[BAND_KEYS[1]], fading))


def _statistics(memory: Mapping[str, np.ndarray], prefix: str = "") -> Statistics:
    modes, transmit, gains = (memory[prefix + key] for key in _KEYS[int(memory[f"{prefix}version"])])
    return Statistics.from_modes(modes.astype(complex), transmit, gains)


def _remember(statistics: Statistics, variance: np.ndarray) -> dict[str, np.ndarray]:
    arrays = statistics.modes.astype(np.complex64), statistics.transmit_basis.copy(), statistics.mode_gains.copy()
    return dict(zip(_KEYS[_VERSION], arrays, strict=True)) | {"variance": variance, "version": np.array(_VERSION)}


def _recognised(memory: Mapping[str, np.ndarray], system: System) -> bool:
    """Is it in a known format, undamaged, and for these users and this array?"""
    version = np.asarray(memory.get("version"))
    if version.shape or version.dtype.kind != "i" or int(version) not in _KEYS:
        return False
    arrays = [np.asarray(memory.get(key)) for key in (*_KEYS[int(version)], "variance")]
    modes, _, gains, _ = arrays
    users, elements, antennas = system.snapshot_shape
    rank = min(max(modes.shape[-1], 1), elements) if modes.ndim else 0
    shapes = [(users, elements, rank), (users, antennas, antennas), (users, rank, antennas), (users,)]
    if [values.shape for values in arrays] != shapes or [values.dtype.kind for values in arrays] != list("ccff"):
        return False
    finite = all(np.isfinite(values).all() for values in arrays)
    return finite and gains.min() >= 0 and not gains.sum(1)[~system.antenna_mask].any()
