"""The bench's `array.text` section: the dialogue of a board that already has line-based firmware."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from dmactl.drivers.boards.text_templates import PLACES, VALUES, Template
from dmactl.settings import ArraySettings, BiasSettings, Settings

_ENDINGS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n"}
_SCOPES = [set(), {"microstrip"}, {"microstrip", "element"}, {"channel"}]


def _checked(text: str) -> str:
    Template.parse(text)
    return text


def _without_fields(text: str) -> str:
    if Template.parse(text).slots(PLACES + VALUES):
        raise ValueError("this line takes no {fields}.")
    return text


Line = Annotated[str, Field(min_length=1), AfterValidator(_checked)]
FixedLine = Annotated[str, Field(min_length=1), AfterValidator(_without_fields)]


class TextSettings(Settings):
    write: Line  # sets one element, one microstrip or the whole frame, as its fields imply
    commit: FixedLine | None = None  # makes the written lines take effect
    ack: FixedLine | None = None  # the board's answer to each `write` and `commit`
    read: Line | None = None
    reply: Line = "{codes}"  # the board's answer to `read`
    identify: FixedLine | None = None
    separator: str = Field(",", max_length=4, pattern=r"^[ \t!-*,/:-@\[-`|~]*$")  # nothing that a number could hold
    first_index: int = Field(0, ge=0, le=65535)
    newline: Literal["LF", "CR", "CRLF"] = "LF"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, values in (("write", 1), ("read", 0), ("reply", 1)):
            template = Template.parse(getattr(self, key) or "")
            if len(template.slots(VALUES)) != values:
                raise ValueError(f"{key} must hold {'one' if values else 'none'} of {{code}}, {{codes}} and {{volts}}.")
            if key != "reply" and template.places not in _SCOPES:
                raise ValueError(f"{key} may name {{microstrip}}, {{microstrip}} and {{element}}, or {{channel}}.")
        write = Template.parse(self.write)
        if write.slots(["codes" if write.places & {"element", "channel"} else "code"]):
            raise ValueError("write takes {code} beside {element} or {channel}, and {codes} otherwise.")
        if not Template.parse(self.reply).places <= Template.parse(self.read or "").places:
            raise ValueError("reply names a place that read does not ask for.")
        return self

    def check_against(self, array: ArraySettings) -> None:
        """ValueError if the board could take one code for another, or be sent more than the bias range."""
        bias = array.bias
        for key, asker in (("write", self.write), ("reply", self.read)):
            (slot,) = Template.parse(getattr(self, key)).slots(VALUES)
            several = asker and next(self.pieces(Template.parse(asker), array))[1].stop > 1
            if several and not self.separator and len(slot.write(bias.top_code)) != slot.width:
                raise ValueError(f"with no separator, text.{key} needs codes of one width, such as {{codes:04X}}.")
            if key == "write" and slot.name == "volts":
                exact = bias.volts(np.arange(bias.top_code + 1))
                sent = np.array([float(slot.write(volts)) for volts in exact.tolist()])
                if abs(sent - exact).max() > bias.step_volts / 4 or sent[0] < bias.min or sent[-1] > bias.max:
                    raise ValueError(
                        f"text.write rounds volts too coarsely for steps of {bias.step_volts:.3g} V from "
                        f"{bias.min:g} V to {bias.max:g} V. Give more decimals, such as {{volts:.6f}}."
                    )

    @property
    def ending(self) -> bytes:
        return _ENDINGS[self.newline]

    def pieces(self, template: Template, array: ArraySettings) -> Iterator[tuple[dict[str, int], slice]]:
        """For each line that a frame takes: its fields, and its share of the flattened frame."""
        total = array.microstrips * array.elements
        size = total if not template.places else array.elements if template.places == {"microstrip"} else 1
        for first in range(0, total, size):
            indices = (*divmod(first, array.elements), first)
            place = {name: index + self.first_index for name, index in zip(PLACES, indices, strict=True)}
            yield place, slice(first, first + size)

    def write_lines(self, codes: np.ndarray, array: ArraySettings) -> list[str]:
        """The lines that set [K,L] codes, before any commit."""
        template = Template.parse(self.write)
        values = (array.bias.volts(codes) if template.slots(["volts"]) else codes).ravel().tolist()
        return [template.write(place, values[part], self.separator) for place, part in self.pieces(template, array)]

    def codes_in(self, line: str, place: dict[str, int], count: int, bias: BiasSettings) -> list[int] | None:
        """The codes in a reply, or None if the line is not one."""
        template = Template.parse(self.reply.strip())
        values = template.read(line, place, count, self.separator)
        if values is None:
            return None
        if template.slots(["volts"]):
            values = [(volts - bias.min) / bias.step_volts for volts in values]
        return [round(value) for value in values]
