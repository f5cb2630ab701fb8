"""Holding an array's shape against the bench, and saying which `--set` would fit it."""

from collections.abc import Mapping

from dmactl.errors import InputError
from dmactl.model import System
from dmactl.settings import MOST_ELEMENTS

_KEYS = {"U": "link.users", "N": "link.antennas", "K": "array.microstrips", "L": "array.elements"}


def bench_sizes(system: System) -> dict[str, int]:
    """The length that the bench gives each axis."""
    users, elements, antennas = system.snapshot_shape
    return {
        "U": users,
        "M": elements,
        "N": antennas,
        "K": system.microstrips,
        "L": system.elements,
        "O": system.outputs,
    }


def check_shape(label: str, shape: tuple[int, ...], axes: str, sizes: Mapping[str, int]) -> None:
    """InputError unless `shape` has these axes, such as "TUKN". One that `sizes` lacks may have any length."""
    if fits(shape, axes, sizes):
        return
    settings = fitting_settings(shape, axes, sizes)
    advice = f" If the file is right, correct the bench or add {settings}." if settings else ""
    raise InputError(f"{label} has shape {list(shape)}, but {describe_axes(axes, sizes)} is needed.{advice}")


def fits(shape: tuple[int, ...], axes: str, sizes: Mapping[str, int]) -> bool:
    return len(shape) == len(axes) and all(sizes.get(axis, n) == n for axis, n in zip(axes, shape, strict=True))


def describe_axes(axes: str, sizes: Mapping[str, int]) -> str:
    """Such as "[T, U=6, M=64, N=4]"."""
    return f"[{', '.join(f'{axis}={sizes[axis]}' if axis in sizes else axis for axis in axes)}]"


def fitting_settings(shape: tuple[int, ...], axes: str, sizes: Mapping[str, int]) -> str:
    """The `--set` options that make the bench agree with `shape`; empty if none would."""
    if len(shape) != len(axes):
        return ""
    found = dict(zip(axes, shape, strict=True))
    if tuple(found[axis] for axis in axes) != tuple(shape):
        return ""
    if "O" in found and sizes.get("O") == sizes.get("K"):  # each microstrip is an output
        found.setdefault("K", found["O"])
    options = [f"--set {key}={found[axis]}" for axis, key in _KEYS.items() if _differs(axis, found, sizes)]
    if _differs("M", found, sizes):
        # M alone does not say how the elements are split, so the split nearest to the bench's is offered.
        splits = [strips for strips in range(1, min(found["M"], MOST_ELEMENTS) + 1) if found["M"] % strips == 0]
        strips = min(splits, key=lambda count: abs(count - sizes.get("K", 1)), default=1)
        split = f"--set array.microstrips={strips} --set array.elements={found['M'] // strips}"
        options.append(f"{split} (or another split with K·L = {found['M']})")
    return " ".join(options)


def _differs(axis: str, found: Mapping[str, int], sizes: Mapping[str, int]) -> bool:
    return axis in found and axis in sizes and found[axis] != sizes[axis]
