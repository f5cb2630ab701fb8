"""The users' transmit covariances, from a file that also holds a pattern for the array."""

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.model import System, adjoint, uniform_covariances
from dmactl.readers.arrays.array_file import holds_arrays, open_arrays
from dmactl.readers.text import AnyPath

_ROUNDING = 1e-4  # of a user's power: single precision, or a few printed digits


def read_covariances(path: AnyPath, system: System, snapshot: int | None = None) -> np.ndarray | None:
    """[U,N,N] watts, or None if the file has none. `snapshot` picks one design of an instantaneous-CSI file."""
    if not holds_arrays(path):
        return None
    with open_arrays(path) as file:
        label, values = file.label("covariances"), file.numbers("covariances", 3) if "covariances" in file else None
        station_w = file.numbers("station_power_w", 1).real.ravel() if "station_power_w" in file else None
    if system.downlink and (station_w is None or values is None or (station_w.size == 1 and values.ndim == 3)):
        return _offered(None if station_w is None else float(station_w[0]), values, system, path)
    if values is None or (station_w is not None and not system.downlink):  # a station's power is not the users'
        return None
    if values.ndim == 4 and (snapshot or 0) < len(values) and (snapshot is not None or len(values) == 1):
        values = values[snapshot or 0]
    return checked_covariances(values, system, label)


def _offered(station_w: float | None, values: np.ndarray | None, system: System, path: AnyPath) -> np.ndarray | None:
    """A downlink's. An uplink's design says nothing of the station's power, which is then its whole budget."""
    even = uniform_covariances(system)
    if station_w is None:
        return None if values is None else even
    if not 0 < station_w < np.inf:
        raise InputError(f"{path}: 'station_power_w' is {station_w:g}. Give it in watts, above zero.")
    shape = even if values is None else values
    total = np.einsum("uii->", shape).real if shape.shape == even.shape else 1
    return checked_covariances(shape * station_w / (total or np.nan), system, f"{path}: 'covariances'")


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
    if system.downlink:
        if watts.sum() > (1 + _ROUNDING) * sum(system.max_power_w):
            warn(f"{label}: the station sends {watts.sum():.3g} W, which is more than link.station_power.")
    elif (over := watts > (1 + _ROUNDING) * np.array(system.max_power_w)).any():
        warn(f"{label}: user {over.argmax()} sends {watts[over][0]:.3g} W, which is more than link.max_power.")
    return values
