"""What `dmactl calibrate` prints."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dmactl.cli.common import Call

if TYPE_CHECKING:
    from dmactl.api import Calibrated
    from dmactl.settings import Bench


def summarise(call: Call, done: Calibrated, bench: Bench, out: Path) -> None:
    table, verdict, array = done.table, done.verdict, bench.array
    alike = table.shape != array.shape
    elements = "all elements alike" if alike else f"{array.microstrips} × {array.elements} elements"
    call.say(f"Wrote {out}: {elements} at {array.frequency / 1e9:.9g} GHz.")
    covered = f"Codes {table.codes[0]} to {table.codes[-1]} ({array.bias.named(table.codes)})."
    if left_out := array.bias.top_code + 1 - len(table.codes):
        covered += f" The other {left_out} are outside the measured range, so they are left out."
    call.say(covered)
    if done.simulated:
        call.say(
            f"Simulated: {' and '.join(done.simulated)}. This calibration describes no real array.", style="yellow"
        )
    for note in done.notes:
        call.say(note)
    if done.s21 == "element" and not done.notes:
        call.say("S21 was taken as the element's own response, as measured.")
    elif done.s21 != "element" and done.sweeps is None and "changes" not in done.imported:
        call.say("S21 was taken as a microstrip's sum: the other elements and the probe antenna's path were removed.")
    call.say(f"Held-out error: {_decibels(verdict.holdout_nmse_db)} ({verdict.holdout_method}).")
    band = table.band_facts
    if errors_db := band.get("band_holdout_nmse_db"):
        call.say(f"It holds from {table.band}, with a held-out error of {_decibels(max(errors_db))} at worst.")
    else:
        call.say(f"It holds from {table.band}." if band else "It holds at the carrier alone.")
    if verdict.coupled_nmse_db is not None:
        kept = {"coupled": "The coupled network", "table": "The table"}[verdict.model]
        errors = f"Table: {_decibels(verdict.table_nmse_db)}. Coupled network: {_decibels(verdict.coupled_nmse_db)}."
        call.say(f"{errors} {kept} was kept.")
    if verdict.resonant or verdict.interpolated:
        call.say(f"Fitted as a resonance: {verdict.resonant}. Interpolated: {verdict.interpolated}.")
    least = "" if alike else f" (the least is {verdict.least_phase_coverage_deg:.0f}°)"
    call.say(f"Phase coverage: {verdict.phase_coverage_deg:.0f}°{least}.")
    call.say(f"Figure: {done.figure}." + (f" Raw sweeps: {done.sweeps}." if done.sweeps else ""))
    if done.previous:
        call.say(f"The calibration that was there before is kept as {done.previous}.")

    volts = {"array.bias.min": f"{array.bias.min:.12g}V", "array.bias.max": f"{array.bias.max:.12g}V"}
    keys = {
        "calibration": str(out),
        **({} if alike else {"array.microstrips": array.microstrips, "array.elements": array.elements}),
        **(array.spacings if table.geometry else {}),
        "array.frequency": f"{array.frequency / 1e9:.12g}GHz",
        **({"array.feed": array.feed} if array.feed == "combined" and not alike else {}),
        "array.bias.bits": array.bias.bits,
        **({"array.element": array.element} if array.bias.switched else volts),
    }
    call.say("To use it, the bench needs these keys, in its file or each after --set:")
    call.say("\n".join(f"  {key}={value}" for key, value in keys.items()))
    files = {"out": out, "figure": done.figure, "sweeps": done.sweeps, "previous": done.previous}
    call.finish(
        {
            **asdict(verdict),
            **band,
            **done.imported,
            **files,
            "s21": done.s21,
            "simulated": done.simulated,
            "bench_keys": keys,
        }
    )


def _decibels(error_db: float | None) -> str:
    return "unknown" if error_db is None else f"{error_db:.1f} dB"
