"""`dmactl sound --from`: SigMF recordings of the K outputs become a captures file."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.inputs import bench_files, load_calibration
from dmactl.control import Sounding
from dmactl.core import Bench, Captures, InputError, Progress, no_progress, output_noise_w, parse_quantity, warn
from dmactl.csi.radio import SAMPLES_PER_SYMBOL, Pilots, Reception, acquire, locate_patterns, receive, with_markers
from dmactl.formats import (
    PLAN_NAME,
    STEPS_NAME,
    RadioPlan,
    Segment,
    check_output,
    data_file,
    read_plan,
    read_provenance,
    read_recordings,
    read_steps,
    write_captures,
)

_SEARCHED_SAMPLES = 1 << 15  # from the start of each pattern's stretch
_ACQUIRING_WINDOWS = 6
_MOST_LOST = 0.1  # what is lost is mostly the strongest or the weakest, so the rest would be biased
_NOISE_MISMATCH_DB = 10
_BINS_PER_DWELL = 16


def import_recordings(
    bench: Bench,
    folder: str | PathLike[str],
    recordings: Sequence[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    full_scale: str,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> Sounding:
    """Find the pilots of the plan in `folder` in SigMF recordings, and write the captures file `out`.

    recordings: one long one made during `step_plan`; or a file, or a capture segment, for each pattern in order.
    full_scale: the power at a microstrip's output that is recorded as magnitude 1, such as "-30 dBm". An integer
        type's largest value counts as 1. This alone turns samples into channel gains.
    """
    folder, full_scale_w = Path(folder), parse_quantity(full_scale, "power")
    if full_scale_w <= 0:
        raise InputError(f"the full scale is {full_scale}, but must be a power above zero, such as -30dBm.")
    plan = read_plan(folder, bench)
    calibration = plan.calibration if bench.calibration is None else load_calibration(bench)
    probes = calibration.weights(plan.codes)
    segments = read_recordings(recordings, bench.array.microstrips)
    files = list(dict.fromkeys(file for segment in segments for file in segment.files))
    check_output(out, folder / PLAN_NAME, folder / STEPS_NAME, *files, *map(data_file, files), *bench_files(bench))
    if Path(out).exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or add --overwrite.")

    windows, stepping = _windows(segments, plan, folder)
    found = _receive_all(windows, Pilots(plan.pilots), progress)
    kept, receptions = list(found), list(found.values())
    power_gain = full_scale_w / plan.antenna_power_w
    times = [windows[index].unix_time for index in kept]
    captures = Captures(
        np.array([reception.gains for reception in receptions]) * np.sqrt(power_gain),
        probes[kept],
        np.array([reception.variance for reception in receptions]) * power_gain,
        plan.codes[kept],
        None if None in times else np.array(times),
    )
    _name_faint_users(receptions)
    _compare_noise(captures, plan, bench)
    provenance = {
        "simulated": stepping.get("simulated", []),
        "equipment": stepping.get("equipment", {}),
        "recordings": [file.name for file in files],
        "full_scale_w": full_scale_w,
        "left_out": [index for index in range(len(windows)) if index not in found],
        "carrier_offsets_hz": np.median([r.offsets for r in receptions], axis=0) * plan.sample_rate_hz,
    }
    write_captures(out, captures, provenance, calibration)
    return Sounding(captures, tuple(provenance["simulated"]))


def _windows(segments: list[Segment], plan: RadioPlan, folder: Path) -> tuple[list[Segment], dict[str, Any]]:
    """The stretch of the recordings for each pattern, and the provenance of the steps if they were needed."""
    for segment in segments:
        if abs((segment.sample_rate_hz or plan.sample_rate_hz) / plan.sample_rate_hz - 1) > 1e-4:
            raise InputError(
                f"{segment.files[0]} has {segment.sample_rate_hz:g} samples a second, but the plan is for "
                f"{plan.sample_rate_hz:g}. Send and record at one rate, and give it to --plan as --sample-rate."
            )
    if len(segments) == 1 and (folder / STEPS_NAME).exists():
        held = read_steps(folder, len(with_markers(plan.codes, plan.calibration)))
        return _cut(segments[0], (held - held[0, 0]) * plan.sample_rate_hz, plan), read_provenance(folder / STEPS_NAME)
    if len(segments) != len(plan.codes):
        raise InputError(
            f"the plan has {len(plan.codes)} patterns, but the recordings hold {len(segments)} capture segments of "
            f"{plan.codes.shape[1]} outputs. Give one for each pattern, or one unbroken recording made during "
            f"`dmactl sound --plan {folder} --step`."
        )
    return segments, {}


def _cut(recording: Segment, held: np.ndarray, plan: RadioPlan) -> list[Segment]:
    """One long recording, cut by the markers. `held` [steps,2] is in samples."""
    # Whole frames, over which the users' turns average out.
    frame = Pilots(plan.pilots).frame_samples
    size = frame * max(1, int(np.diff(held).min() / _BINS_PER_DWELL / frame))
    power = np.zeros((recording.length // size + 1, plan.codes.shape[1]))
    block = max(1, _SEARCHED_SAMPLES // size)
    for first in range(0, recording.length // size, block):
        bins = min(block, recording.length // size - first)
        samples = _finite(recording.part(first * size, (first + bins) * size))
        power[first : first + bins] = samples.reshape(len(samples), bins, size).var(-1).T
    try:
        middles = locate_patterns(power, held / size)
    except InputError as fault:
        raise InputError(f"{recording.files[0]}: {fault}") from None
    # The pilots run in a loop, so three frames' worth holds a whole one, however the users' timing differs.
    starts = [round(middle - 1.5 * frame) for middle in middles * size]
    return [recording.part(start, start + 3 * frame) for start in starts]


def _finite(segment: Segment) -> np.ndarray:
    """[K,W] with bad samples zeroed, so that a search can pass them. A pattern that holds one is left out later."""
    samples = segment.samples()
    samples[~np.isfinite(samples)] = 0
    return samples


def _receive_all(windows: list[Segment], pilots: Pilots, progress: Progress) -> dict[int, Reception]:
    """By pattern, each frame that can be trusted. The others are named; too many of them are an error."""
    frame = pilots.frame_samples
    if short := next((window for window in windows if window.length < frame), None):
        raise InputError(f"{short}: shorter than a pilot frame of {frame} samples. Record three times that.")
    windows = [window.part(0, max(_SEARCHED_SAMPLES, 3 * frame)) for window in windows]
    spread = windows[:: -(-len(windows) // _ACQUIRING_WINDOWS)]
    if (alignment := acquire(map(_finite, spread), pilots)) is None:
        fault = spread[0].fault(spread[0].samples(), frame)
        raise InputError(
            f"no pilots are found in {spread[0]}{f' (where {fault})' if fault else ''}, or in any other stretch tried. "
            "Check that the users send this plan's files, at its sample rate and on the receiver's frequency, and "
            "that I and Q are not swapped. For a weak signal, make a plan with more sounder.pilot_symbols."
        )
    found, faults = {}, []
    for index, window in enumerate(windows):
        samples = window.samples()
        fault = window.fault(samples, frame)
        if not fault and (reception := receive(samples, pilots, alignment)):
            found[index] = reception
        else:
            faults.append(f"pattern {index} ({window}): {fault or 'no pilots are found'}")
        if len(faults) > _MOST_LOST * len(windows):
            raise InputError(
                f"more than {_MOST_LOST:.0%} of the patterns are spoilt, so nothing is imported. Record again, with "
                f"less gain if samples are clipped.{_listed(faults)}"
            )
        progress(index + 1, len(windows))
    if faults:
        warn(f"{len(faults)} of {len(windows)} patterns are left out.{_listed(faults)}")
    return found


def _listed(faults: list[str], most: int = 5) -> str:
    more = [f"and {len(faults) - most} more"] if len(faults) > most else []
    return "".join(f"\n  {fault}" for fault in faults[:most] + more)


def _name_faint_users(receptions: list[Reception]) -> None:
    for user, count in enumerate(np.sum([reception.heard for reception in receptions], axis=0)):
        if 2 * count < len(receptions):
            warn(
                f"user {user} is {'faint' if count else 'silent'}: its pilots stand out of the noise in {count} of "
                f"{len(receptions)} captures, and the rest may understate its channel. Check its radio, and that "
                "it starts together with the others."
            )


def _compare_noise(captures: Captures, plan: RadioPlan, bench: Bench) -> None:
    """The optimiser sets these gains against the bench's noise, so a wrong full scale would pass unseen."""
    burst_s = plan.pilots.shape[-1] * SAMPLES_PER_SYMBOL / plan.sample_rate_hz
    measured_w = captures.noise_variance * plan.antenna_power_w * burst_s * bench.link.bandwidth
    expected_w = output_noise_w(captures.probes, bench.system)
    excess_db = 10 * np.log10(max(np.median(measured_w) / np.median(expected_w), 1e-30))
    if abs(excess_db) > _NOISE_MISMATCH_DB:
        warn(
            f"the recorded noise is {abs(excess_db):.0f} dB {'above' if excess_db > 0 else 'below'} what link.noise "
            "and link.receiver_noise imply. Check those and --full-scale, or designs will be for the wrong SNR."
        )
