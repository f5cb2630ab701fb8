"""Whether stored work may be continued: what is added must mean the same as what is there."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, Literal

from dmactl.errors import InputError
from dmactl.settings import RATING_CAUTION, Bench, Role, dotted_values, find_backend

_MOST_NAMED = 4  # changes in one message
_LONGEST_VALUE = 80  # characters
# Names, in any section, of how equipment is reached, spoken to or waited for, and of how long a job goes on.
_MAY_CHANGE = {
    *("address", "port", "library", "baud", "dtr", "identity", "profile"),
    *("write", "commit", "ack", "read", "reply", "identify", "separator", "newline"),
    *("refusal", "read_back", "ping", "pong", "row_separator"),
    *("timeout", "boot_time", "watchdog", "settle", "slew", "latency", "captures"),
}
# For any other key, its longest prefix here names the jobs that depend on it.
_NEEDED_BY = {
    "array": {"run", "campaign", "sweeps"},
    "array.bias.safe": {"sweeps"},  # each is taken against the parked array
    "array.response": {"campaign", "sweeps"},
    "sounder": {"campaign"},  # a run sounds afresh, and follows a world that changes
    "vna": {"sweeps"},
    **{key: {"run", "campaign"} for key in ("sounder.backend", "link.users", "link.antennas")},
    **{key: {"run"} for key in ("sounder.unit", "sounder.goal")},
    **{key: {"run"} for key in ("link", "power", "twin.seed", "twin.model")},
}


def lasting_settings(bench: Mapping[str, Any], job: Literal["run", "campaign", "sweeps"]) -> dict[str, Any]:
    """By dotted key, the values of a bench document that give meaning to what `job` stores, and so may not change.

    Campaigns and sweeps pool what one back end measured, so they also depend on all that it does.
    """
    role: Role = "sounder" if job == "campaign" else "array"
    pooled = () if job == "run" else find_backend(role, bench[role]["backend"]).depends_on

    def lasts(key: str) -> bool:
        prefixes = list(accumulate(key.split("."), "{}.{}".format))
        jobs = [_NEEDED_BY[prefix] for prefix in prefixes if prefix in _NEEDED_BY]
        return bool(jobs and job in jobs[-1]) or any(prefix in pooled for prefix in prefixes)

    return {key: value for key, value in dotted_values(bench, _MAY_CHANGE).items() if lasts(key)}


def check_resumable(source: object, before: Mapping[str, Any], now: Mapping[str, Any], advice: str) -> None:
    """InputError, naming `source` and ending in `advice`, unless work begun as `before` may continue as `now`.

    Of these parts, those that `now` has are compared, so settings can be checked before equipment is opened:
      settings    `lasting_settings`, and further JSON values by the flag that sets them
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
    """A key that `before` lacks is newer than the file, whose work was therefore done with that key's default.

    An older file may also hold keys that are now free to change.
    """
    before, now = json.loads(json.dumps([before, now]))
    defaults = dotted_values(Bench().model_dump(mode="json")) if now.keys() - before.keys() else {}
    for key in now | {key: None for key in before if _MAY_CHANGE.isdisjoint(key.split("."))}:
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
