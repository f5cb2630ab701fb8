"""A folder with a file for each bias: which files count, and what their names and their contents say of them."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmactl.calibration.importing.names import EXAMPLES, Named, check_not_steps, check_together, has_number, parse_name
from dmactl.calibration.importing.readings import TOUCHSTONE, UNNAMED, Readings, joined, read_file
from dmactl.errors import InputError, warn
from dmactl.model import Progress
from dmactl.settings import ArraySettings, BiasSettings

_MOST_FILES, _MOST_VALUES = 100_000, 20_000_000
_REFERENCE_WORDS = ("empty", "background", "plate", "metal", "pec", "short")


def read_folder(
    folder: Path, array: ArraySettings, parameter: str | None, references: Collection[Path], progress: Progress
) -> Readings:
    """The files of the folder's best kind, except for `references`. Hidden files and subfolders are passed over."""
    names = {path: parse_name(path) for path in _sweep_files(folder, references)}
    check_together(folder, names)
    parts, total = [], 0
    for path in names:
        parts.append(read_file(path, array, parameter))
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
    signs = _signs(folder, names, array.bias)
    parts = [_labelled(*each, swept) for each in zip(names.items(), signs, parts, strict=True)]
    if not swept and (bare := [path.name for path, name in names.items() if name.bare]):
        warn(f"names with no unit, such as {bare[-1]}, were read as volts.")
    if not swept:
        check_not_steps(folder, names, array.bias)
    _check_repeats(folder, names, parts)
    return joined(parts, [path.name for path in names])


def _sweep_files(folder: Path, references: Collection[Path]) -> list[Path]:
    """Two-port files if there are any, or else one-port files, CSV or other text: labs often save each sweep twice."""
    kinds: list[list[Path]] = [[], [], [], []]
    excluded = {path.resolve() for path in references}
    for path in sorted(folder.iterdir()):
        suffix = path.suffix.lower()
        rank = 0 if TOUCHSTONE.fullmatch(suffix) else None
        rank = {".s1p": 1, ".csv": 2, ".txt": 3, ".tsv": 3, ".dat": 3, ".prn": 3}.get(suffix, rank)
        if rank is not None and not (path.name.startswith((".", "~$")) or path.is_dir() or path.resolve() in excluded):
            kinds[rank].append(path)
    paths = next((paths for paths in kinds if any(map(has_number, paths))), None)
    if paths is None:
        raise InputError(f"{folder} holds no Touchstone file whose name carries a bias, {EXAMPLES}, and no such CSV.")
    if len(paths) > _MOST_FILES:
        raise InputError(f"{folder} holds {len(paths)} files of sweeps, and the limit is {_MOST_FILES}.")
    if skipped := [path.name for path in paths if not has_number(path)]:
        unused = any(word in name.lower() for name in skipped for word in _REFERENCE_WORDS)
        advice = " If they are references, give them with --background and --plate." if unused else ""
        warn(f"passed over, since their names give no bias: {', '.join(skipped)}.{advice}")
    biases = _named_biases(paths)
    if extra := [path.name for kind in kinds if kind is not paths for path in kind if _named_biases([path]) - biases]:
        warn(f"passed over, since only the {paths[0].suffix} files are read: {', '.join(extra[:12])}.")
    return list(filter(has_number, paths))


def _named_biases(paths: list[Path]) -> set[float]:
    biases = set()
    for path in paths:
        try:
            name = parse_name(path)
        except InputError:
            continue
        if name.volts is not None and not name.bare:
            biases.add(name.volts)
    return biases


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


def _labelled(named: tuple[Path, Named], sign: int, part: Readings, swept: bool) -> Readings:
    """One file's readings, with what its name adds. InputError if the name and the contents disagree."""
    path, name = named
    volts, stated = part.volts, swept and np.isfinite(part.volts).all()
    if name.volts is not None and not (stated and name.bare):
        volts = np.full(len(volts), name.volts * sign + 0.0)
        if stated and not np.allclose(part.volts, volts, rtol=0.02, atol=0.05):
            other = part.volts[abs(part.volts - volts).argmax()]
            raise InputError(f"{path}: the name says {volts[0]:g} V, but the file says {other:g} V. Correct one.")
    elif not stated:
        raise InputError(f"{path}: the name gives no bias. Rename it, {EXAMPLES}, or move it out of the folder.")
    places = []
    for noun, index, inside in (
        ("microstrip", name.microstrip, part.microstrips),
        ("element", name.element, part.elements),
    ):
        if index is not None and not np.isin(inside, (UNNAMED, index)).all():
            raise InputError(f"{path}: the name says {noun} {index}, but the file names another. Correct one.")
        places.append(inside if index is None else np.full(len(inside), index))
    return replace(part, volts=volts, microstrips=places[0], elements=places[1])


def _check_repeats(folder: Path, names: dict[Path, Named], parts: list[Readings]) -> None:
    """Two files for one bias are repeats only if their names say so. They may be of two cells, or two temperatures."""
    seen: dict[tuple[int, int, float], tuple[Path, Named]] = {}
    for (path, name), part in zip(names.items(), parts, strict=True):
        point = int(part.microstrips[0]), int(part.elements[0]), round(float(part.volts[0]), 9)
        other_path, other = seen.setdefault(point, (path, name))
        if other_path != path and (other.subject != name.subject or other.counters == name.counters):
            raise InputError(
                f"{folder}: {other_path.name} and {path.name} are both for {point[2]:g} V. Keep one. If they are "
                "repeats, let their names differ only in a last number, as 3.5V_1 and 3.5V_2 do."
            )
