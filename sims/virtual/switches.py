"""A virtual Mini-Circuits modular box, whose SP8T modules are cabled as trees."""

import re
from collections.abc import Sequence
from typing import Any

from dmactl.drivers import VIRTUAL_SERIAL
from dmactl.settings import Destination

_PORTS = 8
_SP8T_CODE = "12"
_STATE = re.compile(r":SP8T:([0-9]{1,9}):STATE(?:\?|:([0-8]))", re.IGNORECASE)

Tree = dict[str, Any]  # a switch as the bench file describes it: its name and its ports


class VirtualSwitchBox:
    """Every module starts at port 1. In state 0 a module connects nothing."""

    def __init__(self) -> None:
        self._states: dict[str, int] = {}

    def cable(self, destinations: Sequence[Destination]) -> Tree:
        """Fit as many modules as it takes to reach all of `destinations` from one port."""
        level: list[Any] = list(destinations)
        while True:
            level = [self._module(level[first : first + _PORTS]) for first in range(0, len(level), _PORTS)]
            if len(level) == 1:
                return dict(level[0])

    def connected(self, tree: Tree) -> Destination | None:
        """Where the signal goes now."""
        entry: Any = tree
        while isinstance(entry, dict):
            state = self._states[entry["switch"]]
            entry = entry["ports"][state - 1] if 1 <= state <= len(entry["ports"]) else None
        return entry

    def respond(self, message: str) -> str:
        if message.upper() == ":CONFIG:APP?":
            return f"APP={';'.join([_SP8T_CODE] * len(self._states))} {VIRTUAL_SERIAL}\r"
        match = _STATE.fullmatch(message)
        if match is None or (name := f"SP8T:{match[1]}") not in self._states:
            return "0\r"
        if match[2] is None:
            return f"{self._states[name]}\r"
        self._states[name] = int(match[2])
        return "1\r"

    def _module(self, ports: list[Any]) -> Tree:
        name = f"SP8T:{len(self._states) + 1}"
        self._states[name] = 1
        return {"switch": name, "ports": ports}
