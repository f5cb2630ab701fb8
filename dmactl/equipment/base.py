"""What all equipment has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Description:
    """What a piece of equipment says it is."""

    identity: str
    simulated: bool = False


class Equipment(ABC):
    """Something that is open until it is closed. Opening and closing never change an output."""

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def close(self) -> None:
        """Release the connection. Closing twice is harmless."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def describe_equipment(**equipment: Equipment) -> dict[str, Any]:
    """For a file's provenance: what each part says it is, and which were simulated."""
    described = {role: part.describe() for role, part in equipment.items()}
    return {
        "equipment": {role: description.identity for role, description in described.items()},
        "simulated": [role for role, description in described.items() if description.simulated],
    }
