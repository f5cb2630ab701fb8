"""Back ends, ours included, are found through entry points, so a lab adds its board from its own package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal, TypeVar

from dmactl.errors import InputError, suggest
from dmactl.settings.fields import Settings

Role = Literal["array", "sounder", "turntable"]
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class Backend:
    """What an entry point in the group `dmactl.arrays`, `dmactl.sounders` or `dmactl.turntables` refers to.

    settings: a subclass of ArraySettings, SounderSettings or TurntableSettings that adds the back end's own keys.
    open: `open(bench) -> DMAArray`, `open(bench, array, seed) -> Sounder`, or `open(bench) -> Turntable`.
    template: the back end's own keys as commented YAML, not indented, for `dmactl init`.
    preview: `preview(bench, codes) -> list[bytes]`, what each microstrip would be sent, for `push --dry-run`.
    addresses: `addresses(bench) -> list[str]`, where the array is, so that only one job has it and `dmactl safe` can
        stop that job. By default, the values of keys with names such as `port`, `address` and `host`.
    simulated: it is a part of the twin. No equipment is behind it, and as a sounder it keeps the twin's virtual time.
    depends_on: the sections or dotted keys of the bench, beyond its own, that give its results their meaning.
    sample_rate: `sample_rate(bench) -> Hz or None`, of a sounder that listens live while the users loop their pilots.
    """

    settings: type[Settings]
    open: Callable[..., Any]
    template: str = ""
    preview: Callable[..., list[bytes]] | None = None
    addresses: Callable[..., list[str]] | None = None
    simulated: bool = False
    depends_on: tuple[str, ...] = ()
    sample_rate: Callable[..., float | None] | None = None


@cache
def find_backend(role: Role, name: str) -> Backend:
    return load_entry_point(f"dmactl.{role}s", name, Backend, f"{role} back end")


def load_entry_point(group: str, name: str, kind: type[Loaded], noun: str) -> Loaded:
    """The object of class `kind` that an installed package lists under that name. `noun` is for messages."""
    installed = entry_points(group=group)
    if name not in installed.names:
        raise InputError(
            f"there is no {noun} '{name}'. {suggest(name, installed.names)} "
            "A plug-in must be installed in the same environment as dmactl."
        )
    try:
        loaded = installed[name].load()
    except (ImportError, AttributeError) as fault:
        raise InputError(f"the {noun} '{name}' does not load ({fault}). Reinstall its package.") from fault
    if not isinstance(loaded, kind):
        raise InputError(f"the entry point of the {noun} '{name}' must refer to a dmactl.{kind.__name__}.")
    return loaded
