"""Published boards, each as the bench keys that describe it."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import RootModel

from dmactl.errors import InputError, suggest
from dmactl.readers import read_text, read_yaml
from dmactl.settings import dotted_values

_SHIPPED = Path(__file__).parents[1] / "profiles" / "board"


@dataclass(frozen=True)
class BoardProfile:
    notes: list[str]  # the comment lines at its top
    values: dict[str, Any]  # by dotted key: text, or lists of it


def board_profile(name: str) -> BoardProfile:
    shipped = {path.stem: path for path in _SHIPPED.glob("*.yaml")}
    path = shipped.get(name.lower().replace("_", "-"))
    if path is None:
        raise InputError(
            f"there is no board '{name}'. {suggest(name, shipped)} For a board of your own, see docs/own-firmware.md."
        )
    notes = takewhile(lambda line: line.startswith("#"), read_text(path).splitlines())
    return BoardProfile(list(notes), dotted_values(read_yaml(path, RootModel[dict]).root))  # type: ignore[type-var]
