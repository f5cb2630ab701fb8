"""Writing files so that a reader sees the old one or the new one, never a part."""

import csv
import glob
import io
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from dmactl.errors import InputError, warn
from dmactl.readers import AnyPath, parse_real
from dmactl.store.replacing import (
    FIGURE_SUFFIXES,
    check_replaceable,
    check_table_replaceable,
    file_kind,
    holds_anything,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAKER = "Matplotlib via dmactl"
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_output(path: AnyPath, *inputs: AnyPath | None) -> None:
    """InputError if `path` cannot be written, or is one of `inputs`. Call it before long work.

    A figure is known by its name. For any other kind, call `check_replaceable` too.
    """
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {target.parent}. Create it first.")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
            if any(source and Path(source).exists() and target.samefile(source) for source in inputs):
                raise InputError(f"{path} is an input of this job, and would be overwritten. Choose another name.")
            if not os.access(target, os.W_OK):
                raise InputError(f"{path} is read-only. Choose another name.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as fault:
        raise InputError(f"{path} cannot be written: {fault.strerror}. Choose another place.") from None
    if Path(path).suffix.lower() in FIGURE_SUFFIXES:
        check_replaceable(path, "figure")


@contextmanager
def atomic_write(path: AnyPath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is whole and on disk. On failure, `path` is untouched.

    InputError if what was written proves to be of another kind than what `path` holds.
    """
    check_output(path)
    target = Path(os.path.realpath(path))  # write through a link, not over it
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if holds_anything(target):
            check_replaceable(path, file_kind(draft))
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as fault:
        if fault.errno and fault.filename in (None, str(draft)):
            raise OSError(fault.errno, fault.strerror, str(path)) from fault
        raise
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Delete what killed writers of `path` left beside it. Only for a caller that knows it is the one writer."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:40])}.????????.tmp"):
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while a browser or a virus scanner has the target open, which is seldom for long."""
    for pause_s in (0.05, 0.2, 1.0):
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    draft.replace(target)


def write_csv(path: AnyPath, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """UTF-8 CSV. None is an empty cell; text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = [str(_inert(name)) for name in header]
    check_table_replaceable(path, columns)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_inert, row) for row in rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode("utf-8", errors="replace"))


def _inert(cell: object) -> object:
    if isinstance(cell, str | Path) and str(cell).lstrip().startswith(_FORMULA_STARTS):
        return cell if parse_real(str(cell)) is not None else f"'{cell}"
    return cell


def new_figure(width: float, height: float, title: str | None = None) -> "Figure":
    """Sizes are inches. It is made without pyplot, so it needs no display, and its title is never read as TeX."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def copy_file(source: Path, target: AnyPath) -> None:
    with source.open("rb") as original, atomic_write(target) as copy:
        shutil.copyfileobj(original, copy)


def write_figure(path: AnyPath, figure: "Figure") -> None:
    """Save a figure in the format that the name's suffix gives. Someone else's figure of that name is copied first."""
    check_figure(path)
    target, kind = Path(path), Path(path).suffix.lower().removeprefix(".")
    if holds_anything(target) and _MAKER.encode() not in target.read_bytes():
        names = (target.with_suffix(f".previous-{number}{target.suffix}") for number in count(1))
        copy_file(target, kept := next(name for name in names if not name.exists()))
        warn(f"{path} was a figure without dmactl's mark, so it is kept as {kept.name}.")
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=150, metadata={"Software" if kind == "png" else "Creator": _MAKER})


def check_figure(path: AnyPath, *inputs: AnyPath | None) -> None:
    """`check_output` for a figure, whose name must give its format."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{path}: the name's ending gives a figure's format. Use .png, .pdf or .svg.")
    check_output(path, *inputs)
