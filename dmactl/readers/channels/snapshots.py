"""Users' channel snapshots, in whatever order their axes are, and telling them from captures and statistics."""

import math
import re
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.model import BandChannel, System
from dmactl.readers.arrays.array_file import PARTS_ADVICE, open_arrays
from dmactl.readers.channels.axes import (
    DEFAULT_AXES,
    checked_axes,
    contradicts,
    fitting_orders,
    folded,
    lettered_shape,
    misfit_advice,
)
from dmactl.readers.shapes import bench_sizes
from dmactl.readers.tables.headings import parse_heading
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import Bench

_ADVISED_FLAG = re.compile(r"(?:add|with) --(axes|variable) (\S*[^\s.,])")
_NORMALISED_ABOVE_DB = -30  # no radio path loses so little
_HAS_PATH_LOSS_BELOW_DB = -60
_MOST_LOST = 0.05
_LEAST_COVERED = 0.7  # of link.bandwidth; OFDM leaves the rest to its guard bands


def read_snapshots(
    path: AnyPath,
    system: System,
    *,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
) -> np.ndarray:
    """[T,U,M,N] complex amplitude gains from a NumPy, MATLAB, HDF5 or NetCDF file.

    variable: the array to read, where the file holds several. A pair such as `csi_real` and `csi_imag` is one, `csi`.
    axes: their order in the file, such as "MNUT". F is subcarriers, which become further snapshots, and T and F may
        repeat; K and L may stand for M; C is (real, imaginary). An axis of length 1 needs no letter.
        A further R insists that values with no imaginary part are amplitudes.
    path_loss_db: the loss to apply to snapshots that have none, such as 120.
    """
    values, label = _read(path, system, variable, axes)
    return _usable(values.reshape(-1, *system.snapshot_shape), label, path_loss_db)


def read_band_snapshots(
    path: AnyPath,
    bench: Bench,
    spacing_hz: float,
    *,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
) -> BandChannel:
    """`read_snapshots` that keeps the axis F: rising subcarriers, `spacing_hz` apart, whose middle is the carrier.

    Those beyond `link.bandwidth` are left out, and so are unused ones, which hold only zeros or NaN.
    """
    if not (isinstance(spacing_hz, Real) and 1e3 <= spacing_hz <= bench.link.bandwidth):
        raise InputError(
            f"the subcarrier spacing is {spacing_hz} Hz. Give from 1 kHz to link.bandwidth, with a unit, as in 30kHz."
        )
    if axes is None or "F" not in checked_axes(axes):
        raise InputError(f"{path} has a subcarrier spacing, so --axes must mark the subcarriers with F, as in TFUMN.")
    values, label = _read(path, bench.system, variable, axes)
    offsets_hz = spacing_hz * (np.arange(values.shape[1]) - (values.shape[1] - 1) / 2)
    kept = (abs(offsets_hz) <= bench.link.bandwidth / 2) & np.nan_to_num(values).any((0, 2, 3, 4))
    if not kept.any():
        raise InputError(f"{label} holds only zeros or NaN within link.bandwidth, so there is no channel to work with.")
    if (span_hz := np.ptp(offsets_hz[kept]) + spacing_hz) < _LEAST_COVERED * bench.link.bandwidth:
        warn(
            f"the subcarriers of {label} span {span_hz / 1e6:.4g} MHz, but link.bandwidth is "
            f"{bench.link.bandwidth / 1e6:g} MHz. Figures hold only for that part. Check the spacing and that key."
        )
    return BandChannel(bench.array.frequency + offsets_hz[kept], _usable(values[:, kept], label, path_loss_db))


def _read(path: AnyPath, system: System, variable: str | None, axes: str | None) -> tuple[np.ndarray, str]:
    """[T,F,U,M,N] as they are in the file, and their name for messages."""
    order = DEFAULT_AXES if axes is None else checked_axes(axes)
    truly_real, order = "R" in order, order.replace("R", "")
    with open_arrays(path) as file:
        if variable is None and (kind := file.stored_kind()):
            raise InputError(f"{path} is a {kind} file, but channel snapshots [T,U,M,N] are needed.")
        name = file.choose(variable, fewest_axes=3)
        values, label = file.numbers(name, len(order), gaps=True), file.label(name)
        names, alike = file.variables[name].axis_names, file.alike(name)
    sizes, real = bench_sizes(system), not np.nan_to_num(values.imag).any()
    found = f"{label} has shape {list(values.shape)}" + (f", named {excerpt(', '.join(names))}" if names else "")
    # MATLAB drops the last axes if their length is 1, and any of them may have a letter.
    shape = lettered_shape(values.shape + (1,) * len(order) * file.from_matlab, order, sizes)
    if shape is None or (axes is None and shape != values.shape):
        raise InputError(f"{found}, {misfit_advice(values.shape, order, sizes, real=real)}")
    if "C" in order and not real:
        raise InputError(f"{label} is complex already, so no axis holds its real and imaginary parts. Leave out C.")
    if real and "C" not in order and not truly_real and values.any():
        beside = f", and {excerpt(alike[0])} has the same shape. {PARTS_ADVICE}" if alike else "."
        raise InputError(
            f"{label} is real{beside} Magnitudes or levels in dB have no phase to design from. If an axis holds "
            f"the two parts, letter it C. If the amplitudes are truly real, add --axes {order}R."
        )
    if axes is None:
        orders = fitting_orders(shape, sizes)
        if contradicts(names, order):
            raise InputError(f"{found}, which is not the order {order}. Add --axes {' or --axes '.join(orders)}.")
        as_read = "".join(axis for axis, length in zip(order, shape, strict=True) if length > 1) or "T"
        if file.from_matlab and (others := [other for other in orders if other != as_read]):
            warn(f"{label} is read as {order}, but {' and '.join(others)} would fit too. Confirm it with --axes.")
    subcarriers = math.prod(length for axis, length in zip(order, shape, strict=True) if axis == "F")
    return folded(values.reshape(shape), order).reshape(-1, subcarriers, *system.snapshot_shape), label


def _usable(snapshots: np.ndarray, label: str, path_loss_db: float | None) -> np.ndarray:
    """Snapshots [T,...] without the few that have gaps, and with the path loss."""
    if path_loss_db is not None and not (isinstance(path_loss_db, Real) and 0 <= path_loss_db <= 300):
        raise InputError(f"the path loss is {path_loss_db} dB. Give a loss from 0 to 300 dB, such as 120dB.")
    if lost := np.count_nonzero(gaps := np.isnan(snapshots).reshape(len(snapshots), -1).any(1)):
        said = f"{label} has NaN in {lost} of its {len(gaps)} snapshots, first in number {gaps.argmax()} (from 0)"
        if lost > _MOST_LOST * len(gaps):
            raise InputError(f"{said}. Over {_MOST_LOST:.0%} would bias the rest. Check the log, or remove them.")
        warn(f"{said}. They are left out.")
        snapshots = snapshots[~gaps]
    _check_level(snapshots, label, path_loss_db)
    if path_loss_db:
        snapshots *= 10 ** (-path_loss_db / 20)
    return snapshots


def read_bench_channels(bench: Bench) -> np.ndarray:
    """[T,U,M,N] snapshots in the file that `sounder.channels` names, with any subcarriers pooled."""
    return read_bench_band(bench).snapshots.reshape(-1, *bench.system.snapshot_shape)


def read_bench_band(bench: Bench) -> BandChannel:
    """The same with their subcarriers, if `sounder.subcarrier_spacing` is set. Otherwise all are at the carrier."""
    sounder = bench.sounder
    if sounder.channels is None:
        raise InputError("the bench names no channel snapshots. Set sounder.channels.")
    options: dict[str, Any] = {"variable": sounder.variable, "axes": sounder.axes, "path_loss_db": sounder.path_loss}
    try:
        if sounder.subcarrier_spacing is not None:
            return read_band_snapshots(sounder.channels, bench, sounder.subcarrier_spacing, **options)
        snapshots = read_snapshots(sounder.channels, bench.system, **options)
        return BandChannel(np.array([bench.array.frequency]), snapshots[:, None])
    except InputError as fault:
        # Not every command that reads the bench's file has these flags, but each has --set.
        if flag := _ADVISED_FLAG.search(str(fault)):
            raise InputError(f"{fault} If the command lacks --{flag[1]}: --set sounder.{flag[1]}={flag[2]}") from None
        raise


def stated_carriers(path: AnyPath) -> dict[str, float]:
    """The single numbers in an array file whose names, such as `fc`, say that they are its carrier. In any unit."""
    with open_arrays(path) as file:
        single = [name for name, v in file.variables.items() if math.prod(v.shape) == 1 and not v.is_text]
        headings = {name: parse_heading(name.rpartition(".")[2]) for name in single}
        named = [name for name, heading in headings.items() if heading.role == "frequency" and not heading.doubt]
        values = {}
        for name in named:
            with suppress(InputError):  # such as a MATLAB cell, which says nothing that we can read
                values[name] = float(file.numbers(name, 0, "real").item())
        return values


def _check_level(snapshots: np.ndarray, label: str, path_loss_db: float | None) -> None:
    power = np.vdot(snapshots, snapshots).real / snapshots.size
    if power == 0:
        raise InputError(f"{label} holds only zeros, so there is no channel to work with.")
    gain_db = 10 * math.log10(power)
    if path_loss_db is None and gain_db > _NORMALISED_ABOVE_DB:
        warn(
            f"{label} has a mean gain of {round(gain_db)} dB, so it seems normalised, with no path loss, and rates "
            "will be far too high. Add --path-loss 120dB, say, or sounder.path_loss in the bench."
        )
    if path_loss_db and gain_db < _HAS_PATH_LOSS_BELOW_DB:
        warn(f"{label} has a mean gain of {gain_db:.0f} dB already, and {path_loss_db:g} dB more path loss is applied.")
