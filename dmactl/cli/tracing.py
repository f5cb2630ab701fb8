"""`--trace FILE`, which every command has."""

import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from dmactl.cli.common import shell_line, show_warning
from dmactl.errors import InputError

_HEADING = "# dmactl trace"

TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Add each message to or from equipment to FILE; - is standard error."),
]


def with_trace(command: Callable[..., None], *, urgent: bool = False) -> Callable[..., None]:
    """The command with a `--trace` flag. An `urgent` one goes ahead even if its trace cannot be written."""

    @wraps(command)
    def traced(*, trace: Path | None, **options: Any) -> None:
        with ExitStack() as stack:
            if trace is not None:
                try:
                    stack.enter_context(_tracing(trace))
                except InputError as fault:
                    if not urgent:
                        raise
                    show_warning(f"{fault} Going on without a trace.")
            command(**options)

    signature = inspect.signature(command, eval_str=True)
    flag = inspect.Parameter("trace", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=TraceOption)
    parameters = [*signature.parameters.values(), flag]
    vars(traced)["__signature__"] = signature.replace(parameters=parameters)
    traced.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return traced


class _TraceHandler(logging.Handler):
    """A line for each record, written at once, so that a crash loses none. A full disk ends the trace, not the job."""

    def __init__(self, file: TextIO) -> None:
        super().__init__()
        self._file: TextIO | None = file

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created).isoformat(timespec="microseconds")
        self.write(f"{time} {f'! {record.kind}: ' if hasattr(record, 'kind') else ''}{record.getMessage()}")

    def write(self, line: str) -> None:
        if self._file is not None:
            try:
                self._file.write(line + "\n")
                self._file.flush()
            except OSError as fault:
                self._file = None
                show_warning(f"the trace ends here: {fault.strerror}.")


@contextmanager
def _tracing(path: Path) -> Iterator[None]:
    from dmactl.equipment import EVENTS, WIRE

    file = sys.stderr if str(path) == "-" else _open_to_append(path)
    handler, levels = _TraceHandler(file), {logger: logger.level for logger in (WIRE, EVENTS)}
    command = " ".join(shell_line("dmactl", *sys.argv[1:]).splitlines())
    zone = f"UTC{datetime.now().astimezone():%z}"
    handler.write(f"{_HEADING} of process {os.getpid()}, in local time ({zone}): {command}")
    for logger in levels:
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.removeHandler(handler)
            logger.setLevel(level)
        if file is not sys.stderr:
            with suppress(OSError):  # what could not be written has been reported
                file.close()


def _open_to_append(path: Path) -> TextIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"--trace {path}: that is a folder or a device. Give a file's name, such as trace.log.")
        if path.exists() and path.stat().st_size:
            with path.open("rb") as file:
                if file.read(len(_HEADING)) != _HEADING.encode():
                    raise InputError(f"--trace {path}: that file exists, and is not a trace. Choose another name.")
        return path.open("a", encoding="utf-8", errors="replace")
    except OSError as fault:
        raise InputError(f"--trace {path} cannot be written: {fault.strerror}. Choose another place.") from None
