"""`dmactl init`: write a commented bench file."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import yaml
from pydantic import ValidationError

from dmactl.errors import InputError
from dmactl.readers import load_bench
from dmactl.settings import ArraySettings, Backend, Settings, dotted_values, find_backend
from dmactl.store import atomic_write, check_output, check_replaceable, holds_anything

_TEMPLATE = """\
# A dmactl bench. Every key is optional, and paths are relative to this file. `dmactl doctor` checks it.
array:
  backend: sim             # sim, serial, visa, or a plug-in's name
  microstrips: 8
  elements: 8              # on each microstrip
  frequency: 3.5 GHz
  element_spacing: 0.2     # wavelengths, along a microstrip
  microstrip_spacing: 0.2  # wavelengths
  element: varactor        # varactor, or switched: PIN diodes or RF switches
  feed: separate           # separate: an output for each microstrip; or combined: one for all
  bias:
    bits: 8
    min: 0 V               # at code 0
    max: 20 V              # at the top code; keep it within your varactors' rating
    safe: 0 V              # where `dmactl safe` parks every element
    settle: 1 ms           # the wait after each change
  response: null           # simulation only: a calibration file makes the twin exactly that array
{array_keys}
calibration: null          # from `dmactl calibrate`; null is the nominal element model

sounder:
  backend: sim             # sim, power, vna, zmq, or a plug-in's name
  channels: null           # simulation only: snapshots to replay in place of the channel model
  captures: 200            # in each cycle
  pilot_power: 23 dBm
  pilot_symbols: 64
{sounder_keys}
# For `dmactl calibrate` on a real array: see docs/instruments.md.
# vna:
#   address: TCPIP0::<your analyser>::5025::SOCKET
#   profile: <its profile>
#   probe: {{distance: 1 m}}

link:
  users: 6
  antennas: 4              # one value for all users, or a list with one for each
  bandwidth: 10 MHz
  max_power: 15 dBm        # likewise
  noise: 0 W               # at each element, before the weights. Passive elements add almost none
  noise_figure: 8 dB       # of the receivers. `dmactl run` designs for the noise that it hears, where it can

power:
  amplifier_efficiency: 0.3
  user_circuit: 20 dBm
  station_circuit: 40 dBm
  rf_chain: 30 dBm         # one for each output

schedule:
  every: 1 s
  sounding: adaptive       # probe when the channel has changed, or always: in every cycle
  min_gain: 1 %            # what a new design must gain to replace the last
  max_failures: 5          # in a row; then the run parks the array and exits
  on_stop: hold            # hold the last design, or park at the safe bias

twin:                      # simulation only
  model: simple            # simple, or coupled: the elements load each other, as on a real board
"""
_STATES = """\
    bits: 1                # 1, 2 or 3, for 2, 4 or 8 states
    safe: 0                # the state in which `dmactl safe` parks every element
"""
_PLAIN = re.compile(r"(?a)[\w./+-][\w./+%, -]*")
_BYTES = re.compile(r"\A[\x80-\xff]+\Z|[\x00-\x1f]")  # better shown as escapes than as letters


def init_bench(
    path: str | PathLike[str] = "bench.yaml",
    backend: str | None = None,
    values: Mapping[str, str] | None = None,
    *,
    board: str | None = None,
    force: bool = False,
) -> Path:
    """Write a commented bench file for an array back end. `values` are dotted keys, with text as it would be typed.

    `board` names a published board, whose keys are filled in: "opensourceris", "openris" or "metasurface-control".
    """
    path, values, notes = Path(path), dict(values or {}), []
    if board is not None:
        from dmactl.drivers import board_profile

        profile = board_profile(board)
        if backend not in (None, profile.values["array.backend"]):
            raise InputError(f"--board {board} uses the back end '{profile.values['array.backend']}'. Drop --backend.")
        values, notes = {key: _as_typed(value) for key, value in profile.values.items()} | values, profile.notes
    if holds_anything(path) and not force:
        raise InputError(f"{path} exists. Name another file with --bench, or replace it with --force.")
    check_output(path)
    check_replaceable(path, "bench")
    values["array.backend"] = backend or values.get("array.backend", "sim")
    array, sounder = (
        find_backend("array", values["array.backend"]),
        find_backend("sounder", values.get("sounder.backend", "sim")),
    )
    parsed = {}
    if len(values) > 1:
        parsed = dotted_values(load_bench(None, values).model_dump())
        if path.absolute().parent != Path.cwd():  # a typed path is relative to here, and a written one to the file
            values |= {key: str(parsed[key]) for key in values if isinstance(parsed.get(key), Path)}
    lines = _TEMPLATE.format(array_keys=_own_keys(array), sounder_keys=_own_keys(sounder)).splitlines()
    if "link.receiver_noise" in values:  # it takes the noise figure's place, and 0 W means the paper's model
        lines = [line for line in lines if not line.startswith(("  noise:", "  noise_figure:"))]
    if parsed.get("array.element") == "switched":
        lines = _with_states(lines)
    for key, value in (_own_defaults(array.settings) | values).items():
        _set_line(lines, key.split("."), _as_yaml(value))
    with atomic_write(path) as file:
        file.write("\n".join([lines[0], *notes, *lines[1:], ""]).encode("utf-8"))
    return path


def _own_keys(backend: Backend) -> str:
    return "".join(f"  {line}\n" for line in backend.template.strip("\n").splitlines())


def _own_defaults(settings: type[Settings]) -> dict[str, str]:
    """The common keys to which a back end gives other defaults, as one for a board of fixed size does."""
    try:
        own = settings().model_dump(mode="json", include=set(ArraySettings.model_fields) - {"backend"})
    except ValidationError:  # it has keys that the user must fill in first
        return {}
    common = ArraySettings().model_dump(mode="json")
    changed = {f"array.bias.{key}": value for key, value in own.pop("bias").items() if value != common["bias"][key]}
    changed |= {f"array.{key}": value for key, value in own.items() if value != common[key]}
    return {key: str(value) for key, value in changed.items()}


def _with_states(lines: list[str]) -> list[str]:
    first = next(number for number, line in enumerate(lines) if line.startswith("    bits:"))
    return [*lines[:first], *_STATES.splitlines(), *lines[first + len(("bits", "min", "max", "safe")) :]]


def _as_typed(value: str | list[list[str]]) -> str:
    """A profile's text, or its table with a line for each row."""
    if isinstance(value, list):
        return "[" + "".join(f"\n      [{', '.join(row)}]," for row in value) + "\n    ]"
    return value if _PLAIN.fullmatch(value) else _quoted(value)


def _quoted(text: str) -> str:
    return yaml.safe_dump(str(text), default_style='"', allow_unicode=not _BYTES.search(text), width=1 << 20).strip()


def _as_yaml(typed: str) -> str:
    """Lists, mappings and quoted text are YAML already; other text is quoted if YAML would misread it."""
    if typed.startswith(("[", "{", "'", '"')) or _PLAIN.fullmatch(typed):
        return typed
    return _quoted(typed)


def _set_line(lines: list[str], keys: list[str], value: str) -> None:
    """Set one key in block-style YAML, keeping the comments. A key that is not there joins its section."""
    start, end = 0, len(lines)
    for depth, key in enumerate(keys):
        indent = "  " * depth
        label = f"{indent}{key}:"
        at = next((number for number in range(start, end) if lines[number].startswith(label)), None)
        if at is None:
            at = end
            lines.insert(at, label)
        elif depth < len(keys) - 1:
            lines[at] = lines[at].replace(f"{label} null", f"{label}     ").rstrip()
        start = end = at + 1
        while end < len(lines) and lines[end].startswith(indent + " "):
            end += 1
    comment = re.search(r"\s(#.*)", lines[start - 1])
    lines[start - 1 : end] = [f"{f'{label} {value}':26} {comment[1] if comment else ''}".rstrip()]
