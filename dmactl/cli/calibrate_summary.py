"""What `dmactl calibrate` prints."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dmactl.cli.common import Output

if TYPE_CHECKING:
    from dmactl.api.calibrated import Calibrated
    from dmactl.core import Bench


def summarise(output: Output, done: Calibrated, bench: Bench, out: Path) -> None:
    table, verdict, array = done.table, done.verdict, bench.array
    alike = table.response.shape[:2] != array.shape
    elements = "all elements alike" if alike else f"{array.microstrips} × {array.elements} elements"
    output.say(f"Wrote {out}: {elements} at {array.frequency / 1e9:.9g} GHz.")
    covered = f"Codes {table.codes[0]} to {table.codes[-1]} ({table.volts[0]:.4g} to {table.volts[-1]:.4g} V)."
    if left_out := array.bias.top_code + 1 - len(table.codes):
        covered += f" The other {left_out} are outside the measured range, so they are left out."
    output.say(covered)
    if done.simulated:
        output.say(f"Simulated: {' and '.join(done.simulated)}. This table describes no real array.", style="yellow")
    if done.s21 == "element":
        output.say("S21 was taken as the element's own response, as measured.")
    else:
        output.say("S21 was taken as a microstrip's sum: the other elements and the probe's path were removed.")
    error = "unknown" if verdict.holdout_nmse_db is None else f"{verdict.holdout_nmse_db:.1f} dB"
    output.say(f"Held-out error: {error} ({verdict.holdout_method}).")
    output.say(f"Fitted as a resonance: {verdict.resonant}. Interpolated: {verdict.interpolated}.")
    least = "" if alike else f" (the least is {verdict.least_phase_coverage_deg:.0f}°)"
    output.say(f"Phase coverage: {verdict.phase_coverage_deg:.0f}°{least}.")
    output.say(f"Figure: {done.figure}." + (f" Raw sweeps: {done.sweeps}." if done.sweeps else ""))

    keys = {
        "calibration": str(out),
        **({} if alike else {"array.microstrips": array.microstrips, "array.elements": array.elements}),
        "array.frequency": f"{array.frequency / 1e9:.12g}GHz",
        "array.bias.bits": array.bias.bits,
        "array.bias.min": f"{array.bias.min:.12g}V",
        "array.bias.max": f"{array.bias.max:.12g}V",
    }
    output.say("To use it, the bench needs these keys, in its file or each after --set:")
    output.say("\n".join(f"  {key}={value}" for key, value in keys.items()))
    files = {"out": out, "figure": done.figure, "sweeps": done.sweeps}
    output.finish({**asdict(verdict), **files, "s21": done.s21, "simulated": done.simulated, "bench_keys": keys})
