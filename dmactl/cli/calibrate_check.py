"""What `dmactl calibrate --check` prints."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dmactl.cli.common import Call, ReportedFailure

if TYPE_CHECKING:
    from dmactl.calibration import Checked


def report_check(call: Call, checked: Checked, path: Path) -> None:
    """Ends with exit status 1 if the calibration no longer holds."""
    measure = "S21 has changed by" if checked.compared_with == "sweeps" else "Its model misses S21 by"
    call.say(
        f"{path} {'still holds' if checked.holds else 'no longer holds'}. {measure} {checked.change_db:.1f} dB in "
        f"{checked.sweeps} sweeps, and the limit is {checked.limit_db:.1f} dB.",
        style=None if checked.holds else "red",
    )
    for finding in checked.findings:
        call.say(finding)
    if checked.compared_with == "model":
        call.say("With no sweeps of its own to repeat, the check is coarser. `calibrate --update` adds them.")
    if checked.simulated:
        call.say(f"Simulated: {' and '.join(checked.simulated)}.", style="yellow")
    if checked.changes.sentences():
        updated = path.with_suffix(f".updated{path.suffix}")
        call.say(f"Next: {call.next('calibrate', '--update', path, '--out', updated)}")
    result = asdict(checked)
    call.finish({**result.pop("changes"), **result})
    if not checked.holds:
        raise ReportedFailure(1)
