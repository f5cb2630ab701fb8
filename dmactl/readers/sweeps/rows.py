"""Values of one S-parameter with what each is for, whichever format held them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.tables.headings import HERTZ, PARTS, PHASES, SIZES, Heading, Setting, parameter_name, sole_setting
from dmactl.readers.text import AnyPath, excerpt

COORDINATES = ("volts", "code", "microstrip", "element", "frequency")
_NO_RADIANS_ABOVE = 4 * np.pi
_COUNTS_REPEATS = re.compile(
    r"rep|run|tr(y|ial)|take|pass|sweep|seg|point|index|sample|time|trig|date|dir|^\W*(n|no|)\W*$"
)


@dataclass(frozen=True, eq=False)
class PatternLog:
    values: np.ndarray  # [P,K·L]
    unit: str | None  # "volts" or "code", if the file says


@dataclass(frozen=True, eq=False)
class CalibrationRows:
    """The R values of one S-parameter in a table. What the file does not give is None."""

    lines: np.ndarray  # [R] where each is in the file, from 1; 0 if it has no lines
    response: np.ndarray  # [R] complex
    volts: np.ndarray | None  # [R]
    codes: np.ndarray | None  # [R] whole, from 0
    microstrips: np.ndarray | None  # [R] whole, from 0
    elements: np.ndarray | None  # [R] whole, from 0
    frequencies_hz: np.ndarray | None  # [R]
    parameter: str  # such as "S21"; empty if the headings name none
    texts: tuple[str, ...]  # titles and comments
    inferred: tuple[str, ...]  # a sentence on each unit that a heading left out, and that the values decided
    log: PatternLog | None = None  # if the values are of whole patterns, which `codes` then numbers


def checked_rows(
    path: AnyPath, where: Mapping[str, np.ndarray], response: np.ndarray, parameter: str, inferred: Sequence[str]
) -> CalibrationRows:
    """`where` has [R] for each of COORDINATES that is given, and text for each other quantity under `?name`."""
    _check_one_sweep(path, where, len(response))
    lines, notes = where.get("line", np.zeros(len(response), int)), tuple(dict.fromkeys(inferred))
    volts, codes, strips, elements, hertz = map(where.get, COORDINATES)
    return CalibrationRows(lines, response, volts, codes, strips, elements, hertz, parameter, (), notes)


def chosen_parts(place: object, headings: Sequence[Heading], wanted: str | None) -> list[list[int]]:
    """Which headings hold each of the response's two parts, or its one if they are complex.

    wanted: by default S21, or else the only parameter there is.
    """
    found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    values = {index: heading for index, heading in enumerate(headings) if heading.role in PARTS}
    wanted = wanted and parameter_name(wanted)
    unnamed = "S21" if any(heading.parameter for heading in values.values()) else wanted or "S21"
    for index, heading in values.items():
        found[heading.parameter or unnamed][str(heading.role)].append(index)
    name = wanted or (next(iter(found)) if len(found) == 1 else "S21")
    if name not in found:
        example = re.sub(r".*\(.*", r'"\g<0>"', next(iter(found), "S21"))
        raise InputError(f"{place} holds {', '.join(found)}, but no {name}. Choose one, as in --parameter {example}.")
    parts = found[name]
    polar = [next((role for role in roles if role in parts), "") for roles in (SIZES, PHASES)]
    roles = next((roles for roles in (["real", "imag"], polar, ["complex"]) if set(roles) <= parts.keys()), None)
    if roles is None:
        raise InputError(
            f"{place}: found {', '.join(excerpt(h.text) for h in headings[:12])}. "
            f"{name} needs both its parts: `real` and `imag`, or `db` or `magnitude` with `degrees` or `radians`."
        )
    return [parts[role] for role in roles]


def from_settings(settings: list[Setting], count: int, carrier_hz: float) -> dict[str, np.ndarray]:
    found = {f"?{setting.name.text}": np.full(count, str(setting.value)) for setting in settings}
    if bias := sole_setting(settings, "volts"):
        found["volts"] = np.full(count, bias.value)
    if (frequency := sole_setting(settings, "frequency")) and not frequency.name.doubt:
        value = np.full(count, frequency.value)
        found["frequency"] = value if frequency.has_unit else in_hertz(frequency.name, value, carrier_hz, [])
    return found


def in_hertz(heading: Heading, numbers: np.ndarray, carrier_hz: float, inferred: list[str]) -> np.ndarray:
    """Frequencies with no unit. Units lie a factor of 1000 apart, so only one brings a sweep to the carrier."""

    def miss(unit: str) -> float:
        nearest = np.clip(carrier_hz, numbers.min() * HERTZ[unit], numbers.max() * HERTZ[unit])
        return float(abs(np.log(max(nearest, 1e-300) / carrier_hz)))

    unit = min(HERTZ, key=miss) if carrier_hz else "hz"
    inferred.append(f"{excerpt(heading.text)} has no unit, and was read in {unit[:-2].upper().replace('K', 'k')}Hz.")
    return numbers * HERTZ[unit]


def _check_one_sweep(path: AnyPath, coordinates: Mapping[str, np.ndarray], count: int) -> None:
    """Rows that differ in some further swept quantity, such as a length, must not pass for repeats."""
    known = [coordinates.get(key, np.zeros(count)) for key in COORDINATES]
    others = {key[1:]: cells for key, cells in coordinates.items() if key.startswith("?")}
    _, points, counts = np.unique(np.column_stack(known), axis=0, return_inverse=True, return_counts=True)
    if counts.max() == 1 or (len(counts) == 1 and "frequency" in coordinates):  # no repeats, or a zero span
        return
    if len(counts) == 1 and not any(_COUNTS_REPEATS.search(name.lower()) for name in others):
        raise InputError(
            f"{path} gives no bias or frequency that tells its {count} rows apart. Save it with a column headed "
            "`volts` or `freq (Hz)`; for a zero span, `time`."
        )
    for name, cells in others.items():
        values, index = np.unique(cells, return_inverse=True)
        tells_apart = len(np.unique(points.ravel() * len(values) + index)) > len(counts)
        if tells_apart and len(values) <= counts.max() and not _COUNTS_REPEATS.search(name.lower()):
            raise InputError(
                f"{path} has rows for {len(values)} values of {excerpt(name)}. Keep those of one value. If it numbers "
                "repeats, head it `repeat`; or head it `freq (Hz)`, `microstrip` or `element`."
            )


def from_parts(
    place: object, headings: Sequence[Heading], parts: Sequence[np.ndarray], inferred: list[str], *, over_bias: bool
) -> np.ndarray:
    """Complex values from their two real parts."""
    (size, phase), (first, second) = headings, parts
    if size.role == "real":
        return first + 1j * second
    # LibreVNA and CST head decibels as a plain magnitude.
    in_db = size.role == "db" or (size.role == "magnitude" and np.median(first) <= 0 and -400 < first.min() < 0)
    if (not in_db and first.min() < 0) or (in_db and first.max() > 400):
        raise InputError(f"{place}: {excerpt(size.text)} has negative values. Correct them, or head it `db`.")
    if size.role == "magnitude":
        inferred.append(f"{excerpt(size.text)} has no unit, and was read as {'dB' if in_db else 'linear'}.")
    if phase.role == "phase":
        # Unwrapped radians may be large, but no bias turns them twice round.
        reach = np.ptp(second) if over_bias else abs(second).max()
        if reach <= _NO_RADIANS_ABOVE or abs(second).max() > 720:
            raise InputError(
                f"{place}: {excerpt(phase.text)} has no unit, and its values could be degrees or radians. Head it "
                "`phase (deg)` or `phase (rad)`."
            )
        inferred.append(f"{excerpt(phase.text)} has no unit, and was read in degrees.")
    return (10 ** (first / 20) if in_db else first) * np.exp(
        1j * (second if phase.role == "radians" else np.radians(second))
    )
