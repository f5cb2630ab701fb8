"""`dmactl emulate`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from dmactl.cli.common import BenchOption, JsonOption, Output, SetOption, bench_from, console


def emulate(
    text: Annotated[bool, typer.Option("--text", help="The board speaks a text protocol, not the framed one.")] = False,
    visa: Annotated[bool, typer.Option("--visa", help="Serve VISA bias sources on loopback, not a board.")] = False,
    vna: Annotated[bool, typer.Option("--vna", help="Also serve a VNA and RF switches, wired to the twin.")] = False,
    faults: Annotated[
        str, typer.Option(metavar="RATE", help="The share of bytes flipped, dropped or repeated, such as 0.2%.")
    ] = "0",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the faults, and the VNA's channel and noise.")] = 0,
    write_bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a bench file that reaches the virtual equipment.")
    ] = None,
    bench: BenchOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Serve a virtual board on a pseudo-terminal, until Ctrl-C.

    The first line printed is the port's path. The board has the bench's geometry and bias range.
    """
    import dmactl.api.emulate as api
    from dmactl.core import InputError, parse_quantity

    if text and visa:
        raise InputError("--text and --visa each replace the board. Choose one.")
    array: Literal["framed", "text", "visa"] = "visa" if visa else "text" if text else "framed"
    settings, fault_rate = bench_from(bench, overrides, quiet=True), parse_quantity(faults, "fraction")
    emulation = api.emulate(settings, array=array, vna=vna, fault_rate=fault_rate, seed=seed, write_bench=write_bench)
    with suppress(KeyboardInterrupt), emulation as served:
        output = Output(as_json)
        output.say(served.port)
        output.finish({"port": served.port, "overrides": served.overrides, "bench": write_bench})
        if write_bench:
            advice = f"In another terminal, try `dmactl doctor --bench {write_bench}`."
        elif array == "framed" and not vna:
            advice = f"In another terminal, try `dmactl read --port {served.port}`."
        else:
            advice = "With --write-bench FILE, you get a bench file that reaches this equipment."
        console(stderr=True).print(f"{advice} Ctrl-C stops.")
        while True:
            time.sleep(3600)
