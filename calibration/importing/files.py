"""Measurements made elsewhere: a folder of Touchstone files, or a CSV."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmactl.calibration.importing.names import EXAMPLES, Named, parse_name
from dmactl.calibration.importing.noise import estimate_noise
from dmactl.calibration.sweeps import BiasSweep, Place, Sweeps, at_frequency, check_covers
from dmactl.calibration.verdict import name_places
from dmactl.core import ArraySettings, BiasSettings, InputError, Progress, no_progress, warn
from dmactl.formats import read_calibration_csv, read_touchstone

_MOST_FILES = 100_000
_TOUCHSTONE = re.compile(r"\.(s[0-9]+p|ts)", re.IGNORECASE)


@dataclass(frozen=True)
class _Label:
    """Where one measurement came from, and what it is of."""

    origin: str
    volts: float
    microstrip: int | None
    element: int | None


def import_folder(folder: Path, array: ArraySettings, progress: Progress = no_progress) -> Sweeps:
    """Every Touchstone file in the folder, taken as an element's own response. Other files are passed over."""
    names = _named_files(folder)
    signs = _signs(folder, names, array.bias)
    labels = [
        _Label(path.name, name.volts * sign + 0.0, name.microstrip, name.element)
        for (path, name), sign in zip(names.items(), signs, strict=True)
    ]
    groups = _group(folder, labels, array)
    files = []
    for path in names:
        files.append(read_touchstone(path))
        check_covers(files[-1].frequencies_hz, array.frequency, path)
        progress(len(files), len(names))
    frequencies = files[0].frequencies_hz
    if all(np.array_equal(file.frequencies_hz, frequencies) for file in files):
        return _sweeps(frequencies, np.array([file.s21 for file in files]), labels, groups, array.frequency)
    s21 = np.array([[at_frequency(file.frequencies_hz, file.s21, array.frequency)] for file in files])
    return _sweeps(np.array([array.frequency]), s21, labels, groups, array.frequency)


def import_csv(path: Path, array: ArraySettings) -> Sweeps:
    """Each row is an element's own response at `array.frequency`."""
    rows, bias = read_calibration_csv(path), array.bias
    volts = rows.volts
    if rows.codes is not None:
        wrong = rows.codes > bias.top_code
        if volts is not None:
            wrong |= abs(volts - bias.volts(rows.codes)) > max(bias.step_volts, 0.01)
        if wrong.any():
            row = wrong.argmax()
            said = "" if volts is None else f" at {volts[row]:g} V"
            raise InputError(
                f"{path}, line {rows.lines[row]}: code {rows.codes[row]}{said} is for another bias range: the bench "
                f"has codes 0 to {bias.top_code} for {bias.min:g} to {bias.max:g} V. Correct array.bias."
            )
        volts = bias.volts(rows.codes)
    assert volts is not None
    columns = [[None] * len(volts) if given is None else given.tolist() for given in (rows.microstrips, rows.elements)]
    labels = [_Label(f"line {line}", *rest) for line, *rest in zip(rows.lines, volts.tolist(), *columns, strict=True)]
    groups = _group(path, labels, array)
    return _sweeps(np.array([array.frequency]), rows.response[:, None], labels, groups, array.frequency)


def _named_files(folder: Path) -> dict[Path, Named]:
    paths = sorted(
        path
        for path in folder.iterdir()
        if _TOUCHSTONE.fullmatch(path.suffix) and not path.name.startswith((".", "~$")) and not path.is_dir()
    )
    # One-port files beside the two-port ones are reflections. Alone, they get the reader's explanation.
    paths = [path for path in paths if path.suffix.lower() != ".s1p"] or paths
    if len(paths) > _MOST_FILES:
        raise InputError(f"{folder} holds {len(paths)} Touchstone files, and the limit is {_MOST_FILES}.")
    names = {path: name for path in paths if (name := parse_name(path))}
    if not names:
        raise InputError(f"{folder} holds no Touchstone file whose name carries a bias, {EXAMPLES}.")
    if skipped := [path.name for path in paths if path not in names]:
        warn(f"passed over, since their names give no bias: {', '.join(skipped)}.")
    if bare := [path.name for path, name in names.items() if name.bare]:
        warn(f"names with no unit, such as {bare[-1]}, were read as volts.")
    return names


def _signs(folder: Path, names: dict[Path, Named], bias: BiasSettings) -> list[int]:
    """−1 where a hyphen was only a separator. It is a minus if some other bias is written without one."""
    example = next((path.name for path, name in names.items() if name.hyphenated and name.volts), None)
    if example is None or bias.max <= 0 or not all(name.hyphenated for name in names.values() if name.volts):
        return [1] * len(names)
    if bias.min < 0:
        raise InputError(
            f"{folder}: the hyphen in {example} may be a minus or a separator. Write bias_3V or bias_-3V instead."
        )
    warn(f"the hyphen in names such as {example} was read as a separator, since the bench has no negative bias.")
    return [-1] * len(names)


def _group(source: Path, labels: Sequence[_Label], array: ArraySettings) -> dict[Place, list[int]]:
    """Each element's measurements, as indices in order of bias. Either all elements are there, or none is named."""
    named = [label for label in labels if (label.microstrip, label.element) != (None, None)]
    groups: dict[Place, dict[float, int]] = defaultdict(dict)
    for index, label in enumerate(labels):
        place = _place(source, label, named[0], array) if named else (0, 0)
        earlier = groups[place].setdefault(round(label.volts, 9), index)
        if earlier != index:
            raise InputError(
                f"{source}: {labels[earlier].origin} and {label.origin} are both for {label.volts:g} V"
                f"{f' at {name_places([place])}' if named else ''}. Keep one."
            )
    if named and (missing := [(k, e) for k, e in np.ndindex(array.shape) if (k, e) not in groups]):
        raise InputError(
            f"{source} has nothing for {name_places(missing)}. Add them, or correct array.microstrips and "
            f"array.elements ({array.microstrips} and {array.elements}). To use one element for all, name none."
        )
    for place, group in groups.items():
        if len(group) < 2:
            where = f" for {name_places([place])}" if named else ""
            raise InputError(f"{source} has only one bias{where}. A table needs two or more.")
    return {place: [group[volts] for volts in sorted(group)] for place, group in groups.items()}


def _place(source: Path, label: _Label, example: _Label, array: ArraySettings) -> Place:
    place = []
    for noun, index, count in zip(
        ("microstrip", "element"), (label.microstrip, label.element), array.shape, strict=True
    ):
        if index is None and count > 1:
            raise InputError(
                f"{source}: {label.origin} names no {noun}, though {example.origin} names a place in the array. Give "
                "both the microstrip and the element everywhere, or neither."
            )
        if (index or 0) >= count:
            raise InputError(
                f"{source}: {label.origin} is for {noun} {index}, but the bench's run from 0 to {count - 1}. Count "
                f"from 0, or correct array.{noun}s."
            )
        place.append(index or 0)
    return place[0], place[1]


def _sweeps(
    frequencies_hz: np.ndarray, s21: np.ndarray, labels: list[_Label], groups: dict[Place, list[int]], carrier_hz: float
) -> Sweeps:
    elements = {
        place: BiasSweep(np.array([labels[index].volts for index in rows]), s21[rows]) for place, rows in groups.items()
    }
    noise = estimate_noise(list(elements.values()), frequencies_hz, carrier_hz)
    return Sweeps(frequencies_hz, elements, summed=False, noise_variance=noise)
