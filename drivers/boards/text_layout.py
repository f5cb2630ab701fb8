"""A frame of codes as the messages that `array.text` describes, and back. Nothing here touches a port."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dmactl import readers
from dmactl.drivers.boards.text_settings import TextSettings
from dmactl.drivers.boards.text_templates import PLACES, Style, Template
from dmactl.errors import InputError
from dmactl.model import in_wire_order
from dmactl.settings import MOST_ELEMENTS, ArraySettings


class Layout:
    """Making one reads the file of `text.order`, which a stored bench may outlive."""

    def __init__(self, array: ArraySettings, text: TextSettings) -> None:
        self._array, self._text = array, text
        self.places = text.places or array.microstrips * array.elements
        self.order = _read_order(text.order, array.shape, self.places)  # [K,L]
        self._row = max(self.places // array.microstrips, 1)
        self._style = Style(text.separator, text.row_separator, self._row, array.bias.bits, text.bit_order)

    def pieces(self, message: str) -> Iterator[tuple[dict[str, int], slice]]:
        """For each such message that a frame takes: its fields, and its share of the frame's places."""
        scope = Template.parse(message).places
        size = self.places if not scope else self._row if scope == {"microstrip"} else 1
        for first in range(0, self.places, size):
            indices = (*divmod(first, self._row), first)
            place = {name: index + self._text.first_index for name, index in zip(PLACES, indices, strict=True)}
            yield place, slice(first, first + size)

    def messages(self, codes: np.ndarray, message: str | None = None, asked_by: str | None = None) -> list[str]:
        """What carries [K,L] codes, without line ends: `text.write`, or a reply with the message that asks for it."""
        message, bias = message or self._text.write, self._array.bias
        template, frame = Template.parse(message), in_wire_order(codes, self.order, self.places, bias.safe_code)
        values = (bias.volts(frame) if template.slots(["volts"]) else frame).tolist()
        return [template.write(place, values[part], self._style) for place, part in self.pieces(asked_by or message)]

    def questions(self) -> list[str]:
        """What asks for a whole frame."""
        read = self._text.read or ""
        return [Template.parse(read).write(place) for place, _ in self.pieces(read)]

    def codes_in(self, answer: str, place: dict[str, int], count: int, message: str | None = None) -> list[int] | None:
        """The codes in a reply, or in another `message`, in the frame's order. None if `answer` is not one."""
        template, bias = self._text.answer(message or self._text.reply), self._array.bias
        values = template.read(answer, place, count, self._style)
        if values is None:
            return None
        if template.slots(["volts"]):
            values = [(volts - bias.min) / bias.step_volts for volts in values]
        return [round(value) for value in values]

    def by_microstrip(self, codes: np.ndarray) -> list[bytes]:
        """For each microstrip, the bytes that set it. A message for the whole frame comes with the first."""
        sent = [b""] * self._array.microstrips
        for (_, part), message in zip(self.pieces(self._text.write), self.messages(codes), strict=True):
            sent[min(part.start // self._row, len(sent) - 1)] += message.encode("latin-1") + self._text.ending
        return sent


def _read_order(order: Path | list[list[int]] | None, shape: tuple[int, int], places: int) -> np.ndarray:
    """[K,L] places. InputError unless each element has one of its own."""
    total = shape[0] * shape[1]
    if order is None:
        return np.arange(total).reshape(shape)
    source = f"array.text.order ({order})" if isinstance(order, Path) else "array.text.order"
    rows = readers.read_matrix(order, MOST_ELEMENTS).tolist() if isinstance(order, Path) else order
    lengths = [len(row) for row in rows]
    if lengths not in ([shape[1]] * shape[0], [total], [1] * total):
        raise InputError(
            f"{source} has {sum(lengths)} numbers in {len(rows)} rows. It needs {shape[0]} rows of {shape[1]}, one "
            "for each microstrip."
        )
    table = np.array(rows, complex).reshape(shape)
    if np.array_equal(np.sort(table.real, None), np.arange(total) + 1) and places == total:
        raise InputError(f"{source} counts from 1 to {total}. Places count from 0: take 1 from each number.")
    for strip, element in np.argwhere(~np.isin(table, np.arange(places))):
        raise InputError(
            f"{source}: microstrip {strip}, element {element} has place {table[strip, element].real:g}, which is not "
            f"a whole number from 0 to {places - 1}. If the frame has spare places, give its length as text.places."
        )
    whole = table.real.astype(np.int64)
    for place in np.flatnonzero(np.bincount(whole.ravel()) > 1):
        first, second = (f"microstrip {k}, element {n}" for k, n in np.argwhere(whole == place)[:2])
        raise InputError(f"{source}: place {place} is given to {first} and to {second}. Each needs its own.")
    return whole
