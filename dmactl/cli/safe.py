"""`dmactl safe`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dmactl.cli.common import (
    DEFAULT_BENCH,
    BenchOption,
    JsonOption,
    Output,
    PortOption,
    SetOption,
    assignments,
    bench_from,
    port_flags,
)
from dmactl.cli.push import show_frame

if TYPE_CHECKING:
    from dmactl.settings import Bench


def safe(
    port: PortOption = None, bench: BenchOption = None, overrides: SetOption = None, as_json: JsonOption = False
) -> None:
    """Park every element at the safe bias.

    A job that has the array is stopped first, and can be continued later.
    """
    from dmactl import api

    frame, output = api.safe(_bench_for_parking(bench, overrides, port)), Output(as_json)
    if frame.stopped:
        output.say(f"Stopped {frame.stopped}.")
    show_frame(frame, "Parked and verified", output)


def _bench_for_parking(path: Path | None, overrides: list[str] | None, port: str | None) -> Bench:
    """A mistake in the bench that does not concern the array is no reason to leave it biased."""
    from pydantic import RootModel

    from dmactl.errors import InputError, warn
    from dmactl.readers import load_bench, read_yaml

    try:
        return bench_from(path, overrides, port_flags(port))
    except InputError as fault:
        with suppress(InputError):
            sections = read_yaml(path or DEFAULT_BENCH, RootModel[dict]).root  # type: ignore[type-var]
            keys = {key: value for key, value in assignments(overrides).items() if key.startswith("array.")}
            bench = load_bench(None, {"array": sections.get("array")} | keys | port_flags(port))
            if not bench.array_backend.simulated:
                warn(f"only the bench's `array` section is used, because the rest has a fault: {fault}")
                return bench
        raise
