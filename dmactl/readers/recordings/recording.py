"""A recording's metadata and bytes, wherever they lie."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmactl.errors import InputError
from dmactl.readers.text import open_input

META, DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True, eq=False)
class Dataset:
    """A run of bytes: a whole file, or a member of an archive."""

    name: str  # for messages
    content: Path | bytes
    start: int
    size: int

    def read(self, at: int, count: int) -> bytes:
        if isinstance(self.content, bytes):
            return self.content[self.start + at : self.start + at + count]
        # Opened afresh each time: a campaign may have more files than a process may keep open.
        with open_input(self.content) as file:
            file.seek(self.start + at)
            data = file.read(count)
        if len(data) < count:
            raise InputError(f"{self.name} has become shorter while it was read. Stop the recording first.")
        return data


@dataclass(frozen=True, eq=False)
class Recording:
    path: Path  # of its metadata; in an archive, as if that were a folder
    file: Path  # on disk: the metadata, or the archive
    metadata: Any  # parsed JSON, not yet checked
    beside: Callable[[str], Dataset | None]  # the file of that name in the same folder
    stream: tuple[int, int] | None = None  # its place in a collection, and that one's length
