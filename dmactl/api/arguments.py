"""Arguments of the wrong type, for every public function at once.

Types are held against the annotations only after a call has failed. So whatever works, such as a list for an array,
keeps working and costs nothing, and a failure that no argument explains stays the bug that it is.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import is_dataclass
from functools import wraps
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import SchemaError

from dmactl.errors import DmactlError, InputError
from dmactl.model import Calibration
from dmactl.settings import Bench

_NAMES: dict[Any, str] = {
    NoneType: "None",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    np.ndarray: "a NumPy array",
    Callable: "a function",
    Sequence: "a list",
    Iterable: "a list",
    Mapping: "a dict",
    Bench: "a Bench, from dmactl.load_bench",
    Calibration: "a Calibration, from dmactl.load_calibration",
}


def naming_wrong_types(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as `dmactl` exports it: InputError, naming the argument, where one of the wrong type made it fail."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        with _explaining(function, arguments, keywords):
            return function(*arguments, **keywords)

    def iterate(*arguments: Any, **keywords: Any) -> Iterator[Any]:
        with _explaining(function, arguments, keywords):
            yield from function(*arguments, **keywords)

    @contextmanager
    def enter(*arguments: Any, **keywords: Any) -> Iterator[Any]:
        with ExitStack() as stack:
            with _explaining(function, arguments, keywords):  # but not what fails in the caller's own block
                entered = stack.enter_context(function(*arguments, **keywords))
            yield entered

    chosen: Callable[..., Any] = call
    if inspect.isgeneratorfunction(inspect.unwrap(function)):
        chosen = iterate if inspect.isgeneratorfunction(function) else enter
    exported = wraps(function)(chosen)
    exported.__module__ = "dmactl"  # where pickle finds it again, for a pool of processes
    return exported


@contextmanager
def _explaining(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except DmactlError:
        raise
    except (AttributeError, TypeError, ValueError, LookupError) as fault:
        for message in _wrong_arguments(function, arguments, keywords):
            raise InputError(f"dmactl.{function.__name__}: {message}") from fault
        raise


def _wrong_arguments(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Iterator[str]:
    signature, hints = inspect.signature(function), _hints(function)
    try:
        given = signature.bind(*arguments, **keywords).arguments
    except TypeError:  # Python's own message names the missing or unknown argument
        return
    for name, value in given.items():
        gathers = signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
        for label, each in value.items() if gathers else [(name, value)]:
            yield from _complaints(label, each, hints.get(name, Any))
        if is_dataclass(value):  # such as a Design that was built from lists
            for field, hint in _hints(type(value)).items():
                if field in vars(value):
                    yield from _complaints(f"{name}.{field}", vars(value)[field], hint)


def _hints(owner: Any) -> dict[str, Any]:
    try:
        return get_type_hints(owner)
    except NameError:  # an annotation that only the type checker can see
        return {}


def _complaints(name: str, value: Any, hint: Any) -> Iterator[str]:
    if _fits(value, hint):
        return
    found = "None" if value is None else f"of type {type(value).__name__}"
    if isinstance(value, list | tuple) and value:
        found += f", holding {', '.join(sorted({type(item).__name__ for item in value}))}"
    yield f"{name} must be {_described(hint)}, but is {found}."


def _fits(value: Any, hint: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind in "OSU":
        return False
    if getattr(hint, "_is_protocol", False):  # pydantic has no check for one
        return all(hasattr(value, name) for name in vars(hint) if not name.startswith("_"))
    try:
        adapter = TypeAdapter(tuple[hint], config=ConfigDict(arbitrary_types_allowed=True, strict=True))
        (checked,) = adapter.validate_python((value.item() if isinstance(value, np.generic) else value,))
        if isinstance(value, list | tuple):
            list(checked)  # an Iterable's items are checked only as they are read
    except ValidationError:
        return hint is bool and isinstance(value, int)
    except (PydanticUserError, SchemaError):  # a hint that it cannot check explains nothing
        pass
    return True


def _described(hint: Any) -> str:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_described, parts)))
    if kind is Literal:
        return f"one of {', '.join(map(repr, parts))}"
    name = _NAMES.get(kind) or f"of type {getattr(kind, '__name__', kind)}"
    return (
        f"{name} (each {_described(parts[-1])})"
        if kind in (Sequence, Mapping) and parts and parts[-1] is not Any
        else name
    )
