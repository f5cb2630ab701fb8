"""`dmactl init`."""

from pathlib import Path
from typing import Annotated

import typer

from dmactl.cli.common import DEFAULT_BENCH, Call, JsonOption, SetOption, assignments


def init(
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="sim (default), serial, visa or a plug-in.")
    ] = None,
    board: Annotated[
        str | None, typer.Option(metavar="NAME", help="Describe opensourceris, openris or metasurface-control.")
    ] = None,
    bench: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = DEFAULT_BENCH,
    overrides: SetOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented bench file, with any --set values in it."""
    from dmactl.api import init_bench

    path = init_bench(bench, backend, assignments(overrides), board=board, force=force)
    call = Call(bench_file=None if path == DEFAULT_BENCH else path, as_json=as_json)
    advice = "Read the notes at its top, and check array.port" if board else "Edit it to describe your array"
    call.say(f"Wrote {path}. {advice}.")
    call.say(f"Next: {call.next('doctor')}", "dim")
    call.finish({"bench": path})
