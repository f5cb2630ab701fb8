"""`dmactl emulate`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dmactl.cli.common import Call, console, shell_line
from dmactl.errors import DmactlError, InputError

_DETACHED = "DMACTL_DETACHED"  # set for the process that `--detach` starts
_LOOK_EVERY_S = 0.5


def emulate(
    call: Call,
    text: Annotated[bool, typer.Option("--text", help="The board speaks an example of a text protocol.")] = False,
    visa: Annotated[bool, typer.Option("--visa", help="Serve VISA bias sources on loopback, not a board.")] = False,
    vna: Annotated[bool, typer.Option("--vna", help="Also serve a VNA and RF switches, wired to the twin.")] = False,
    radio: Annotated[
        bool, typer.Option("--radio", help="Also serve the twin's outputs as a live ZMQ stream, and sound through it.")
    ] = False,
    modem: Annotated[
        bool, typer.Option("--modem", help="Also serve a modem that reports one number, and tune from it.")
    ] = False,
    turntable: Annotated[bool, typer.Option("--turntable", help="Also serve a turntable under the twin.")] = False,
    latency: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --radio: how late the stream is. Default: 20ms.")
    ] = None,
    radio_fault: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="With --radio: compression, clipping, duplicate, slow or skew."),
    ] = None,
    faults: Annotated[
        str, typer.Option(metavar="RATE", help="The share of bytes flipped, dropped or repeated, such as 0.2%.")
    ] = "0",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the faults, and the users' channel and noise.")] = 0,
    write_bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a bench file that reaches the virtual equipment.")
    ] = None,
    detach: Annotated[
        bool,
        typer.Option("--detach", help="Return once all is ready, and serve until the --write-bench file is deleted."),
    ] = False,
) -> None:
    """Serve a virtual board on a pseudo-terminal, until Ctrl-C.

    The first line printed is the port's path. The board has the bench's geometry and bias range. If the bench has
    array.text, the board speaks that, and over TCP or UDP if array.port says so.
    """
    from dmactl import api
    from dmactl.settings import parse_quantity

    if text and visa:
        raise InputError("--text and --visa each replace the board. Choose one.")
    if detach and not write_bench:
        raise InputError("--detach needs --write-bench FILE: the emulator serves for as long as that file exists.")
    if detach and not os.environ.get(_DETACHED):
        _announce(_start_detached(), call)
        doctor, remove = shell_line("dmactl", "doctor", "--bench", write_bench), "del" if os.name == "nt" else "rm"
        console(stderr=True).print(f"Try `{doctor}`. `{shell_line(remove, write_bench)}` stops the emulator.")
        return
    array: Literal["text", "visa"] | None = "visa" if visa else "text" if text else None
    settings, fault_rate = call.bench(quiet=True), parse_quantity(faults, "fraction")
    options: dict[str, Any] = {
        "vna": vna,
        "modem": modem,
        "turntable": turntable,
        "radio": radio,
        "latency": latency,
        "fault_rate": fault_rate,
        "seed": seed,
    }
    options["radio_fault"] = radio_fault
    with suppress(KeyboardInterrupt), api.emulate(settings, array=array, write_bench=write_bench, **options) as served:
        result = {"port": served.port, "overrides": served.overrides, "bench": write_bench, "pid": os.getpid()}
        if detach and write_bench:
            Call(as_json=True).finish(result)
            absences = 0
            while absences < 2:  # an editor may take the file away for a moment while it saves
                time.sleep(_LOOK_EVERY_S)
                absences = 0 if api.names_this_process(write_bench) else absences + 1
            return
        _announce(result, call)
        if write_bench:
            advice = f"In another terminal, try `{shell_line('dmactl', 'doctor', '--bench', write_bench)}`."
        elif array is None and not (vna or radio or modem or turntable):
            advice = f"In another terminal, try `dmactl read --port {served.port}`."
        else:
            advice = "With --write-bench FILE, you get a bench file that reaches this equipment."
        console(stderr=True).print(f"{advice} Ctrl-C stops.")
        while True:
            time.sleep(3600)


def _announce(result: dict[str, Any], call: Call) -> None:
    call.say(result["port"])
    call.finish(result)


def _start_detached() -> dict[str, Any]:
    """Run this same command in a process that outlives ours and holds none of our streams. Returns its result."""
    command = [sys.executable, "-m", "dmactl", *sys.argv[1:], "--json"]
    flags = getattr(subprocess, "DETACHED_PROCESS", 0)  # Windows
    apart: dict[str, Any] = {"creationflags": flags, "start_new_session": not flags}
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as errors:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": errors}
        process = subprocess.Popen(command, env=os.environ | {_DETACHED: "1"}, **streams, **apart)
        assert process.stdout is not None
        try:
            with process.stdout as answer:
                result = json.loads(answer.readline() or "{}")
        except BaseException:
            process.terminate()
            raise
        if "port" in result:
            process.returncode = 0  # or Python would warn that it is still running, which is the point
            return result
        failure = InputError if process.wait() == InputError.exit_status else DmactlError
        errors.seek(0)
        raise failure(result.get("error") or f"the emulator did not start. {errors.read().strip()}")
