"""Sweeps, or a log of patterns and their S21, as the variables of one MAT, NPZ, HDF5 or NetCDF file."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.arrays.array_file import ArrayFile, open_arrays
from dmactl.readers.sweeps.pattern_log import PATTERN_NAME
from dmactl.readers.sweeps.rows import (
    COORDINATES,
    CalibrationRows,
    PatternLog,
    checked_rows,
    chosen_parts,
    from_parts,
    in_hertz,
)
from dmactl.readers.tables.headings import PARTS, Heading, parse_heading
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import ArraySettings

_LETTERS = {"volts": "B", "code": "B", "frequency": "F", "microstrip": "K", "element": "L"}
_MOST_AXES, _MOST_VALUES = 5, 20_000_000


def read_array_sweeps(
    path: AnyPath, parameter: str | None, array: ArraySettings, variable: str | None = None, axes: str | None = None
) -> CalibrationRows:
    """Variables are known by their names, as columns are by their headings, and axes by their lengths.

    variable: the complex response, if its name does not say so.
    axes: its order: B biases or P patterns, F frequencies, K microstrips, L elements, R repeats.
    """
    inferred: list[str] = []
    with open_arrays(path, with_scales=True) as file:
        if kind := file.text("format") if "format_version" in file else "":
            raise InputError(f"{path} is one of dmactl's own files, a {kind}, and holds no sweeps.")
        headings = {name: _heading(name, v.notes) for name, v in file.variables.items() if not v.is_text}
        name, response = _response(file, headings, parameter, variable, inferred)
        stored = file.variables[name]
        axis_names = [text for text, length in zip(stored.axis_names, stored.shape, strict=False) if length > 1]
        log = _log(file, headings, response.shape, array, inferred)
        given = _coordinates(file, headings, array.frequency, inferred, beside_log=log is not None)
    if log is not None:
        given["code"] = np.arange(len(log.values))
    along = {key: values for key, values in given.items() if values.shape not in ((), response.shape)}
    where = {key: np.broadcast_to(values, response.shape) for key, values in given.items() if key not in along}
    if along or len(where) < response.ndim or axes:
        along |= {key: values for key, values in given.items() if values.ndim == 1}
        places = {"microstrip": array.outputs} if log else {"microstrip": array.microstrips, "element": array.elements}
        spare = {key: np.arange(count) for key, count in places.items() if count > 1 and key not in given}
        order = _order(f"{path}: {excerpt(name)}", response.shape, along, spare, axes, axis_names, is_log=bool(log))
        inferred.append(f"The axes of {excerpt(name)} were taken as {order.replace('B', 'P') if log else order}.")
        indices = np.indices(response.shape, sparse=True)
        for key, values in (spare | along).items():
            if _LETTERS[key] in order:
                where[key] = np.broadcast_to(values[indices[order.index(_LETTERS[key])]], response.shape)
    flat = {key: values.ravel() for key, values in where.items()}
    if response.ndim > 1:
        flat["?repeat"] = np.zeros(response.size, "U1")
    return replace(checked_rows(path, flat, response.ravel(), headings[name].parameter, inferred), log=log)


def _heading(name: str, notes: tuple[str, ...]) -> Heading:
    """Of the name within its group, which may be a plural, and the unit that an attribute gives."""
    stem, unit = name.rpartition(".")[2], "".join(note for note in notes[:1] if re.fullmatch(r"\(.{2,}\)|\(V\)", note))
    forms = [parse_heading(f"{text} {unit}") for text in (stem, re.sub(r"(?i)(?:(?<=bias)e)?s(?![a-z])", "", stem))]
    return replace(next((form for form in forms if form.role), forms[0]), text=name)


def _response(
    file: ArrayFile, headings: Mapping[str, Heading], parameter: str | None, variable: str | None, inferred: list[str]
) -> tuple[str, np.ndarray]:
    sizes = {name: math.prod(file.variables[name].shape) for name in headings}
    listed = [heading for heading in headings.values() if sizes[heading.text] > 1]
    if variable is not None:
        names = [file.choose(variable, 0)]
    elif any(heading.role in PARTS for heading in listed):
        parts = [[listed[index].text for index in part] for part in chosen_parts(file.path, listed, parameter)]
        names = [part[0] if len(part) == 1 else _ask(file, part) for part in parts]
    else:
        names = [h.text for h in listed if not h.role and not PATTERN_NAME.fullmatch(h.text)]
        names = [name for name in names if sizes[name] == max(map(sizes.__getitem__, names))]
        names = names if len(names) == 1 else [_ask(file, names)]
    values = [file.numbers(name, 0, "real" if len(names) > 1 else "complex").squeeze() for name in names]
    if values[0].ndim > _MOST_AXES or values[0].size > _MOST_VALUES or values[0].shape != values[-1].shape:
        raise InputError(
            f"{file.path} holds {file.contents()}. The response's parts need one shape, with at most {_MOST_AXES} axes "
            f"and {_MOST_VALUES:,} values."
        )
    if len(names) == 1 and not values[0].imag.any():
        raise InputError(
            f"{file.label(names[0])} is real, but the phase is needed. Save it complex, or as S21_db and S21_deg."
        )
    inferred.append(f"The response is {' with '.join(map(excerpt, names))}.")
    if len(names) == 1:
        return names[0], values[0]
    return names[0], from_parts(file.path, [headings[name] for name in names], values, inferred, over_bias=True)


def _ask(file: ArrayFile, names: list[str]) -> str:
    advice = f"Say which is the complex response, as in --variable {names[0]}." if names else "None is a response."
    raise InputError(f"{file.path} holds {file.contents()}. {advice}")


def _log(
    file: ArrayFile, headings: Mapping[str, Heading], shape: tuple[int, ...], array: ArraySettings, inferred: list[str]
) -> PatternLog | None:
    """The variable that has a value for every element in each pattern, if there is one."""
    size, grid = array.microstrips * array.elements, tuple(length for length in array.shape if length > 1)
    for name, heading in sorted(headings.items(), key=lambda item: item[1].role != "code"):
        stored = tuple(length for length in file.variables[name].shape if length > 1)
        named = PATTERN_NAME.fullmatch(name.rpartition(".")[2])
        if len(stored) < 2 or not (named or (heading.role in ("volts", "code") and stored != shape)):
            continue
        values = file.numbers(name, 0, "real").squeeze() * (heading.scale or 1)
        # The patterns' own axis comes first, or last as MATLAB's users put it.
        for each in (values, np.moveaxis(values, -1, 0)):
            if len(each) in shape and each.shape[1:] in (grid, (size,), grid[::-1]):
                each = each if each.shape[1:] in (grid, (size,)) else each.swapaxes(1, 2)
                inferred.append(f"The patterns are {excerpt(name)}.")
                return PatternLog(each.reshape(-1, size), heading.role)
        raise InputError(
            f"{file.label(name)} has shape {list(stored)}. Beside a response of {list(shape)}, it is neither a list of "
            f"biases nor patterns [P, K={array.microstrips}, L={array.elements}] or [P, {size}]. Check the bench."
        )
    return None


def _coordinates(
    file: ArrayFile, headings: Mapping[str, Heading], carrier_hz: float, inferred: list[str], *, beside_log: bool
) -> dict[str, np.ndarray]:
    found = {}
    for role in COORDINATES[2 * beside_log :]:
        # A list of values outranks a single one, such as the centre frequency or the supply.
        ranks = {h: (math.prod(file.variables[h.text].shape) < 2, h.doubt) for h in headings.values() if h.role == role}
        if not (best := [heading for heading, rank in ranks.items() if rank == min(ranks.values())]):
            continue
        if len(best) > 1:
            raise InputError(f"{file.path}: {best[0].text} and {best[1].text} both give `{role}`. Keep one.")
        name, whole = best[0].text, role not in ("volts", "frequency")
        found[role] = file.numbers(name, 0, "whole" if whole else "real").squeeze() * (best[0].scale or 1)
        if whole and found[role].min() < 0:
            raise InputError(f"{file.label(name)} holds {found[role].min()}. Number them from 0.")
        if role == "frequency" and best[0].scale is None:
            found[role] = in_hertz(best[0], found[role], carrier_hz, inferred)
        elif role == "volts":
            inferred.append(f"The bias is {excerpt(name)}, from {found[role].min():g} to {found[role].max():g} V.")
    return found


def _order(
    label: str,
    shape: tuple[int, ...],
    along: Mapping[str, np.ndarray],
    spare: Mapping[str, np.ndarray],
    axes: str | None,
    axis_names: list[str],
    *,
    is_log: bool,
) -> str:
    """A letter for each axis. Every list in `along` needs one; the bench's `spare` places may have theirs."""
    needed = {_LETTERS[key]: values.shape for key, values in along.items()}
    fitting = []
    for places in dict.fromkeys(("", "".join(map(_LETTERS.__getitem__, spare)))):
        sizes = needed | {_LETTERS[key]: values.shape for key, values in spare.items() if places}
        letters = "".join(sizes).ljust(len(shape), "R")
        fitting += [
            "".join(order)
            for order in dict.fromkeys(permutations(letters))
            if len(order) == len(shape) and all(sizes.get(a, (n,)) == (n,) for a, n in zip(order, shape, strict=True))
        ]
    if len({values.shape for key, values in along.items() if _LETTERS[key] == "B"}) > 1:
        fitting = []
    named = "".join(_LETTERS.get(_heading(name, ()).role or "", ".") for name in axis_names) or ".*"
    told = axes and re.sub(r"\W", "", axes.upper()).replace("P", "B")
    chosen = [
        order for order in fitting if (order == told if told else re.fullmatch(named, order) and "R" not in order)
    ]
    if len(chosen) == 1:
        return chosen[0]
    lists = ", ".join(f"`{key}` {list(values.shape)}" for key, values in along.items()) or "no list"
    options = " or ".join(f"--axes {order.replace('B', 'P') if is_log else order}" for order in fitting[:8])
    advice = f"Add {options}." if fitting else "Save one bias and one frequency for each step of those axes."
    raise InputError(
        f"{label} has shape {list(shape)}, beside {lists}. {advice} The letters are B biases or P patterns, F "
        "frequencies, K microstrips, L elements and R repeats; the lists are named such as `volts`, `state` and `freq`."
    )
