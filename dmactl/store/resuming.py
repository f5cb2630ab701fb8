"""Whether stored work may be continued: what is added must mean the same as what is there."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from dmactl.errors import InputError
from dmactl.settings import RATING_CAUTION, Bench, dotted_values

_MOST_NAMED = 4  # changes in one message
_LONGEST_VALUE = 80  # characters


def check_resumable(source: object, before: Mapping[str, Any], now: Mapping[str, Any], advice: str) -> None:
    """InputError, naming `source` and ending in `advice`, unless work begun as `before` may continue as `now`.

    Of these parts, those that `now` has are compared, so settings can be checked before equipment is opened:
      settings    JSON values by dotted bench key, or by the flag that sets them
      simulated   the roles that were, and
      equipment   the identity in each role, both as `describe_equipment` gives them
    """
    if changes := list(_changed_settings(before["settings"], now["settings"])) if "settings" in now else []:
        if any(change.startswith(("array.bias.min ", "array.bias.max ")) for change in changes):
            advice = f"{advice} {RATING_CAUTION}".strip()
        raise InputError(
            f"{source} was begun with {'; '.join(changes[:_MOST_NAMED])}. Set it back to continue. {advice}"
        )
    if "simulated" in now and set(before["simulated"]) != set(now["simulated"]):
        then, since = (" and ".join(each["simulated"]) or "nothing" for each in (before, now))
        raise InputError(f"{source} was begun with {then} simulated, and now it is {since}. {advice}")
    for role, identity in now.get("equipment", {}).items():
        first = before.get("equipment", {}).get(role, identity)
        if not same_equipment(first, identity):
            raise InputError(
                f"{source} was begun with the {role} '{first}', and now it is '{identity}'. Connect the first one to "
                f"continue. {advice}"
            )


def same_equipment(first: str, second: str) -> bool:
    """Whether two identities name the same units. A new port, address or instrument firmware is no other unit."""
    return _units(first) == _units(second)


def _units(identity: str) -> list[list[str]]:
    """Drivers join units with "; " and end each in " at ADDRESS". *IDN? gives maker, model, serial and firmware."""
    units = (re.sub(r"(, firmware .*| at \S+)$", "", unit) for unit in identity.split("; "))
    fields = ([field.strip() for field in unit.split(",")] for unit in units)
    return [each[:3] if len(each) == 4 else each for each in fields]


def _changed_settings(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """A key that `before` lacks is newer than the file, whose work was therefore done with that key's default."""
    before, now = json.loads(json.dumps([before, now]))
    defaults = dotted_values(Bench().model_dump(mode="json")) if now.keys() - before.keys() else {}
    for key in now | before:
        then = before.get(key, defaults.get(key, now.get(key)))
        if key not in now or then != now[key]:
            first, second = _shown(then), _shown(now[key]) if key in now else "otherwise"
            yield (
                f"other {key}"
                if max(len(first), len(second)) > _LONGEST_VALUE
                else (f"{key} = {first}, and now it is {second}")
            )


def _shown(value: Any) -> str:
    if isinstance(value, list) and len(value) == 1:  # one value for all users
        return _shown(value[0])
    return value if isinstance(value, str) else json.dumps(value)
