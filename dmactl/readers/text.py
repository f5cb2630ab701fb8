"""Opening users' files, and decoding text however it was saved."""

import codecs
import unicodedata
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from dmactl.errors import InputError

AnyPath = str | PathLike[str]

MIB = 1 << 20
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN = str.maketrans(
    {"\ufeff": None, "\u200b": None, "\x1a": None, "\u00a0": " ", "\u2009": " ", "\u202f": " ", "\r": "\n"}
)


def open_input(path: AnyPath) -> BinaryIO:
    """The file, open for reading bytes; InputError if it is missing or forbidden."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        return Path(path).open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as fault:
        raise InputError(f"{path} cannot be read: {fault.strerror}.") from None


def read_text(path: AnyPath, limit_bytes: int = 32 * MIB) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain spaces and "\\n" line ends."""
    with open_input(path) as file:
        data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes / MIB:g} MiB for such a file.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as plain text or CSV.")
    try:
        text = _decode(data)
    except UnicodeDecodeError as fault:
        raise InputError(f"{path} is not valid {fault.encoding} at byte {fault.start}. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Mostly Latin text in UTF-16 has a zero in every other byte.
    for encoding, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[0:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, and µ and ° have the same bytes in the common ones.
        return data.decode("cp1252", errors="replace")


def plain_symbols(text: str) -> str:
    """With full-width letters and brackets made plain, and the look-alikes of the degree sign made that."""
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))


def excerpt(value: object) -> str:
    """A user's text in quotes, short and printable enough for a message."""
    text = str(value)
    shown = "".join(character if character.isprintable() else "?" for character in text[:60])
    return f"'{shown}…'" if len(text) > 60 else f"'{shown}'"
