"""The command table, and the one place where expected failures become a message and an exit status."""

import io
import json
import signal
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from dmactl.cli import (
    by_hand,
    calibrate,
    doctor,
    emulate,
    estimate,
    init,
    measure,
    optimize,
    push,
    run,
    safe,
    sound,
    study,
)
from dmactl.cli.common import ReportedFailure, console, show_warning, stop_signals, with_shared_options
from dmactl.cli.tracing import with_trace
from dmactl.errors import DmactlError

_INTERRUPTED = 130

app = typer.Typer(
    help="Sound, optimise and tune a dynamic metasurface antenna. Start with `dmactl run --cycles 3`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    init.init,
    doctor.doctor,
    run.run,
    run.status,
    run.report,
    measure.measure,
    calibrate.calibrate,
    sound.sound,
    estimate.estimate,
    optimize.optimize,
    by_hand.steer,
    by_hand.show,
    push.push,
    by_hand.set_bias,
    push.read,
    safe.safe,
    emulate.emulate,
    study.study,
):
    name = "set" if command is by_hand.set_bias else command.__name__
    app.command(name)(with_trace(with_shared_options(name, command), urgent=command is safe.safe))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dmactl {version('dmactl')}")
        raise typer.Exit


@app.callback()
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
    try:
        app(prog_name="dmactl")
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
