"""`dmactl safe`."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from dmactl.cli.common import DEFAULT_BENCH, Call, assignments, port_flags
from dmactl.cli.push import show_frame, verdict
from dmactl.errors import InputError, warn

if TYPE_CHECKING:
    from dmactl.settings import Bench


def safe(call: Annotated[Call, "port"]) -> None:
    """Park every element at the safe bias.

    A job that has the array is stopped first, and can be continued later. A turntable is stopped too.
    """
    from dmactl import api

    frame = api.safe(_bench_for_parking(call))
    if frame.stopped:
        call.say(f"Stopped {frame.stopped}.")
    show_frame(frame, verdict("Parked", frame), call)


def _bench_for_parking(call: Call) -> Bench:
    """A mistake in the bench that does not concern the array is no reason to leave it biased."""
    from pydantic import RootModel

    from dmactl.readers import load_bench, read_yaml

    try:
        return call.bench()
    except InputError as fault:
        with suppress(InputError):
            sections = read_yaml(call.bench_file or DEFAULT_BENCH, RootModel[dict]).root  # type: ignore[type-var]
            keys = {key: value for key, value in assignments(call.overrides).items() if key.startswith("array.")}
            bench = load_bench(None, {"array": sections.get("array")} | keys | port_flags(call.port))
            if not bench.array_backend.simulated:
                with suppress(InputError):
                    turning = load_bench(None, {"turntable": sections.get("turntable")}).turntable
                    bench = bench.model_copy(update={"turntable": turning})
                used = "`array` and `turntable` sections are" if bench.turntable else "`array` section is"
                warn(f"only the bench's {used} used, because the rest has a fault: {fault}")
                return bench
        raise
