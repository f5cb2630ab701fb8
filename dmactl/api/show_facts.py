"""What `dmactl show` says of files of any kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from dmactl.errors import InputError
from dmactl.model import Band, BandChannel, BandFigures
from dmactl.readers import ArrayFile, stored_frequency_hz
from dmactl.settings import Bench, change_bench

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Value = TypeVar("Value")


@dataclass(frozen=True)
class Contents:
    """Facts by name, and how to draw the figure, or the file in which it is drawn already."""

    facts: dict[str, Any]
    figure: "Callable[[], Figure] | Path"


def time_facts(first: float, last: float) -> dict[str, Any]:
    """For Unix seconds."""
    try:
        began = f"{datetime.fromtimestamp(first):%Y-%m-%d %H:%M:%S}"
    except (OverflowError, OSError, ValueError):  # someone's own clock
        began = None
    return {"began": began, "duration_s": last - first}


def origin_facts(said: Mapping[str, Any]) -> dict[str, Any]:
    """What made a file, from its provenance."""
    equipment = recorded(dict[str, str], said.get("equipment")) or {}
    return {
        "equipment": [f"{role}: {identity}" for role, identity in equipment.items()],
        **{name: said.get(name) for name in ("simulated", "warnings")},
    }


def bias_facts(volts: ArrayLike, switched: bool) -> dict[str, Any]:
    """The range of a file's `volts`, which for switched elements are their states."""
    ends = [np.min(volts), np.max(volts)]
    return {"states": [int(end) for end in ends]} if switched else {"volts": ends}


def band_ends(band: Band | BandChannel | BandFigures | None) -> dict[str, float]:
    return {"lowest_hz": band.frequencies_hz[0], "highest_hz": band.frequencies_hz[-1]} if band else {}


def bias_label(switched: bool) -> str:
    return "State" if switched else "Bias (V)"


def size_facts(shape: tuple[int, ...]) -> dict[str, int]:
    return {"microstrips": shape[0], "elements": shape[1]}


def recorded(kind: type[Value], value: Any) -> Value | None:
    """A part of a file's provenance, or None if it is absent or not as we write it."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError:
        return None


def resized(bench: Bench, file: ArrayFile, shape: tuple[int, ...], changes: Mapping[str, Any]) -> Bench:
    """A bench of the file's size and carrier. The spacings are the file's if it has them, and otherwise the bench's."""
    spacings = recorded(tuple[float, float], file.provenance().get("array_spacings"))
    across, along = spacings or (bench.array.microstrip_spacing, bench.array.element_spacing)
    array: dict[str, Any] = size_facts(shape) | {"microstrip_spacing": across, "element_spacing": along}
    array["feed"] = file.provenance().get("array_feed", bench.array.feed)
    array["frequency"] = stored_frequency_hz(file) or bench.array.frequency
    try:
        return change_bench(Bench(), {"array": array, **changes})
    except ValidationError as fault:
        raise InputError(f"{file.path} is for no array that dmactl supports: {fault.errors()[0]['msg']}") from None
