"""Codes as firmware and switched boards have them: hex words, rows of digits, or on and off."""

import re
from typing import Literal

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.readers.tables.csv_text import Row
from dmactl.readers.text import AnyPath, excerpt
from dmactl.settings import ArraySettings

BitOrder = Literal["msb", "lsb"]  # which end of a hex word is its first element

_SWITCHES = {"off": "0", "on": "1", "false": "0", "true": "1"}
_WORD = re.compile(r"0x[0-9a-f]+|[0-9a-f]+|on|off|true|false")
_LOW_FIRST = re.compile(r"\blsb|little.endian|least.significant|lowest bit", re.IGNORECASE)


def read_words(
    path: AnyPath, rows: list[Row], array: ArraySettings, order: BitOrder | None
) -> tuple[np.ndarray, str, list[str]] | None:
    """The codes, with a row for each line or as one vector; their form, in words; and the text around them.

    None if the file is not of this kind. Its size must leave no doubt: decimal numbers are never taken for words.
    """
    split = [re.findall(r"[^\s,;{}\[\]]+", " ".join(row.cells).lower().partition("//")[0]) for row in rows]
    is_data = [bool(words) and all(map(_WORD.fullmatch, words)) for words in split]
    lines = [words for words, data in zip(split, is_data, strict=True) if data]
    texts = [" ".join(row.cells) for row, data in zip(rows, is_data, strict=True) if not data]
    words, count, bits = [word for line in lines for word in line], array.microstrips * array.elements, array.bias.bits
    # With 0b before it, a word of a two-state pattern is its digits.
    digits = "".join(_SWITCHES.get(word) or re.sub("^0b(?=[01]{3})", "", word) for word in words)
    switched = bits == 1 and set(words) <= _SWITCHES.keys()
    if words and (switched or (bits <= 3 and len(words) < len(digits) == count and digits.isdecimal())):
        codes, form = list(map(int, digits)), "on and off, with on as 1" if switched else "rows of digits"
    elif any(word.startswith("0x") for word in words) or _is_bare_hex(words, count, bits):
        codes, form = _unpacked(path, words, count, bits, order), "hex"
        if len(words) < count:
            form = f"hex words, each with its first element in the {'lowest' if order == 'lsb' else 'highest'} bit"
            if order is None and array.frame_layout().bit_order == "lsb":
                raise InputError(
                    f"{path}: the board takes its lowest bit first (array.text.bit_order). Say which end of the file's "
                    "words is their first element, with --bit-order msb or --bit-order lsb."
                )
            if order is None and (text := next((row for row in rows if _LOW_FIRST.search(str(row.cells))), None)):
                raise InputError(
                    f"{path}, line {text.line} speaks of the bits' order. Say which end of a word is its first "
                    "element, with --bit-order msb or --bit-order lsb."
                )
    else:
        return None
    if len(words) < count:
        warn_if_wired_otherwise(path, array)
    is_matrix = len(lines) in array.shape and len({len("".join(line)) for line in lines}) == 1
    is_matrix |= len(lines) in array.shape and len(set(map(len, lines))) == 1
    return np.reshape(codes, (len(lines) if is_matrix and not len(codes) % len(lines) else 1, -1)), form, texts


def warn_if_wired_otherwise(path: AnyPath, array: ArraySettings, *, by_bit_order: bool = False) -> None:
    """Packed patterns often come from the board's own software, and so in the order of its frames."""
    layout = array.frame_layout()
    if (np.diff(layout.order.ravel()) < 0).any() or (by_bit_order and layout.bit_order == "lsb"):
        warn(
            f"{path} is read one microstrip after another, from element 0. The board's frames have another order "
            "(array.text). If the file holds such frames, put them in the order of the elements first."
        )


def _is_bare_hex(words: list[str], count: int, bits: int) -> bool:
    joined = "".join(words)
    fills = bits <= 3 and 4 * len(joined) == count * bits and len(set(map(len, words))) == 1
    return fills and bool(re.fullmatch("[0-9]*[a-f][0-9a-f]*", joined))


def _unpacked(path: AnyPath, words: list[str], count: int, bits: int, order: BitOrder | None) -> list[int]:
    """The elements are shared equally among the words."""
    if len({word.startswith("0x") for word in words}) > 1 or set(words) & _SWITCHES.keys():
        raise InputError(f"{path} has other numbers among its hex words. Start each with 0x, and remove any labels.")
    each, digits = count // len(words), [word.removeprefix("0x") for word in words]
    longest = max(digits, key=lambda word: (len(word), int(word, 16)))
    # Leading zeros may be left out of some words, but a file that is too short must not pass for zeros.
    wrong_width = each > 1 and (bits > 3 or len(longest) != -(-each * bits // 4))
    if count % len(words) or wrong_width or any(int(word, 16) >> each * bits for word in digits):
        raise InputError(
            f"{path}: {len(words)} hex words, such as {excerpt(longest)}, do not fit {count} elements of {bits} "
            "bits. Write words of equal length that hold them all, or correct the bench's size and array.bias.bits."
        )
    shifts = range(0, each * bits, bits)[:: 1 if order == "lsb" else -1]
    return [int(word, 16) >> shift & (1 << bits) - 1 for word in digits for shift in shifts]
