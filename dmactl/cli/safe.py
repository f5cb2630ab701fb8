"""`dmactl safe`."""

from dmactl.cli.common import BenchOption, JsonOption, Output, PortOption, SetOption, bench_from, port_flags
from dmactl.cli.push import _show as show_frame


def safe(
    port: PortOption = None, bench: BenchOption = None, overrides: SetOption = None, as_json: JsonOption = False
) -> None:
    """Park every element at the safe bias.

    A job that has the array is stopped first, and can be continued later.
    """
    import dmactl.api.safe as api

    frame, output = api.safe(bench_from(bench, overrides, port_flags(port))), Output(as_json)
    if frame.stopped:
        output.say(f"Stopped {frame.stopped}.")
    show_frame(frame, "Parked and verified", output)
