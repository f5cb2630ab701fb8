"""Instrument profiles: YAML files that hold one model's commands, shipped with dmactl or copied by the user."""

import re
from functools import partial
from pathlib import Path
from string import Formatter
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field

from dmactl.errors import InputError, suggest
from dmactl.readers import read_yaml
from dmactl.settings import Settings

_SHIPPED = Path(__file__).with_name("profiles")


def template(*allowed: str, required: tuple[str, ...] = ()) -> AfterValidator:
    """Validates one message for an instrument, in which only these names may stand, each plainly as `{name}`."""
    return AfterValidator(partial(_checked_template, allowed=allowed + required, required=required))


def _checked_template(text: str, allowed: tuple[str, ...], required: tuple[str, ...]) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError("a command is one line of plain ASCII. Give each command its own entry.")
    names = ", ".join(f"{{{name}}}" for name in allowed) or "none"
    for _, name, layout, conversion in Formatter().parse(text):
        if name is not None and (name not in allowed or layout or conversion):
            raise ValueError(f"'{text}' has a field that is not allowed here. Allowed, written just so: {names}.")
    for name in required:
        require_field(text, name)
    return text


def require_field(text: str, name: str) -> None:
    if name not in (field for _, field, _, _ in Formatter().parse(text)):
        raise ValueError(f"'{text}' must contain {{{name}}}.")


def _checked_pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as fault:
        raise ValueError(f"'{text}' is not a regular expression: {fault}.") from None
    return text


Command = Annotated[str, template()]
Pattern = Annotated[str, AfterValidator(_checked_pattern)]


class Profile(Settings):
    """The keys that every kind of profile has: how to reach the instrument, recognise it and hear of its errors."""

    kind: ClassVar[str]  # its folder among the shipped profiles

    format: int = Field(1, ge=1, le=1)
    """The profile's version."""
    model: str
    """The name used in messages."""
    identify: Command = "*IDN?"
    """Asks what the instrument is."""
    identity: Pattern
    """A regular expression that the reply must contain, in any letter case."""
    no_unit: Pattern | None = None
    """Found there while a PC program has no unit connected. The identity is then checked after `setup`."""
    oldest_firmware: str | None = Field(None, pattern=r"^[0-9]+(\.[0-9]+)+$")
    """Compared with the last dotted number in that reply."""
    write_ending: Literal["\n", "\r\n", "\r"] = "\n"
    """What ends a command."""
    read_ending: Literal["\n", "\r"] = "\n"
    """What ends a reply."""
    baud: int = Field(9600, gt=0)
    """For `ASRL` addresses."""
    error_queue: Command | None = None
    """A query like `SYST:ERR?`, which pops `code,text`. Code 0 means that it is empty."""
    event_status: Command | None = None
    """Where there is no queue, one like `*ESR?`, which reads and clears the IEEE 488.2 register."""
    advice: str = ""
    """Added to the message when the instrument cannot be reached."""

    @classmethod
    def load(cls, name: str, also: tuple[str, ...] = ()) -> Self:
        """A shipped profile by its name, or the user's by its absolute path. `also` are further valid names."""
        if Path(name).is_absolute():
            return read_yaml(Path(name), cls)
        folder = _SHIPPED / cls.kind
        shipped = {path.stem: path for path in folder.glob("*.yaml")}
        if name.lower() not in shipped:
            raise InputError(
                f"there is no {cls.kind} profile '{name}'. {suggest(name, [*shipped, *also])} "
                f"For another model, copy a file from {folder} and give the copy's path, ending in .yaml."
            )
        return read_yaml(shipped[name.lower()], cls)
