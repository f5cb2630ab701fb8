"""What sections of the bench file are made of: a strict base class, and field types that carry units."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator
from pydantic_core import PydanticCustomError

from dmactl.errors import suggest
from dmactl.settings.units import parse_quantity


class Settings(BaseModel):
    """A frozen section of a YAML file, in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if values is None:  # a heading with nothing under it
            return {}
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                context = {"key": str(key), "hint": suggest(str(key), cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", context)
        return values


class FileText(str):
    """Text read from a file, which remembers that file's folder so that a path in it is relative to the file."""

    folder: Path

    @classmethod
    def within(cls, text: str, folder: Path) -> Self:
        located = cls(text)
        located.folder = folder
        return located


def _absolute_path(value: Any) -> Any:
    if not isinstance(value, str | Path):
        return value
    if isinstance(value, FileText):  # a file written on Windows must work elsewhere too
        return (value.folder / Path(value.replace("\\", "/")).expanduser()).absolute()
    return Path(value).expanduser().absolute()


Hertz = Annotated[float, BeforeValidator(partial(parse_quantity, kind="frequency")), Field(gt=0)]
Volts = Annotated[float, BeforeValidator(partial(parse_quantity, kind="voltage"))]
Amperes = Annotated[float, BeforeValidator(partial(parse_quantity, kind="current")), Field(ge=0)]
Seconds = Annotated[float, BeforeValidator(partial(parse_quantity, kind="time")), Field(ge=0)]
Metres = Annotated[float, BeforeValidator(partial(parse_quantity, kind="length"))]
Decibels = Annotated[float, BeforeValidator(partial(parse_quantity, kind="level"))]
Fraction = Annotated[float, BeforeValidator(partial(parse_quantity, kind="fraction")), Field(ge=0)]
Watts = Annotated[
    float,
    BeforeValidator(partial(parse_quantity, kind="power")),
    Field(ge=0),
    PlainSerializer(lambda watts: f"{watts!r} W"),  # a dumped bench must read back, and a bare power is refused
]
BitRate = Annotated[
    float,
    BeforeValidator(partial(parse_quantity, kind="rate")),
    Field(ge=0),
    PlainSerializer(lambda rate: f"{rate!r} bit/s"),
]
FilePath = Annotated[Path, BeforeValidator(_absolute_path)]

Value = TypeVar("Value")
# One value for all, or a list with one for each.
OneOrEach = Annotated[tuple[Value, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else (v,))]
