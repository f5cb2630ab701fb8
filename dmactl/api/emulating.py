"""`dmactl emulate`: virtual equipment that the real drivers talk to."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from dmactl.errors import InputError
from dmactl.readers import read_text
from dmactl.settings import Bench, override, parse_quantity
from dmactl.store import atomic_write, check_output, holds_anything

_USUAL_LATENCY_S, _LONGEST_LATENCY_S = 0.02, 10.0
_SIGNATURE = "# Written by `dmactl emulate`."
_HEADING = f"{_SIGNATURE} It reaches the virtual equipment while that is being served.\n"


@dataclass(frozen=True)
class Emulation:
    """Virtual equipment that is being served."""

    port: str  # the board's port, or the first bias source's VISA address
    bench: Bench  # reaches all of it
    overrides: Mapping[str, Any]  # the dotted keys by which that bench differs from the one given
    codes: Callable[[], np.ndarray]  # the [K,L] codes that the outputs really hold


@contextmanager
def emulate(
    bench: Bench,
    *,
    array: Literal["framed", "text", "visa"] | None = None,
    vna: bool = False,
    radio: bool = False,
    modem: bool = False,
    turntable: bool = False,
    latency: str | float | None = None,
    radio_fault: str | None = None,
    fault_rate: float = 0.0,
    seed: int = 0,
    write_bench: str | PathLike[str] | None = None,
) -> Iterator[Emulation]:
    """Serve a board on a pseudo-terminal (POSIX only) or bias sources on loopback, and with `vna` a VNA and switches.

    By default the board speaks the bench's own `array.text`, over TCP or UDP if its port says so, or else is "framed".
    `radio` also serves the twin's outputs as a ZMQ stream, late by `latency` (20 ms by default). `fault_rate` is the
    share of serial bytes that are flipped, dropped or repeated. `write_bench` names a bench file to write, which
    reaches the equipment. `radio_fault` is compression, clipping, duplicate, slow or skew. `modem` serves a source
    of one number, in place of a radio. `turntable` serves one under the twin, and the modem then hears the probe
    antenna in place of a user. A turntable that the bench names is always replaced by a virtual one.
    """
    if not 0 <= fault_rate < 1 or (fault_rate and array == "visa"):
        raise InputError("the fault rate must be at least 0 and below 1, and it applies to a serial line only.")
    latency_s = _USUAL_LATENCY_S if latency is None else parse_quantity(latency, "time")
    if not 0 <= latency_s <= _LONGEST_LATENCY_S or (latency is not None and not radio):
        raise InputError(f"the latency must be from 0 to {_LONGEST_LATENCY_S:g} s, and it applies to --radio only.")
    if modem and radio:
        raise InputError("--modem and --radio each replace the sounder. Choose one.")
    if radio_fault is not None and not radio:
        raise InputError("--radio-fault applies to --radio only.")
    if write_bench is not None:
        _check_replaceable(Path(write_bench))
    with ExitStack() as stack:
        served = stack.enter_context(_serve_array(bench, array, fault_rate, seed))
        overrides = dict(served.overrides)
        turning = None
        if turntable or bench.turntable:  # the bench that is written must not lead to the real one
            from dmactl.sims import serve_turntable

            turning, keys = stack.enter_context(serve_turntable(bench))
            overrides |= keys
        if vna:
            from dmactl.sims import serve_analyser

            overrides |= stack.enter_context(
                serve_analyser(bench, served.codes, seed=seed, turntable=turning)
            ).overrides
        if radio:
            from dmactl.sims import VirtualRadio, serve_radio

            virtual = VirtualRadio(bench, served.codes, latency_s, seed, fault=radio_fault)
            overrides |= stack.enter_context(serve_radio(virtual))
        if modem:
            from dmactl.sims import serve_modem

            overrides |= stack.enter_context(serve_modem(bench, served.codes, seed, turning if turntable else None))
        implied: Any = {"array": {"bias": {"min", "max"}}} if bench.array.bias.switched else None
        document = override(bench.model_dump(mode="json", exclude_unset=True, exclude=implied), overrides)
        if write_bench is not None:
            with atomic_write(Path(write_bench)) as file:
                text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
                file.write(f"{_HEADING}{_served_by()}{text}".encode())
        reached = Bench.model_validate(document)
        port = overrides["array.sources"][0]["address"] if array == "visa" else served.port
        yield Emulation(port, reached, overrides, served.codes)


def names_this_process(bench_file: Path) -> bool:
    """Whether that bench file is still the one that this process wrote, however it has been edited since."""
    try:
        return _served_by() in read_text(bench_file)
    except InputError:
        return False


def _served_by() -> str:
    return f"# Served by process {os.getpid()}.\n"


def _serve_array(bench: Bench, array: str | None, fault_rate: float, seed: int) -> Any:
    if array == "visa":
        from dmactl.sims import serve_bias_sources

        return serve_bias_sources(bench)
    from dmactl.sims import serve_board

    own: Any = getattr(bench.array, "text", None)
    is_usable = array is None and own is not None and (own.read or not own.read_back)
    return serve_board(bench, text=own if is_usable else array == "text", fault_rate=fault_rate, seed=seed)


def _check_replaceable(path: Path) -> None:
    check_output(path)
    if holds_anything(path) and not read_text(path).startswith(_SIGNATURE):
        raise InputError(f"{path} exists, and `dmactl emulate` did not write it. Give --write-bench another name.")
