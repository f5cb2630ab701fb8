"""Touchstone files. Each line is checked and tidied here; scikit-rf's parser then reads text that it cannot misread."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_real
from dmactl.readers.tables.headings import HERTZ, parameter_name
from dmactl.readers.text import AnyPath, excerpt, read_text

# The words that an option line may hold, in any order, by the standard's default for each.
_OPTIONS = {"ghz": ("hz", "khz", "mhz", "ghz"), "s": ("s", "y", "z", "g", "h"), "ma": ("ma", "db", "ri")}
_EXAMPLE = "such as '# Hz S RI R 50'"
_PORT_NAME = re.compile(r"port\[([0-9]{1,2})\] ?= ?(\S+)", re.IGNORECASE)
_MOST_PORTS = 64
_NOISE_COLUMNS = 5
_MOST_COMMENTS = 500


@dataclass(frozen=True, eq=False)
class Sweep:
    """One S-parameter as measured, in the file's order."""

    frequencies_hz: np.ndarray  # [F]; a zero span repeats one, and segments may share some
    s21: np.ndarray  # [F] complex; or whichever parameter was read
    parameter: str
    comments: tuple[str, ...]  # where simulators list their variables


def read_touchstone(path: AnyPath, parameter: str | None = None) -> Sweep:
    """From a Touchstone 1 or 2 file in RI, MA or DB, with any frequency unit, letter case or decimal mark.

    parameter: such as "S11". By default S21, or the reflection that a one-port file holds.
    """
    parts = [line.partition("!") for line in read_text(path).split("\n")]
    lines = [(number, line.strip()) for number, (line, _, _) in enumerate(parts, 1) if line.strip()]
    comments = tuple(comment.strip() for _, _, comment in parts[:_MOST_COMMENTS] if comment)
    keywords = _keywords(lines)
    ports = _ports(path, keywords)
    triangular = keywords.get("matrix format", "full") != "full"
    width = 1 + (ports * (ports + 1) if triangular else 2 * ports**2)
    options = _option_line(path, lines)
    points = _points(path, _network_data(lines), width, may_end_in_noise=ports == 2 and not keywords)
    if keywords.get("number of frequencies", str(len(points))) != str(len(points)):
        raise InputError(f"{path} has {len(points)} points, not the [Number of Frequencies] it gives. Save it again.")
    layout = [f"[{name}] {keywords[name]}" for name in ("two-port data order", "matrix format") if name in keywords]
    header = ["[version] 2.0", options, f"[number of ports] {ports}", *layout] if keywords else [options]
    # The parser takes a frequency that does not rise for the start of noise data, so it gets each point's number.
    numbered = [" ".join(map(repr, [number, *point[1:]])) for number, point in enumerate(points, 1)]
    parameter, indices = _chosen(path, parameter or ("S21" if ports > 1 else "S11"), ports, comments)
    values = _parse(path, "\n".join(header + numbered), ports)[:, *indices]
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {parameter} is not finite. Check that the option line names the numbers' format.")
    # Rounding makes 5.8 GHz and 5800 MHz the same number.
    frequencies_hz = (np.array([point[0] for point in points]) * HERTZ[options.split()[1]]).round(3)
    return Sweep(frequencies_hz, values.copy(), parameter, comments)


def _chosen(path: AnyPath, wanted: str, ports: int, comments: tuple[str, ...]) -> tuple[str, tuple[int, int]]:
    """The parameter's name and indices. Solvers name the ports in comments: FloquetPort2:1 may be the third."""
    named = {match[2].lower(): int(match[1]) for text in comments if (match := _PORT_NAME.fullmatch(text))}
    given = re.fullmatch(r"st?\((.+),(.+)\)", wanted.lower().replace(" ", ""))
    if given and named and not (given[1] + given[2]).isdigit():
        out, into = (named.get(port, 0) for port in given.groups())
    else:
        match = re.fullmatch(r"S([1-9])([1-9])|S\(([0-9]+),([0-9]+)\)", parameter_name(wanted))
        out, into = map(int, filter(None, match.groups())) if match else (0, 0)
    if not 0 < min(out, into) <= max(out, into) <= ports:
        raise InputError(f"{path} is a {ports}-port file, so it has no {wanted}. Name another, as --parameter S11.")
    return parameter_name(f"S({out},{into})"), (out - 1, into - 1)


def _parse(path: AnyPath, text: str, ports: int) -> np.ndarray:
    """[F,ports,ports] S-parameters."""
    # Not skrf.Network(path), which first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    stream = io.StringIO(text)
    stream.name = f"sweep.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            return Touchstone(stream).get_sparameter_arrays()[1]
    except (ValueError, IndexError, np.linalg.LinAlgError) as fault:
        raise InputError(f"{path} is not a valid Touchstone file ({fault}). Save it again as S-parameters.") from None


def _keywords(lines: list[tuple[int, str]]) -> dict[str, str]:
    """Touchstone 2's `[Keyword] value` lines, in lower case."""
    parts = [line[1:].lower().partition("]") for _, line in lines if line.startswith("[")]
    return {" ".join(name.split()): value.strip() for name, _, value in parts}


def _ports(path: AnyPath, keywords: dict[str, str]) -> int:
    by_suffix = re.fullmatch(r"\.[syzgh]([0-9]+)p", Path(path).suffix.lower())
    count = keywords.get("number of ports", by_suffix[1] if by_suffix else "")
    if not re.fullmatch(r"[0-9]{1,2}", count) or not 0 < int(count) <= _MOST_PORTS:
        raise InputError(f"{path}: the number of ports is unknown or above {_MOST_PORTS}. Name a two-port file .s2p.")
    if "mixed-mode order" in keywords:
        raise InputError(f"{path} holds mixed-mode parameters. Save single-ended ones.")
    return int(count)


def _option_line(path: AnyPath, lines: list[tuple[int, str]]) -> str:
    """The option line, with every word and in the usual order."""
    found = {_tidy_options(f"{path}, line {number}", line): number for number, line in lines if line.startswith("#")}
    if not found:
        raise InputError(f"{path} has no option line, so its units are unknown. Add one above the data, {_EXAMPLE}.")
    if len(found) > 1:
        raise InputError(
            f"{path}, line {max(found.values())}: a second option line disagrees with the first. Keep one."
        )
    return next(iter(found))


def _tidy_options(place: str, line: str) -> str:
    words = line[1:].lower().split()
    resistances = []
    while words and (ohms := parse_real(words[-1])) is not None:
        resistances.append(ohms)
        words.pop()
    if "r" in words[:-1] and (ohms := parse_real(words[words.index("r") + 1])) is not None:
        resistances.append(ohms)
        del words[words.index("r") + 1]
    chosen = [[word for word in words if word in allowed] or [default] for default, allowed in _OPTIONS.items()]
    known = {"r"}.union(*_OPTIONS.values())
    if not set(words) <= known or any(len(choice) > 1 for choice in chosen):
        raise InputError(f"{place}: {excerpt(line)} is not an option line, {_EXAMPLE}. Comments start with '!'.")
    return f"# {' '.join(choice[0] for choice in chosen)} r {resistances[-1] if resistances else 50}"


def _network_data(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    data, inside = [], True
    for number, line in lines:
        if line.startswith("["):
            inside = line.lower().split() == ["[network", "data]"]
        elif inside and not line.startswith("#"):
            data.append((number, line))
    return data


def _points(path: AnyPath, lines: list[tuple[int, str]], width: int, *, may_end_in_noise: bool) -> list[list[float]]:
    """`width` numbers for each frequency. A point may run over several lines, but always starts a new one."""
    points: list[list[float]] = []
    start = 0
    for position, (number, line) in enumerate(lines):
        values = [_number(path, number, word) for word in line.replace(";", " ").split()]
        if points and len(points[-1]) < width:
            if len(values) % 2:  # pairs, unless a frequency leads them
                break
            points[-1] += values
        elif values:
            if points and values[0] <= points[-1][0]:
                rest = lines[position:] if may_end_in_noise and len(values) == _NOISE_COLUMNS else []
                if rest and all(len(line.split()) == _NOISE_COLUMNS for _, line in rest):
                    break
                # A zero span stays at one frequency, and segments may overlap. A fresh start may be another bias.
                if values[0] < points[-1][0] and values[0] <= points[0][0]:
                    raise InputError(
                        f"{path}, line {number}: the frequency does not rise. Keep one sweep in each file."
                    )
            points.append(values)
            start = number
        if points and len(points[-1]) > width:
            break
    if not points:
        raise InputError(f"{path} holds no data.")
    if len(points[-1]) != width:
        raise InputError(
            f"{path}, line {start}: {len(points[-1])} numbers, but each frequency needs {width}. "
            "The file is cut short, or its suffix gives the wrong number of ports."
        )
    return points


def _number(path: AnyPath, line: int, word: str) -> float:
    number = parse_real(word)
    if number is not None:
        return number
    if word.lower() == "-inf":  # how an unmeasured parameter's zero is written in decibels
        return -np.inf
    raise InputError(f"{path}, line {line}: {excerpt(word)} is not a finite number. Measure again, or remove the line.")
