"""The users' transmit covariances, from a file that also holds a pattern for the array."""

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.model import System, adjoint
from dmactl.readers.arrays.array_file import holds_arrays, open_arrays
from dmactl.readers.text import AnyPath

_ROUNDING = 1e-4  # of a user's power: single precision, or a few printed digits


def read_covariances(path: AnyPath, system: System, snapshot: int | None = None) -> np.ndarray | None:
    """[U,N,N] watts, or None if the file has none. `snapshot` picks one design of an instantaneous-CSI file."""
    if not holds_arrays(path):
        return None
    with open_arrays(path) as file:
        if "covariances" not in file:
            return None
        label, values = file.label("covariances"), file.numbers("covariances", 3)
    if values.ndim == 4 and (snapshot or 0) < len(values) and (snapshot is not None or len(values) == 1):
        values = values[snapshot or 0]
    return checked_covariances(values, system, label)


def checked_covariances(values: np.ndarray, system: System, label: str) -> np.ndarray:
    """InputError, naming `label`, unless these are covariances [U,N,N] that the bench's users could send."""
    users, _, antennas = system.snapshot_shape
    values = np.asarray(values, complex)
    if values.shape != (users, antennas, antennas):
        raise InputError(
            f"{label} has shape {list(values.shape)}, but the bench needs {[users, antennas, antennas]}: users, "
            "antennas, antennas. Use the bench that the design was made for, or correct link.users and link.antennas."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{label} holds NaN or infinity. Make the design again.")
    watts = np.trace(values, axis1=1, axis2=2).real
    skew, lowest = abs(values - adjoint(values)).max((1, 2)), np.linalg.eigvalsh(values + adjoint(values))[:, 0]
    if (wrong := np.maximum(skew, -lowest) > _ROUNDING * abs(watts)).any():
        raise InputError(
            f"{label}: that of user {wrong.argmax()} is not Hermitian with no negative power. Give covariances in "
            "watts, not precoders, or leave them out."
        )
    if (absent := (abs(values.diagonal(0, 1, 2)) * ~system.antenna_mask).sum(1) > _ROUNDING * watts).any():
        raise InputError(f"{label}: user {absent.argmax()} sends on antennas that it lacks. Correct link.antennas.")
    if (over := watts > (1 + _ROUNDING) * np.array(system.max_power_w)).any():
        warn(f"{label}: user {over.argmax()} sends {watts[over][0]:.3g} W, which is more than link.max_power.")
    return values
