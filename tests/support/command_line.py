"""The `dmactl` command inside the test's process, which spares the seconds that Python takes to import it."""

import io
import signal
import subprocess
import sys
import warnings
from contextlib import ExitStack, chdir, contextmanager
from tempfile import TemporaryFile
from unittest import mock

import typer

import dmactl.cli.app


def commands():
    """Each subcommand by its name, with its `params`."""
    return typer.main.get_command(dmactl.cli.app.application()).commands


def run_here(arguments, cwd, input=""):
    """What `subprocess.run` would return. An exception that the command lets through is raised."""
    return as_a_program(dmactl.cli.main, ["dmactl", *map(str, arguments)], cwd, input)


def as_a_program(main, argv, cwd, input=""):
    with ExitStack() as stack:
        stack.enter_context(chdir(cwd))
        stack.enter_context(mock.patch.object(sys, "argv", argv))
        stack.enter_context(_warnings_of_a_new_process())
        stack.enter_context(_signal_handlers_restored())
        stdin, *outputs = (stack.enter_context(_stream(name)) for name in ("stdin", "stdout", "stderr"))
        stdin.write(input)
        stdin.seek(0)
        status = _exit_status(main)
        for output in outputs:
            output.seek(0)
        return subprocess.CompletedProcess(argv, status, *(output.read() for output in outputs))


def _exit_status(main):
    try:
        main()
    except SystemExit as ending:
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
            return 1
        return ending.code or 0
    return 0


@contextmanager
def _stream(name):
    """A real file, so that it has a descriptor, in place of one of the standard streams."""
    with io.TextIOWrapper(TemporaryFile(), encoding="utf-8") as file, mock.patch.object(sys, name, file):
        yield file


@contextmanager
def _warnings_of_a_new_process():
    with warnings.catch_warnings():
        warnings.resetwarnings()
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        yield


@contextmanager
def _signal_handlers_restored():
    before = {number: signal.getsignal(number) for number in signal.valid_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is not handler:
                signal.signal(number, handler)
