"""From what a source says to a level in dB. Nothing is guessed: what is not plainly the number is no reading."""

import json
import math
import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

from dmactl.drivers.levels.settings import PowerSounderSettings
from dmactl.equipment import NoReadingError
from dmactl.errors import InputError
from dmactl.settings import Bench, level_unit

_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(\S.*)?", re.DOTALL)
_WIDEST_DB = 250.0  # SCPI's 9.9e37, and the likes of −999, mean that there is no number
_MOST_SNR_DB = 120.0  # 40 bit/s/Hz
_SHOWN = 60  # characters of a reply


def level_of(said: object, bench: Bench) -> float:
    """Decibels, for a number, its text, or JSON that has `sounder.field`. NoReadingError for anything else."""
    settings = bench.sounder
    assert isinstance(settings, PowerSounderSettings)
    number = _number(said, settings)
    db = math.nan if number in settings.unknown else settings.level_db(number, bench.link.bandwidth)
    if "bit" in settings.unit and db > _MOST_SNR_DB and number < 1e30:
        raise InputError(
            f"the source reads {number:g} {settings.unit}, which no link of {bench.link.bandwidth / 1e6:g} MHz "
            "carries. Correct sounder.unit or link.bandwidth."
        )
    if not abs(db) <= _WIDEST_DB:
        raise NoReadingError(
            f"it gave {number:g}, which is no level in {settings.unit}. Check the link and sounder.unit."
        )
    return db


def _number(said: object, settings: PowerSounderSettings) -> float:
    if isinstance(said, Real) and not isinstance(said, bool):
        return math.inf if isinstance(said, int) and said.bit_length() > 999 else float(said)
    if said is None:
        raise NoReadingError("it had no number. Check that the link is up.")
    text = (said.decode(errors="replace") if isinstance(said, bytes) else str(said)).strip()
    if settings.field and text.startswith(("{", "[")):
        try:
            values = field_values(json.loads(text), settings)
        except (ValueError, RecursionError):
            values = []
        if not values:
            raise NoReadingError(
                f"it gave {text[:_SHOWN]!r}, which is no JSON with {settings.field}. Check sounder.field."
            )
        return _number(values[0], settings.model_copy(update={"field": None}))
    found = re.search(settings.match, text) if settings.match else None
    plain = _NUMBER.fullmatch((found[found.re.groups > 0] or "" if found else text).strip('"').replace("−", "-"))
    unit = plain and plain[2] and level_unit(plain[2])
    if plain and unit in (None, settings.unit, settings.unit.removesuffix(" SNR")):
        return float(plain[1])
    raise NoReadingError(
        f"it gave {text[:_SHOWN]!r}, and not a number in {settings.unit}. Check what it is asked, and sounder.unit. "
        "sounder.match picks the number out of a longer reply."
    )


def field_values(report: Any, settings: PowerSounderSettings) -> list[Any]:
    """The value of `sounder.field` in one report, or none. InputError if it has several."""
    wanted = f".{settings.field}"
    found = {
        path: value
        for path, value, beside in _leaves(report, "")
        if path.endswith(wanted) and all(str(beside.get(key)) == str(each) for key, each in settings.where.items())
    }
    if len(found) > 1:
        first, second, *_ = (path[1:] for path in found)
        raise InputError(
            f"the source reports {settings.field} {len(found)} times: as {first} and as {second}. Choose one by its "
            "path in sounder.field, or by a field beside it, such as sounder.where: {rnti: 17921}."
        )
    return list(found.values())


def field_names(report: Any) -> set[str]:
    return {path.rpartition(".")[2] for path, _, _ in _leaves(report, "")}


def _leaves(node: Any, path: str) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each plain value's dotted path, the value, and the object that holds it."""
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        if isinstance(child, dict | list):
            yield from _leaves(child, f"{path}.{key}")
        else:
            yield f"{path}.{key}", child, node if isinstance(node, dict) else {}
