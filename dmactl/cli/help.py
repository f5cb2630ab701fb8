"""What `--help` says beyond each command's own text: the commands by job, and the keys of their JSON."""

from typing import Any

from typer.core import TyperGroup

JOBS = {
    "Set up a bench": ("init", "doctor", "emulate"),
    "Drive the array by hand": ("set", "push", "read", "safe"),
    "Calibrate, and form beams": ("calibrate", "steer", "pattern", "export"),
    "Tune for a channel": ("run", "measure"),
    "Tune step by step, or from files": ("sound", "estimate", "optimize"),
    "Look at results, and simulate": ("status", "report", "show", "study"),
}

_FRAME = "`codes`, `volts` (not of switched elements), `identity`, `simulated` and `verified`"
_RUN = (
    "`folder`, `design`, `report`, `running`, `state`, `trouble`, `seed`, `simulated`, `left_array`, `delivered_ee`, "
    "`sounding_share`, `skipped_slots`, and `cycles`, each with `index`, `state`, `measured_ee`, `predicted_ee`, "
    "`true_ee`, `genie_ee`, `timings_s`, `error` and more. A figure that a cycle lacks is null"
)
_JSON_KEYS = {
    "doctor": "`ok`, and `checks` with `name`, `status` and `detail`",
    "emulate": "`port`, and `overrides`: the bench keys that reach the equipment",
    "set": _FRAME,
    "push": f"{_FRAME}; `taken_as`, `reason` and `notes`; `mapping_error_db` if weights were mapped; and `wire_bytes` "
    "in hex on a dry run",
    "read": _FRAME,
    "safe": f"{_FRAME}; and `stopped`: the job that it stopped, or null",
    "calibrate": "the `model` that was kept, and its `holdout_nmse_db` by `holdout_method`; `table_nmse_db` and "
    "`coupled_nmse_db`, null if not tried; [microstrip, element] of the `dead`, `stuck`, `unresponsive` (either of "
    "those) and `non_monotonic`; the median element's `phase_coverage_deg`; and `probe_offset_deg`. An import adds "
    "`parameter`, `repeats`, `repeat_scatter_db`, `background`, `plate` and `names`. A check gives `holds`, "
    "`change_db`, `limit_db`, `findings`, and what moved: `resonance_shift_percent`, `dead`, `stuck`, `detuned`, "
    "`cable_phases_deg` and `probe_moved_deg`. An update adds those as `changes`, and the old model's `stale_nmse_db`",
    "steer": "`out`, `formed`, `peak_azimuth_deg`, `peak_elevation_deg`, `pointing_error_deg`, `beamwidth_deg`, "
    "`gain_db`, `gain_dbi`, `sidelobe_db`, `nulls_db`, `shortfalls`, `codes`, the request, and `squint`: how the peak "
    "and the gain move at each edge of link.bandwidth. A codebook has those in `beams` and `left_out`",
    "pattern": "`offset_db`, and `beams` with `predicted_peak_deg`, `measured_peak_deg`, `rms_difference_db` and "
    "`worst_difference_db`",
    "export": "`out`, `codes` and `layout`",
    "run": _RUN,
    "measure": "`designs`, each with `measured_ee` and `standard_error`, or from one number with `level_db` and "
    "`level_error_db`; and `best`, a place in `designs`. A sweep gives `points`",
    "sound": "`out`, `captures`, `kept` and `simulated`",
    "estimate": "`kind`, `count`, `warnings`, `warning_codes`, `usable`, `left_out`, `simulated`, and `users`, each "
    "with `gain_db`, `snr_db`, `holdout_gain_db` and `error`",
    "optimize": "`ee`, `se`, `power_w`, `user_rates`, `bound_ee` and `converged`",
    "status": "as `run`",
    "show": "`file`, `kind`, `figure`, and the facts that are printed, each with its unit at the end of its name",
}


def epilog(command: str) -> str | None:
    return f"JSON: {_JSON_KEYS[command]}." if command in _JSON_KEYS else None


class CommandsByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, names in JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names])
