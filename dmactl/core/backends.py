"""Back ends, ours included, are found through entry points, so a lab adds its board from its own package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from dmactl.core.errors import InputError, suggest
from dmactl.core.settings import Settings

Role = Literal["array", "sounder"]


@dataclass(frozen=True)
class Backend:
    """What an entry point in the group `dmactl.arrays` or `dmactl.sounders` refers to.

    settings: a subclass of ArraySettings or SounderSettings that adds the back end's own keys.
    open: `open(bench) -> DMAArray`, or `open(bench, array, seed) -> Sounder`.
    template: the back end's own keys as commented YAML, not indented, for `dmactl init`.
    preview: `preview(bench, codes) -> list[bytes]`, what each microstrip would be sent, for `push --dry-run`.
    """

    settings: type[Settings]
    open: Callable[..., Any]
    template: str = ""
    preview: Callable[..., list[bytes]] | None = None


@cache
def find_backend(role: Role, name: str) -> Backend:
    installed = entry_points(group=f"dmactl.{role}s")
    if name not in installed.names:
        raise InputError(
            f"there is no {role} back end '{name}'. {suggest(name, installed.names)} "
            "A plug-in must be installed in the same environment as dmactl."
        )
    try:
        backend = installed[name].load()
    except (ImportError, AttributeError) as fault:
        raise InputError(f"the {role} back end '{name}' does not load ({fault}). Reinstall its package.") from fault
    if not isinstance(backend, Backend):
        raise InputError(f"the entry point of the {role} back end '{name}' must refer to a dmactl.Backend.")
    return backend
