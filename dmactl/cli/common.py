"""What every command shares: the bench options, and where text, JSON and progress go."""

from __future__ import annotations

import inspect
import json
import os
import re
import shlex
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from dmactl import store
from dmactl.errors import InputError

if TYPE_CHECKING:
    from dmactl.model import Progress
    from dmactl.settings import Bench

DEFAULT_BENCH = Path("bench.yaml")
_LOG_EVERY_S = 5.0
_SHARED: dict[str, set[str]] = {}  # by command, the fields of Call that it takes

SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a bench key, such as link.max_power=20dBm. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object; all else goes to standard error.")]
ChannelsOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Snapshots for the twin to replay.")]
VariableOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The array to read, where a file holds several.")
]
SpacingOption = Annotated[
    str | None,
    typer.Option(metavar="HZ", help="Of the axis F, such as 312.5kHz. Designs are then for the band, not the carrier."),
]
AxesOption = Annotated[
    str | None,
    typer.Option(
        metavar="ORDER",
        help="A letter for each axis of the snapshots, such as MNUT. T and F (subcarriers) may repeat; "
        "C is (real, imaginary). Default: TUMN.",
    ),
]
PathLossOption = Annotated[
    str | None, typer.Option(metavar="DB", help="Path loss to apply to normalised snapshots, such as 120dB.")
]


class ReportedFailure(Exception):
    """Ends a command that has printed its own result, with an exit status other than 0."""

    def __init__(self, exit_status: int) -> None:
        self.exit_status = exit_status


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, and what a service manager, a closed terminal or Ctrl-Break sends. `nohup` keeps its meaning."""
    present = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    return [number for number in present if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]


def console(*, stderr: bool) -> Console:
    """Users' text is printed as it is: no markup, no emoji codes and no wrapping of paths."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    console(stderr=True).print(f"Warning: {message}", style="yellow")


def assignments(overrides: list[str] | None) -> dict[str, str]:
    """Each `--set KEY=VALUE`, by key."""
    values = {}
    for assignment in overrides or ():
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set link.max_power=20dBm.")
        values[key.strip()] = value.strip()
    return values


def path_loss_db(typed: str | None) -> float | None:
    from dmactl.settings import parse_quantity

    try:
        return None if typed is None else parse_quantity(typed, "level")
    except InputError as fault:
        raise InputError(f"--path-loss: {fault}") from None


def spacing_hz(typed: str | None) -> float | None:
    from dmactl.settings import parse_quantity

    try:
        return None if typed is None else parse_quantity(typed, "frequency")
    except InputError as fault:
        raise InputError(f"--subcarrier-spacing: {fault}") from None


def figure_choice(figure: Path | None, no_figure: bool) -> Path | bool:
    """As the public functions take it."""
    if figure and no_figure:
        raise InputError("--figure and --no-figure contradict each other. Give one.")
    return figure or not no_figure


def port_flags(port: str | None) -> dict[str, Any]:
    return {} if port is None else {"array.backend": "serial", "array.port": port}


def shell_line(*words: object) -> str:
    """The words, quoted for a POSIX shell or, on Windows, for both cmd and PowerShell."""
    texts = [f".{os.sep}{word}" if isinstance(word, Path) and str(word)[0] == "-" else str(word) for word in words]
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, texts))


def _quoted_for_windows(text: str) -> str:
    if re.fullmatch(r"[\w.:=+/\\-]+", text):
        return text
    # Backslashes count double before a quote, the closing one included.
    return '"' + re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], text) + '"'


def discard_type_ahead() -> None:
    """An Enter pressed twice must not answer the next prompt. Piped answers are deliberate, and stay."""
    if sys.stdin is None or not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def wait_for_enter() -> bool:
    return bool(read_line())


def read_line(should_stop: Callable[[], bool] = lambda: False) -> str:
    """From standard input; empty if there is none. ParkedError if `dmactl safe` stops the job meanwhile."""
    from dmactl.equipment import POLL_S, check_all_jobs

    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        return sys.stdin.readline() if sys.stdin else ""
    typed = bytearray()

    def read() -> None:  # unbuffered: Python cannot exit while a thread waits inside sys.stdin
        with suppress(OSError):
            while not typed.endswith(b"\n") and (byte := os.read(descriptor, 1)):
                typed.extend(byte)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    while reader.is_alive():
        check_all_jobs()
        if should_stop():
            return ""
        reader.join(POLL_S)
    return typed.decode(errors="replace")


@dataclass(frozen=True)
class Call:
    """The options that commands share, and a command's voice.

    A command's first parameter is a Call. It gets `--port` and `--calibration` by naming them in its annotation.
    """

    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="A serial port, such as COM3. Selects the serial back end."),
    ] = None
    calibration: Annotated[
        Path | None, typer.Option("--calibration", metavar="FILE", help="A calibration file, in place of the bench's.")
    ] = None
    bench_file: Annotated[
        Path | None,
        typer.Option(
            "--bench", metavar="FILE", help="The bench file. Default: ./bench.yaml if it exists, else the twin."
        ),
    ] = None
    overrides: SetOption = None
    as_json: JsonOption = False

    def bench(self, flags: Mapping[str, Any] | None = None, *, quiet: bool = False) -> Bench:
        """The bench file, then `--set`, then the command's flags by dotted key. A flag that is None was not given."""
        from dmactl.readers import load_bench

        path = self.bench_file
        if path is None and DEFAULT_BENCH.is_file():
            path = DEFAULT_BENCH
            if not quiet:
                console(stderr=True).print(f"Using {path}.", style="dim")
        keys = {**port_flags(self.port), "calibration": self.calibration, **(flags or {})}
        return load_bench(path, assignments(self.overrides) | {key: keys[key] for key in keys if keys[key] is not None})

    def next(self, command: str, *arguments: object) -> str:
        """A line to paste after "Next:", with the flags just used. Those that `command` lacks become `--set`."""
        words = [*arguments, *(("--bench", self.bench_file) if self.bench_file else ())]
        settings: dict[str, Any] = assignments(self.overrides)
        for flag, as_keys in (("port", port_flags(self.port)), ("calibration", {"calibration": self.calibration})):
            if (value := getattr(self, flag)) is not None and flag in _SHARED[command]:
                words += [f"--{flag}", value]
            elif value is not None:
                settings |= as_keys
        for key, setting in settings.items():
            words += ["--set", f"{key}={setting}"]
        return shell_line("dmactl", command, *words)

    def say(self, text: Any, style: str | None = None) -> None:
        """Print text or a rich renderable. With `--json`, standard output is kept for what `finish` prints."""
        console(stderr=self.as_json).print(text, style=style)

    def finish(self, result: Mapping[str, Any]) -> None:
        if self.as_json:
            print(json.dumps(result, allow_nan=False, default=store.plain_json), flush=True)


def with_shared_options(name: str, command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer takes it: options at the end, in place of its Call. One with no Call stays as it is."""
    first, *own = inspect.signature(command, eval_str=True).parameters.values()
    if first.name != "call":
        return command
    names = _SHARED[name] = {*getattr(first.annotation, "__metadata__", ()), "bench_file", "overrides", "as_json"}
    shared = [each for each in inspect.signature(Call, eval_str=True).parameters.values() if each.name in names]

    @wraps(command)
    def called(**options: Any) -> None:
        command(Call(**{key: options.pop(key) for key in names}), **options)

    vars(called)["__signature__"] = inspect.Signature([*own, *shared])
    return called


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar with the time left, on standard error. In a log, a line every few seconds instead.

    It shows only from a job's first step to its last, so one bar serves a series of jobs.
    """
    from rich import progress

    errors = console(stderr=True)
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(label, *columns, console=errors, transient=True, redirect_stdout=False)
    logged_at = 0.0

    def end_job() -> None:
        if bar.live.is_started:
            bar.stop()
        for task_id in bar.task_ids:
            bar.remove_task(task_id)

    def update(done: int, total: int) -> None:
        nonlocal logged_at
        if done >= total or (bar.tasks and done < bar.tasks[0].completed):
            end_job()
        elif not bar.tasks:
            bar.add_task(label, completed=done, total=total)
            logged_at = time.monotonic()
            if errors.is_terminal:
                bar.start()
        else:
            (task,) = bar.tasks
            bar.update(task.id, completed=done, total=total)
            if not errors.is_terminal and time.monotonic() - logged_at > _LOG_EVERY_S and task.time_remaining:
                errors.print(f"{label}: {done}/{total}, about {task.time_remaining:.0f} s left")
                logged_at = time.monotonic()

    try:
        yield update
    finally:
        end_job()
