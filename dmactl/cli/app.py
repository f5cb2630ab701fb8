"""The command table, and the one place where expected failures become a message and an exit status."""

import gc
import io
import json
import re
import signal
import sys
import warnings
from functools import cache
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from dmactl.cli.common import ReportedFailure, console, show_warning, stop_signals, with_shared_options
from dmactl.cli.help import CommandsByJob, epilog
from dmactl.cli.tracing import with_trace
from dmactl.cli.windows import stop_when_console_closes
from dmactl.errors import DmactlError, InputError

_COMMANDS = {  # each with its module
    "init": "init",
    "doctor": "doctor",
    "run": "run",
    "status": "run",
    "report": "run",
    "measure": "measure",
    "calibrate": "calibrate",
    "sound": "sound",
    "estimate": "estimate",
    "optimize": "optimize",
    "steer": "by_hand",
    "pattern": "pattern",
    "show": "by_hand",
    "push": "push",
    "export": "codebooks",
    "set": "by_hand",
    "read": "push",
    "safe": "safe",
    "emulate": "emulate",
    "study": "study",
}
_INTERRUPTED = 130
# Given twice, these look like a list. Any other flag may be a script's default, which its caller overrides.
_NEVER_TWICE = re.compile(
    "--(microstrip|element|volts|code|state|azimuth|elevation|point|from|parameter|snapshot|beam)"
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser would silently keep the last value of a repeated flag."""
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(given):
            if given.count(option) > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                said = f"{option.opts[0]} is given {given.count(option)} times, but takes one value."
                if _NEVER_TWICE.fullmatch(option.opts[0]):
                    raise InputError(f"{said} Run the command once for each.")
                show_warning(f"{said} The last is used.")
        return super().parse_args(ctx, args)


@cache
def application(only: str | None = None) -> typer.Typer:
    """With every command, or `only` that one: loading and building the others takes a good part of a start."""
    app = typer.Typer(
        help="Sound, optimise and tune a dynamic metasurface antenna. Start with `dmactl run --cycles 3`.",
        cls=CommandsByJob,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower},
    )
    app.callback()(_options)
    for name in [only] if only else _COMMANDS:
        command = getattr(import_module(f"{__package__}.{_COMMANDS[name]}"), "set_bias" if name == "set" else name)
        whole = with_trace(with_shared_options(name, command), urgent=name == "safe")
        app.command(name, cls=_Command, epilog=epilog(name))(whole)
    return app


def _run() -> None:
    """`safe` must be quick, and is too short to need its garbage collected."""
    if sys.argv[1:2] != ["safe"]:
        application()(prog_name="dmactl")
        return
    gc.disable()
    try:
        application("safe")(prog_name="dmactl")
    finally:
        gc.enable()


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dmactl {version('dmactl')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """The options that come before a command."""


def main() -> None:
    warnings.showwarning = show_warning
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page may lack a character
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)  # so that clean-up runs, as it does on Ctrl-C
    stop_when_console_closes()
    try:
        _run()
    except ReportedFailure as failure:
        sys.exit(failure.exit_status)
    except SystemExit as ending:  # typer has dealt with bad arguments or an interruption
        if ending.code == _INTERRUPTED:
            _fail("interrupted.", 1)
        if ending.code:
            _print_json_error("bad arguments: see standard error.")
        raise
    except OSError as fault:
        _fail(f"{fault.filename}: {fault.strerror}." if fault.filename else str(fault), 1)
    except MemoryError:
        _fail("out of memory. Use a smaller array or fewer snapshots.", 1)
    except Exception as fault:
        if not isinstance(fault, DmactlError):
            raise
        _fail(str(fault), fault.exit_status)


def _fail(message: str, status: int) -> NoReturn:
    console(stderr=True).print(f"Error: {message}", style="red")
    _print_json_error(message)
    sys.exit(status)


def _print_json_error(message: str) -> None:
    if "--json" in sys.argv:
        print(json.dumps({"error": message}))
