"""A folder with a file for each bias: which files count, and what their names and their contents say of them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.calibration.importing.names import Named, advice, named_volts, plain_names, told_names
from dmactl.calibration.importing.readings import TOUCHSTONE, UNNAMED, Readings, Setup, joined, read_file
from dmactl.errors import InputError, warn
from dmactl.model import Progress
from dmactl.settings import ArraySettings, BiasSettings

_MOST_FILES, _MOST_VALUES = 100_000, 20_000_000
# Labs often save each sweep twice, so only the first kind that is there is read, after files of two or more ports.
_KINDS = ".s1p", ".csv", ".cti .citi .cit .mdf .mdif", ".txt .tsv .dat .prn", ".mat .npz .h5 .hdf5 .nc"


def read_folder(folder: Path, array: ArraySettings, setup: Setup, progress: Progress) -> Readings:
    """Hidden files, subfolders and the references are passed over."""
    names = _sweep_files(folder, setup, array.bias)
    parts, total = [], 0
    for path in names:
        parts.append(read_file(path, array, setup))
        if parts[-1].log:
            raise InputError(f"{path} is a log of whole patterns. Give --from that file, not its folder.")
        if (total := total + len(parts[-1].s21)) > _MOST_VALUES:
            raise InputError(f"{folder} holds more than the limit of {_MOST_VALUES:,} values. Use fewer frequencies.")
        progress(len(parts), len(names))
    held = {part.parameter: path.name for path, part in zip(names, parts, strict=True) if part.parameter}
    if len(held) > 1:
        listed = " and ".join(f"{name} holds {each}" for each, name in held.items())
        raise InputError(f"{folder}: {listed}. Keep the files of one parameter in the folder.")

    stated = np.concatenate([np.unique(part.volts) for part in parts])
    # What is the same in every file, such as a supply's voltage, is not the bias that was swept.
    swept = len(np.unique(stated[np.isfinite(stated)])) > 1
    seen: dict[tuple[str, str], Path] = {}
    meanings = {}
    for index, (path, name) in enumerate(names.items()):
        part = parts[index] if swept else replace(parts[index], volts=parts[index].volts + np.nan)
        if name.volts is None and np.isnan(part.volts).any():
            raise InputError(f"{path}: the name does not say what the bias is. {advice(list(names), array.bias)}")
        parts[index] = _labelled(path, name, part, told=bool(setup.names))
        meaning = _meaning(parts[index], array.bias)
        if (other := seen.setdefault((meaning, name.repeat), path)) != path:
            raise InputError(
                f"{folder}: {other.name} and {path.name} are both for {meaning}. Keep one. If they are repeats, "
                "give --names with {repeat} where they differ."
            )
        meanings[path.name] = meaning + ", from its contents" * (name.volts is None)
        meanings[path.name] += f", repeat {name.repeat}" * bool(name.repeat)
    return joined(parts, meanings)


def _sweep_files(folder: Path, setup: Setup, bias: BiasSettings) -> dict[Path, Named]:
    excluded = {path.resolve() for path in (setup.background, setup.plate) if path}
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")) and not path.is_dir()]
    if len(files) > _MOST_FILES:
        raise InputError(f"{folder} holds {len(files)} files, and the limit is {_MOST_FILES}.")
    files = [path for path in files if path.resolve() not in excluded]
    kinds = [[path for path in files if TOUCHSTONE.fullmatch(path.suffix) and path.suffix.lower() != ".s1p"]]
    kinds += [[path for path in files if path.suffix.lower() in kind.split()] for kind in _KINDS]
    for paths in kinds:
        if names := told_names(paths, setup.names, bias) if setup.names else plain_names(paths, bias):
            stems = {path.stem for path in names}
            if skipped := [path.name for kind in kinds[:3] for path in kind if path.stem not in stems]:
                warn(f"passed over: {', '.join(skipped[:12])}. References are given with --background and --plate.")
            return names
    if setup.names and files:
        raise InputError(f'{folder} holds no sweep that is named "{setup.names}". It holds such as {files[-1].name}.')
    raise InputError(f"{folder} holds no Touchstone file whose name carries a bias, as 3.5V.s2p does, and no such CSV.")


def _labelled(path: Path, name: Named, part: Readings, *, told: bool) -> Readings:
    """One file's readings, with what its name adds. Unless we were `told`, the name and the contents must agree."""
    given: dict[str, Any] = {"volts": name.volts, "microstrips": name.microstrip, "elements": name.element}
    for key, value in given.items():
        if value is not None:
            inside = getattr(part, key)
            differs = abs(inside - value) > 0.05 + 0.02 * abs(value) * (key == "volts")
            if not told and (others := inside[differs & ((inside != UNNAMED) | (key == "volts"))]).size:
                raise InputError(
                    f"{path}: the name gives `{key}` as {value:g}, but the file as {others[0]:g}. Correct one, or give "
                    "--names to go by the names."
                )
            given[key] = np.full(len(inside), value)
    return replace(part, **{key: value for key, value in given.items() if value is not None})


def _meaning(part: Readings, bias: BiasSettings) -> str:
    places = {"microstrip": part.microstrips[0], "element": part.elements[0]}
    biases = " to ".join(named_volts(volts, bias) for volts in np.unique([part.volts.min(), part.volts.max()]))
    return ", ".join([biases, *(f"{noun} {index}" for noun, index in places.items() if index != UNNAMED)])
