"""CITI and MDIF files, in which simulators and analysers keep a sweep for each value of their variables."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.readers.sweeps.rows import CalibrationRows, checked_rows, chosen_parts, from_settings
from dmactl.readers.tables.headings import parse_heading, parse_settings
from dmactl.readers.text import MIB, AnyPath, excerpt, read_text

_MOST_BYTES = 16 * MIB
_SEGMENTS = re.compile(r"SEG_LIST_BEGIN\n((?:SEG .*\n)+)SEG_LIST_END")

# The variables' values, the frequencies in hertz, and [F] for each S-parameter.
_Trace = tuple[Mapping[str, Any], np.ndarray, Mapping[str, np.ndarray]]


def read_citi(path: AnyPath, parameter: str | None = None) -> CalibrationRows:
    return _rows(path, parameter, "CITI", _citi_traces)


def read_mdif(path: AnyPath, parameter: str | None = None) -> CalibrationRows:
    return _rows(path, parameter, "MDIF", _mdif_traces)


def _rows(path: AnyPath, wanted: str | None, kind: str, parse: Callable[[str], Iterator[_Trace]]) -> CalibrationRows:
    # scikit-rf splits at single spaces, and takes an empty line or a comment among the numbers for one.
    lines = (" ".join(line.partition("!")[0].split()) for line in read_text(path, _MOST_BYTES).split("\n"))
    text = "\n".join(filter(None, lines))
    try:
        traces = list(parse(text))
        headings = [parse_heading(name.replace("[", "(").replace("]", ")")) for name in traces[0][2]]
    except Exception as fault:  # its parsers check nothing, so they fail in every way
        raise InputError(
            f"{path} is cut short, or is no {kind} file of S-parameters ({excerpt(fault)}). Save it again, or as a "
            "Touchstone file for each bias."
        ) from None
    index = chosen_parts(path, headings, wanted)[0][0]
    name, pieces = list(traces[0][2])[index], list[dict[str, np.ndarray]]()
    for variables, hertz, values in traces:
        settings = parse_settings(" ; ".join(f"{key}={value}" for key, value in variables.items()))
        piece = from_settings(settings, len(hertz), 0) | {"frequency": hertz}
        for key, value in variables.items():
            piece[f"?{key}"] = np.full(len(hertz), str(value)[:40])
            if (role := parse_heading(key).role) in ("code", "microstrip", "element"):
                if not re.fullmatch(r"[0-9]{1,9}(\.0)?", str(value)):
                    raise InputError(f"{path}: {excerpt(key)} is {excerpt(value)}, but must be a whole number from 0.")
                piece[role] = np.full(len(hertz), int(float(value)))
        if name not in values or (pieces and piece.keys() != pieces[0].keys()):
            raise InputError(f"{path}: its sweeps differ in their variables or ports. Keep those of one simulation.")
        pieces.append(piece)
    where = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    response = np.concatenate([values[name] for _, _, values in traces])
    if not (np.isfinite(response).all() and np.isfinite(where["frequency"]).all()):
        raise InputError(f"{path}: {name} or its frequency is not finite everywhere. Remove those points.")
    notes = [f"The bias is {excerpt(key)}, in volts." for key in traces[0][0] if parse_heading(key).role == "volts"]
    return checked_rows(path, where, response, headings[index].parameter, notes)


def _stream(text: str) -> io.StringIO:
    stream = io.StringIO(text)
    stream.name = "sweeps"
    return stream


def _listed(segments: re.Match[str]) -> str:
    spans = [line.split()[1:] for line in segments[1].splitlines()]
    if sum(int(count) for _, _, count in spans) > len(segments.string):
        raise ValueError("its segments have more points than it has data")
    values = [value for low, high, count in spans for value in np.linspace(float(low), float(high), int(count))]
    return "\n".join(["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"])


def _citi_traces(text: str) -> Iterator[_Trace]:
    from skrf.io.citi import Citi

    for package in re.split(r"(?m)^CITIFILE.*", _SEGMENTS.sub(_listed, text))[1:]:
        # Its `networks` mix up two swept variables, and need a whole matrix. So the parsed lists are taken.
        parsed = Citi(_stream(package))
        lists = {name: variable["values"] for name, variable in parsed._params.items()}
        shape, at = [len(values) for values in lists.values()], list(lists).index("freq")
        hertz = lists.pop("freq")
        data = {
            "S[1,1]" if name == "S" else name: np.moveaxis(each["values"].reshape(shape), at, -1).reshape(
                -1, len(hertz)
            )
            for name, each in parsed._data.items()
        }
        if len(re.findall(r"(?m)^[-+.0-9].*,", package)) != sum(values.size for values in data.values()):
            raise ValueError("it has more data than its variables have values")
        constants = dict(re.findall(r"(?m)^CONSTANT (\S+) (\S+)$", package))
        for index, values in enumerate(product(*lists.values())):
            yield constants | dict(zip(lists, values, strict=True)), hertz, {name: s[index] for name, s in data.items()}


def _mdif_traces(text: str) -> Iterator[_Trace]:
    from skrf.io.mdif import Mdif

    if len(re.findall(r"(?im)^begin", text)) != len(re.findall(r"(?im)^end", text)):
        raise ValueError("a block has no END")
    for network in Mdif(_stream(re.sub(r"(?im)^# ?AC ?\((.*?)( FC .*)?\)$", r"# \1", text))).networks:
        ports = product(range(network.nports), repeat=2)
        yield network.params, network.f, {f"S[{out + 1},{into + 1}]": network.s[:, out, into] for out, into in ports}
