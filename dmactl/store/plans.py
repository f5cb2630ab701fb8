"""A sounding plan's folder: what the array and the users' radios are to do, and when the array did it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration
from dmactl.readers import AnyPath, bench_sizes, data_file, open_arrays, shaped
from dmactl.settings import Bench
from dmactl.store.array_files import write_arrays
from dmactl.store.keys import calibration_arrays, format_version_for
from dmactl.store.output import atomic_write, write_csv
from dmactl.store.stored import stored_calibration

PLAN_NAME, STEPS_NAME = "plan.npz", "steps.npz"
_OFDM_VERSION = 3
_BACK_OFF = 0.5  # keeps the pulses' peaks within a transmitter's full scale


@dataclass(frozen=True, eq=False)
class SoundingPlan:
    """What `plan_sounding` wrote: the probe patterns for the array, and the pilots for the users' radios."""

    codes: np.ndarray  # [T,K,L] the probe patterns, in order
    pilots: np.ndarray  # [U,N,S] symbols; [U,N,S,F] for OFDM
    antenna_power_w: float  # what each antenna sends during its burst
    sample_rate_hz: float
    calibration: Calibration


def schedule_columns(bench: Bench) -> tuple[str, ...]:
    return "pattern", "microstrip", "element", "code", *(() if bench.array.bias.switched else ("volts",))


def write_plan(folder: Path, plan: SoundingPlan, waveforms: np.ndarray, bench: Bench, seed: int) -> None:
    """`waveforms` [U,N,frame] have unit power in their bursts. The plan file, written last, marks a whole plan."""
    volts = bench.array.bias.volts(plan.codes)
    columns = schedule_columns(bench)
    rows = ((*place, plan.codes[place], f"{volts[place]:.6f}")[: len(columns)] for place in np.ndindex(volts.shape))
    write_csv(folder / "schedule.csv", columns, rows)
    for user, antennas in enumerate(bench.system.antennas):
        description = f"Pilots of user {user}, one channel for each antenna. Send them in a loop."
        samples = _BACK_OFF * waveforms[user, :antennas]
        write_recording(folder / f"user{user}.sigmf-meta", samples, plan.sample_rate_hz, description)
    arrays = {
        "codes": plan.codes,
        "volts": volts,
        "pilots": plan.pilots,
        "waveforms": waveforms * plan.antenna_power_w**0.5,
        "antenna_power_w": plan.antenna_power_w,
        "sample_rate_hz": plan.sample_rate_hz,
        **calibration_arrays(plan.calibration, "calibration_"),
    }
    version = _OFDM_VERSION if plan.pilots.ndim == 4 else format_version_for(plan.calibration)
    write_arrays(folder / PLAN_NAME, "plan", arrays, {"seed": seed}, version)


def read_plan(folder: Path, bench: Bench) -> SoundingPlan:
    """The plan in a folder; InputError if it was made for another array or other users."""
    if not (folder / PLAN_NAME).is_file():
        raise InputError(f"{folder} holds no plan. Make one first, with `dmactl sound --plan {folder}`.")
    with open_arrays(folder / PLAN_NAME) as file:
        file.require("plan", "codes", "pilots", "antenna_power_w", "sample_rate_hz")
        sizes = bench_sizes(bench.system)
        plan = SoundingPlan(
            shaped(file, "codes", "TKL", sizes, "whole"),
            shaped(file, "pilots", "UNSF" if len(file.variables["pilots"].shape) == 4 else "UNS", sizes),
            float(shaped(file, "antenna_power_w", "", sizes, "real")),
            float(shaped(file, "sample_rate_hz", "", sizes, "real")),
            stored_calibration(file, "calibration_").for_array(bench.array, file.path),
        )
    sending = plan.pilots.reshape(*plan.pilots.shape[:2], -1).any(-1)
    if not np.array_equal(sending, bench.system.antenna_mask):
        antennas = sending.sum(-1).tolist()
        raise InputError(f"{folder / PLAN_NAME} is for users with {antennas} antennas. Correct link.antennas.")
    return plan


def write_steps(folder: Path, held: np.ndarray, provenance: Mapping[str, Any]) -> None:
    write_arrays(folder / STEPS_NAME, "steps", {"held": held}, provenance)


def read_steps(folder: Path, count: int) -> np.ndarray:
    """[count,2] Unix seconds from when until when the array held each step."""
    with open_arrays(folder / STEPS_NAME) as file:
        file.require("steps", "held")
        held = file.numbers("held", 2, "real")
    if held.shape != (count, 2) or (np.diff(held.ravel()) < 0).any():
        raise InputError(f"{folder / STEPS_NAME} is not of this plan. Record again with --step --overwrite.")
    return held


def write_recording(path: AnyPath, samples: np.ndarray, sample_rate_hz: float, description: str) -> None:
    """Samples [channels,count] as cf32_le, in the .sigmf-meta file `path` and the .sigmf-data beside it."""
    from sigmf import SigMFFile

    general = {"core:datatype": "cf32_le", "core:num_channels": len(samples), "core:sample_rate": sample_rate_hz}
    recording = SigMFFile(global_info=general | {"core:description": description, "core:recorder": "dmactl"})
    recording.add_capture(0)
    with atomic_write(data_file(Path(path))) as file:
        file.write(samples.T.astype("<c8").tobytes())
    with atomic_write(path) as file:
        file.write(recording.dumps().encode("utf-8"))
