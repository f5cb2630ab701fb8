"""The bench's `array.text` section: the dialogue of a board that has firmware of its own, in text or in bytes."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from dmactl.drivers.boards.text_templates import CHECKS, FIELDS, PLACES, VALUES, Template
from dmactl.model import BitOrder
from dmactl.settings import MOST_ELEMENTS, ArraySettings, FilePath, Settings

_ENDINGS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n", "none": b""}
_SCOPES = [set(), {"microstrip"}, {"microstrip", "element"}, {"channel"}]
_NO_PART_OF_A_NUMBER = r"^[ \t!-*,/:-@\[-`|~]*$"


def _taking(*names: str) -> AfterValidator:
    def check(text: str) -> str:
        for slot in Template.parse(text).slots(FIELDS):
            if slot.name not in names:
                raise ValueError(f"this message takes no {{{slot.name}}}.")
        return text

    return AfterValidator(check)


def _file_or_rows(order: Any) -> Path | list[list[int]] | None:
    if order is None or isinstance(order, str | Path):
        return TypeAdapter(FilePath).validate_python(order) if order else None
    try:
        return TypeAdapter(list[list[int]]).validate_python(order)
    except ValueError:
        raise ValueError("name a CSV file, or give a list of whole numbers for each microstrip.") from None


Message = Annotated[str, Field(min_length=1), _taking(*PLACES, *VALUES, *CHECKS)]
Reply = Annotated[str, Field(min_length=1), _taking(*FIELDS)]
FixedMessage = Annotated[str, Field(min_length=1), _taking(*CHECKS)]
Answer = Annotated[str, Field(min_length=1), _taking("any")]
Order = Annotated[Any, PlainValidator(_file_or_rows)]
_LOWER_CASE = BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)


class TextSettings(Settings):
    write: Message
    """Sets one element, one microstrip or the frame, as its fields imply. Each message goes out in one write."""
    commit: FixedMessage | None = None
    """Makes what was written take effect together."""
    ack: Answer | None = None
    """The answer to `write` and `commit`. Among chatter, text must be a whole line, and bytes may be anywhere. `{any}`
    matches other text, as in `"OK {any}"`."""
    refusal: Answer | None = None
    """The answer to a message that the board does not take."""
    read: Message | None = None
    """Asks for one element, one microstrip or the frame."""
    reply: Reply = "{codes}"
    """The answer to `read`."""
    read_back: bool = True
    """`false` is your word that the board has none."""
    identify: FixedMessage | None = None
    """Asks for one line that names the board."""
    ping: FixedMessage | None = None
    """A message that sets nothing, and is answered only between frames. It proves the board in step."""
    pong: Answer | None = None
    """The answer to `ping`."""
    separator: str = Field(",", max_length=4, pattern=_NO_PART_OF_A_NUMBER)
    """Between values."""
    row_separator: str | None = Field(None, max_length=4, pattern=_NO_PART_OF_A_NUMBER)
    """Between microstrips. Packed rows then each start a new byte."""
    first_index: int = Field(0, ge=0, le=65535)
    """The board's number for its first microstrip, element and channel."""
    newline: Literal["LF", "CR", "CRLF", "none"] = "LF"
    """What ends a message."""
    bit_order: Annotated[BitOrder, _LOWER_CASE] = "msb"
    """`lsb` fills each byte, and starts each code, at the lowest bit."""
    order: Order = None
    """Each element's place in the frame, from 0: a CSV file, or [K,L] lists."""
    places: int | None = Field(None, ge=1, le=4 * MOST_ELEMENTS)
    """The frame's length, if it has spare places. Those get the safe code."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, values in (("write", 1), ("read", 0), ("reply", 1)):
            template = Template.parse(getattr(self, key) or "")
            if len(template.slots(VALUES)) != values:
                raise ValueError(
                    f"{key} must hold {'one' if values else 'none'} of {{code}}, {{codes}}, {{packed}} and {{volts}}."
                )
            if key != "reply" and template.places not in _SCOPES:
                raise ValueError(f"{key} may name {{microstrip}}, {{microstrip}} and {{element}}, or {{channel}}.")
        write = Template.parse(self.write)
        if write.slots(["codes" if write.places & {"element", "channel"} else "code"]):
            raise ValueError("write takes {code} beside {element} or {channel}, and {codes} otherwise.")
        if not Template.parse(self.reply).places <= Template.parse(self.read or "").places:
            raise ValueError("reply names a place that read does not ask for.")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("write", "commit", "read", "identify"):
            literal = Template.parse(getattr(self, key) or "").literal
            if self.ending and ("\n" in literal or "\r" in literal):
                raise ValueError(f"write {key} as one line, without its ending. For raw bytes, add `newline: none`.")
        if Template.parse(self.write).is_binary and "newline" not in self.model_fields_set:
            raise ValueError("write holds raw bytes, so say what follows them: `newline: none`, or LF, CR or CRLF.")
        if self.read and not self.read_back:
            raise ValueError("`read_back: false` says that there is no read-back, but `read` gives one. Remove one.")
        if bool(self.ping) != bool(self.pong):
            raise ValueError("ping and pong go together: a message that sets nothing, and the board's answer to it.")
        for key in ("ack", "refusal", "pong"):
            if getattr(self, key) and not Template.parse(getattr(self, key)).literal:
                raise ValueError(f"{key} would match anything. Add the text that the board always sends.")
        if self.ack and self.ack == self.refusal:
            raise ValueError("ack and refusal must differ.")
        if self.places and self.order is None:
            raise ValueError("places needs order, which says where among them the elements are.")
        return self

    def check_against(self, array: ArraySettings) -> None:
        """ValueError if the board could take one code for another, or be sent more than the bias range."""
        bias, places = array.bias, self.places or array.microstrips * array.elements
        for key, asker in (("write", self.write), ("reply", self.read)):
            if asker is None:
                continue
            (slot,), scope = Template.parse(getattr(self, key)).slots(VALUES), Template.parse(asker).places
            if slot.name == "volts" and bias.switched:
                raise ValueError(f"switched elements have states, so text.{key} takes {{codes}} or {{packed}}.")
            if places % array.microstrips and ("microstrip" in scope or self.row_separator is not None):
                raise ValueError(f"text.places ({places}) does not make {array.microstrips} rows of one length.")
            sizes = {"microstrip": array.microstrips, "element": places // array.microstrips, "channel": places}
            tops = {name: size - 1 + self.first_index for name, size in sizes.items()}
            for each in (*Template.parse(asker).slots(PLACES), slot):
                if each.format == "byte" and (top := tops.get(each.name, bias.top_code)) > 0xFF:
                    raise ValueError(f"{{{each.name}:byte}} in text.{key} reaches {top}, which one byte cannot hold.")
            several = not scope & {"element", "channel"} and (sizes["element"] if scope else places) > 1
            in_digits = slot.name != "packed" and not slot.is_raw
            is_even = slot.name != "volts" and in_digits and len(slot.write(bias.top_code)) == slot.width
            if several and in_digits and not is_even and "" in (self.separator, self.row_separator):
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

    @property
    def counts_bytes(self) -> bool:
        """Whether only its length can tell the board where a message ends, so that one lost byte shifts all others."""
        return not self.ending or Template.parse(self.write).is_binary

    @staticmethod
    def answer(text: str) -> Template:
        """What a board says. Text is compared line by line, so blanks and line ends around it do not count."""
        trimmed = Template.parse(text.strip(" \t\r\n"))
        return Template.parse(text) if trimmed.is_binary or not trimmed.parts else trimmed
