"""Users' channel snapshots, in whatever order their axes are, and telling them from captures and statistics."""

import math
from itertools import permutations

import numpy as np

from dmactl.core import Bench, Captures, InputError, Statistics, System, warn
from dmactl.formats.arrays import open_arrays
from dmactl.formats.shapes import bench_sizes, describe_axes, fits, fitting_settings
from dmactl.formats.stored import read_captures, read_statistics
from dmactl.formats.text import AnyPath, excerpt

_DEFAULT_AXES = "TUMN"
_ALL_AXES = "TFUMKLN"  # in the order that folds into [T,U,M,N]
_NORMALISED_ABOVE_DB = -30  # no radio path loses so little
_HAS_PATH_LOSS_BELOW_DB = -60


def read_snapshots(
    path: AnyPath,
    system: System,
    *,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
) -> np.ndarray:
    """[T,U,M,N] complex amplitude gains from a `.npy`, `.npz` or `.mat` file.

    variable: the array to read, where the file holds several.
    axes: their order in the file, such as "MNUT". F is subcarriers, which become further snapshots; K and L may
        stand for M; an axis of length 1 may be left out.
    path_loss_db: the loss to apply to snapshots that have none, such as 120.
    """
    if path_loss_db is not None and not 0 <= path_loss_db <= 300:
        raise InputError(f"the path loss is {path_loss_db:g} dB. Give a loss from 0 to 300 dB, such as 120dB.")
    with open_arrays(path) as file:
        if variable is None and (kind := file.stored_kind()):
            raise InputError(f"{path} is a {kind} file, but channel snapshots [T,U,M,N] are needed.")
        name = file.choose(variable, fewest_axes=3)
        order = _DEFAULT_AXES if axes is None else _checked_axes(axes, system)
        values = file.numbers(name, len(order))
        label = file.label(name)
    sizes = bench_sizes(system)
    if not fits(values.shape, order, sizes):
        raise InputError(_misfit_message(label, values.shape, order, sizes))
    if axes is None and file.from_matlab and (others := _fitting_orders(values.shape, sizes)[1:]):
        warn(f"{label} is read as {order}, but {' and '.join(others)} would fit too. Confirm the order with --axes.")
    snapshots = values.transpose([order.index(axis) for axis in _ALL_AXES if axis in order])
    snapshots = np.ascontiguousarray(snapshots).reshape(-1, *system.snapshot_shape)
    _check_level(snapshots, label, path_loss_db)
    if path_loss_db:
        snapshots *= 10 ** (-path_loss_db / 20)
    return snapshots


def read_bench_channels(bench: Bench) -> np.ndarray:
    """[T,U,M,N] snapshots in the file that `sounder.channels` names."""
    sounder = bench.sounder
    if sounder.channels is None:
        raise InputError("the bench names no channel snapshots. Set sounder.channels.")
    return read_snapshots(
        sounder.channels, bench.system, variable=sounder.variable, axes=sounder.axes, path_loss_db=sounder.path_loss
    )


def read_csi(
    path: AnyPath,
    system: System,
    *,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
) -> np.ndarray | Statistics | Captures:
    """Snapshots [T,U,M,N], statistics or captures: whichever the file holds. The options are `read_snapshots`'s."""
    with open_arrays(path) as file:
        kind = file.stored_kind() if variable is None else None
    if kind is None:
        return read_snapshots(path, system, variable=variable, axes=axes, path_loss_db=path_loss_db)
    if kind not in ("captures", "statistics"):
        raise InputError(f"{path} is a {kind} file, but snapshots, captures or statistics are needed.")
    if axes is not None or path_loss_db is not None:
        raise InputError(f"{path} is a {kind} file, but --axes and --path-loss are for snapshots. Leave them out.")
    return read_captures(path, system) if kind == "captures" else read_statistics(path, system)


def _checked_axes(axes: str, system: System) -> str:
    order = "".join(letter for letter in axes.upper() if letter not in "[], ")
    if not order or len(set(order) & set(_ALL_AXES)) != len(order) or ("M" in order and {"K", "L"} & set(order)):
        raise InputError(
            f"--axes {excerpt(axes)}: give one letter for each axis, none twice: T snapshots, F subcarriers, U users, "
            "M elements (or K microstrips and L elements of each), N user antennas. An example is MNUT."
        )
    sizes = bench_sizes(system)
    for axis in "UKLN" if {"K", "L"} & set(order) else "UMN":
        if axis not in order and sizes[axis] > 1:
            advice = fitting_settings((1,), axis, sizes)
            raise InputError(
                f"--axes {order} has no {axis}, but the bench has {axis}={sizes[axis]}. Add it, or {advice}."
            )
    return order


def _fitting_orders(shape: tuple[int, ...], sizes: dict[str, int]) -> list[str]:
    """The orders that fit the bench and give different results, the default first."""
    needed = {axis for axis in "UMN" if sizes[axis] > 1}
    distinct: dict[tuple[str, ...], str] = {}
    for order in map("".join, permutations("TUMNF" if len(shape) > 4 else _DEFAULT_AXES, len(shape))):
        if needed <= set(order) and fits(shape, order, sizes):
            long_axes = tuple(axis.replace("F", "T") for axis, n in zip(order, shape, strict=True) if n > 1)
            distinct.setdefault(long_axes, order)
    return list(distinct.values())


def _misfit_message(label: str, shape: tuple[int, ...], order: str, sizes: dict[str, int]) -> str:
    message = f"{label} has shape {list(shape)}, but snapshots {describe_axes(order, sizes)} are needed."
    if orders := _fitting_orders(shape, sizes):
        return f"{message} If its axes are in another order, add {' or '.join(f'--axes {o}' for o in orders)}."
    if settings := fitting_settings(shape, order, sizes):
        return f"{message} If the file is right, correct the bench or add {settings}. For another order, add --axes."
    return f"{message} Give one letter for each of its {len(shape)} axes with --axes, and set the bench's sizes to fit."


def _check_level(snapshots: np.ndarray, label: str, path_loss_db: float | None) -> None:
    power = np.vdot(snapshots, snapshots).real / snapshots.size
    if power == 0:
        raise InputError(f"{label} holds only zeros, so there is no channel to work with.")
    gain_db = 10 * math.log10(power)
    if not snapshots.imag.any():
        warn(f"{label} has no imaginary part. Snapshots are complex amplitudes: magnitudes alone give a wrong design.")
    if path_loss_db is None and gain_db > _NORMALISED_ABOVE_DB:
        warn(
            f"{label} has a mean gain of {round(gain_db)} dB, so it seems normalised, with no path loss, and rates "
            "will be far too high. Add --path-loss 120dB, say, or sounder.path_loss in the bench."
        )
    if path_loss_db and gain_db < _HAS_PATH_LOSS_BELOW_DB:
        warn(f"{label} has a mean gain of {gain_db:.0f} dB already, and {path_loss_db:g} dB more path loss is applied.")
