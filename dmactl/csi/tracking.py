"""Each cycle's statistics blended with those of the cycles before it."""

from collections.abc import Mapping

import numpy as np

from dmactl.core import Statistics, System
from dmactl.csi.model import mix, squared_distance, squared_size

_VERSION = 1
_MOST_KEPT = 0.8  # the past's share never exceeds this, so a cycle's weight falls by at least a fifth each cycle
_SUDDEN_ERRORS, _SUDDEN_SHARE = 3.0, 0.4  # a sudden change exceeds this many errors, and this share of the channel


def track(
    fresh: Statistics, variance: np.ndarray, memory: Mapping[str, np.ndarray] | None, system: System
) -> tuple[Statistics, dict[str, np.ndarray], bool]:
    """The blend, the next memory, and whether any user was reset. `variance` [U] is the squared error of `fresh`.

    What differs between fresh and past is the fresh error, plus the past's own error and staleness. The blend with the
    least error gives the past the share (fresh error / difference), so forgetting speeds up as the channel moves.
    """
    if memory is None or not _recognised(memory, system):
        return fresh, _remember(fresh, variance), False
    past = Statistics(memory["receive_basis"], memory["transmit_basis"], memory["coupling"])
    change = squared_distance(fresh, past)
    sudden = change > _SUDDEN_ERRORS**2 * (variance + memory["variance"])
    sudden &= change > _SUDDEN_SHARE**2 * np.maximum(squared_size(fresh), squared_size(past))
    expected = np.maximum(change, variance + memory["variance"])
    kept = np.where(sudden, 0, np.minimum(_MOST_KEPT, variance / np.where(expected > 0, expected, 1)))
    blend = mix(fresh, past, kept, system.antennas)
    return blend, _remember(blend, (1 - kept) * variance), bool(sudden.any())


def _remember(statistics: Statistics, variance: np.ndarray) -> dict[str, np.ndarray]:
    arrays = vars(statistics) | {"variance": variance, "version": _VERSION}
    return {name: np.array(values) for name, values in arrays.items()}


def _recognised(memory: Mapping[str, np.ndarray], system: System) -> bool:
    """Is it in this version's format, undamaged, and for these users and this array?"""
    users, elements, antennas = system.snapshot_shape
    layout = {
        "version": ((), "i"),
        "receive_basis": ((users, elements, elements), "c"),
        "transmit_basis": ((users, antennas, antennas), "c"),
        "coupling": ((users, elements, antennas), "f"),
        "variance": ((users,), "f"),
    }
    arrays = {name: np.asarray(memory.get(name)) for name in layout}
    if any((arrays[name].shape, arrays[name].dtype.kind) != form for name, form in layout.items()):
        return False
    finite = all(np.isfinite(values).all() for values in arrays.values())
    return finite and arrays["version"] == _VERSION and not arrays["coupling"].sum(1)[~system.antenna_mask].any()
