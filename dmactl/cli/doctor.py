"""`dmactl doctor`."""

from typing import Annotated

from dmactl.cli.common import Call, ReportedFailure

_STYLES = {"ok": "green", "warning": "yellow", "skipped": "dim", "failed": "red", "bad input": "red"}


def doctor(call: Annotated[Call, "port", "calibration"]) -> None:
    """Check the bench file, the calibration, the link and the instruments.

    Says how to fix each fault. No bias is changed, except that a live radio's latency is found by blinking the
    array for a moment, unless sounder.latency is set. The array then gets its codes back.
    """
    from dmactl.api import check_bench

    settings = call.bench()
    checks = []
    for check in check_bench(settings):
        call.say(f"{check.status:10}{check.name:13}{check.detail}", _STYLES[check.status])
        checks.append(check)
    statuses = {check.status for check in checks}
    exit_status = 2 if "bad input" in statuses else 1 if "failed" in statuses else 0
    call.finish({"ok": exit_status == 0, "checks": [vars(check) for check in checks]})
    if exit_status:
        raise ReportedFailure(exit_status)
