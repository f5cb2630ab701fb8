"""The bench file and other YAML settings, with errors that name the line or the `--set` key at fault."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dmactl.errors import InputError
from dmactl.readers.numerals import parse_real
from dmactl.readers.text import MIB, AnyPath, excerpt, read_text
from dmactl.readers.yaml_text import NULLS, Document, KeyPath, parse_yaml
from dmactl.settings import Bench, FileText, Settings, override

Model = TypeVar("Model", bound=Settings)

_LARGEST_BYTES = MIB // 4
_UNCLEAR_COMMA = {"int_parsing": ",", "float_parsing": "[1-9][0-9]*,[0-9]{3}$"}
_EXPECTED = {
    "int": "a whole number",
    "float": "a number with no unit",
    "bool": "true or false",
    "string": "text",
    "path": "a file name",
    "tuple": "a list in brackets, such as [1, 2]",
    "list": "a list in brackets, such as [1, 2]",
    "model": "a section of `key: value` lines, with a space after each colon",
    "dict": "a section of `key: value` lines, with a space after each colon",
}


def load_bench(path: AnyPath | None = None, overrides: Mapping[str, Any] | None = None) -> Bench:
    """The bench in a YAML file, or the default one, with dotted keys set: `{"link.max_power": "20 dBm"}`.

    Paths in the file are relative to the file; paths in `overrides`, to the working folder.
    """
    document = Document({}) if path is None else _read_document(path)
    if document.value is None:
        raise InputError(
            f"{path} is empty, so it names no array. If its contents were lost, restore them. Otherwise write it with "
            "`dmactl init`, or remove it to use the twin."
        )
    changes = dict(change for key, value in (overrides or {}).items() for change in _changes(key, value))

    def place(keys: KeyPath) -> str:
        dotted = ".".join(map(str, keys))
        named = [key for key in changes if f"{dotted}.".startswith(f"{key}.") or key.startswith(f"{dotted}.")]
        if named:
            return f"--set {', '.join(named)}"
        return "the default bench" if path is None else _line_of(keys, path, document)

    bench = _validate(Bench, override(document.value, changes), place)
    for key, reason in bench.array.slips():
        raise _error(place, tuple(key.split(".")), key, reason)
    return bench


def read_yaml(path: AnyPath, model: type[Model]) -> Model:
    """A YAML file as checked settings, by the same rules as the bench file."""
    document = _read_document(path)
    return _validate(model, document.value or {}, lambda keys: _line_of(keys, path, document))


def _read_document(path: AnyPath) -> Document:
    folder = Path(path).absolute().parent
    text = read_text(path, _LARGEST_BYTES)
    document = parse_yaml(text, lambda line: f"{path}, line {line}", lambda text: FileText.within(text, folder))
    if not isinstance(document.value, dict | None):
        raise InputError(f"{path} must hold `key: value` lines, with a space after each colon.")
    return document


def _line_of(keys: KeyPath, path: AnyPath, document: Document) -> str:
    """The line of the key or, if the file leaves it out, of its section."""
    while keys and keys not in document.lines:
        keys = keys[:-1]
    return f"{path}, line {document.lines[keys]}" if keys else str(path)


def _changes(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not all(key.split(".")) or key.count(".") > 8:
        raise InputError(f"--set {excerpt(key)} is not a key. Write names joined by dots, such as link.max_power.")
    if not isinstance(value, str):
        yield key, value
    elif value.strip() in NULLS:
        yield key, None
    elif value.strip()[0] in "[{'\"":
        yield from _leaves(key, parse_yaml(value, lambda _: f"--set {key}").value)
    else:
        yield key, value.strip()


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """`array.bias={max: 10 V}` sets one key. Replacing the section would silently reset the other bias limits."""
    if isinstance(value, dict) and all(name.isidentifier() for name in value):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    else:
        yield key, value


def _validate(model: type[Model], values: dict[str, Any], place: Callable[[KeyPath], str]) -> Model:
    while True:
        try:
            return model.model_validate(values)
        except ValidationError as fault:
            errors = fault.errors(include_url=False)
        if not [error for error in errors if _respell(values, error)]:
            break
    keys = _keys_at_fault(values, errors[0])
    raise _error(place, keys, _dotted(keys[:-1] if errors[0]["type"] == "unknown_key" else keys), _reason(errors[0]))


def _error(place: Callable[[KeyPath], str], keys: KeyPath, name: str, reason: str) -> InputError:
    where = place(keys)
    return InputError(": ".join(filter(None, (where, "" if where.endswith(f" {name}") else name, reason))))


def _respell(values: dict[str, Any], error: ErrorDetails) -> bool:
    """Where pydantic does not read what was typed, such as `0,2`, `1e3` or `ADAPTIVE`, put there what it means."""
    text = str(error["input"])
    meant: str | float | None = None
    if error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        meant = next((choice for choice in choices if choice != text and choice.lower() == text.lower()), None)
    # "1,000" may be a thousand, and "4,0" a list with no brackets.
    elif error["type"] in _UNCLEAR_COMMA and not re.search(_UNCLEAR_COMMA[error["type"]], text):
        meant = parse_real(text)
    with suppress(LookupError, TypeError, ValueError):  # a plug-in's validator may have moved the text
        *parents, last = _keys_at_fault(values, error)
        section: Any = reduce(getitem, parents, values)  # type: ignore[arg-type]
        if meant is not None and section[last] == text:
            section[last] = meant
            return True
    return False


def _keys_at_fault(values: dict[str, Any], error: ErrorDetails) -> KeyPath:
    """The error's place, without the steps that pydantic adds for unions and for a lone value taken as a list."""
    keys: list[str | int] = []
    node: Any = values
    for step in error["loc"]:
        if isinstance(node, list) and isinstance(step, int) and step < len(node):
            node = node[step]
        elif isinstance(node, dict | None) and (step in (node or {}) or str(step).isidentifier()):
            node = (node or {}).get(step)
        else:
            continue
        keys.append(step)
    if error["type"] == "at_key":
        keys += error["ctx"]["key"].split(".")
    elif error["type"] == "unknown_key":
        keys.append(error["ctx"]["key"])
    return tuple(keys)


def _dotted(keys: KeyPath) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def _reason(error: ErrorDetails) -> str:
    kind, value = error["type"], error["input"]
    if kind == "unknown_key" and error["loc"] in (("array",), ("sounder",)):
        return f"{error['msg']} (These are the keys of the back end '{value.get('backend', 'sim')}'.)"
    if kind in ("unknown_key", "at_key"):
        return error["msg"]
    if kind == "missing":
        return "this key is needed. Add it."
    if value is None:
        return "the value is missing. Give one, or remove the key."
    if kind == "value_error":
        return str(error["ctx"]["error"])
    found = "a section" if isinstance(value, dict) else "a list" if isinstance(value, list) else excerpt(value)
    if expected := _EXPECTED.get(kind.partition("_")[0]) if kind.endswith(("_type", "_parsing", "_float")) else None:
        return f"expected {expected}, but found {found}."
    rule = error["msg"].removeprefix("Input ")
    return f"{rule[0].lower()}{rule[1:]}, but is {found}."
