"""`dmactl sound --from`: SigMF recordings of the K outputs become a captures file."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.inputs import bench_files, load_calibration
from dmactl.errors import InputError, warn
from dmactl.measuring import Sounding
from dmactl.model import Captures, Progress, no_progress, output_noise_w
from dmactl.radio import (
    NO_PILOTS_ADVICE,
    Pilots,
    Reception,
    acquire,
    flattening,
    lasting_compression,
    locate_patterns,
    noise_mismatch,
    pilots_of,
    receive,
    sample_fault,
    split_output,
    wiring_fault,
    with_markers,
)
from dmactl.readers import Segment, read_provenance, read_recordings, unread_field
from dmactl.settings import Bench, parse_quantity
from dmactl.store import (
    PLAN_NAME,
    STEPS_NAME,
    SoundingPlan,
    check_output,
    check_replaceable,
    read_plan,
    read_steps,
    write_captures,
)

_SEARCHED_SAMPLES = 1 << 15  # from the start of each pattern's stretch
_ACQUIRING_WINDOWS = 6
_MOST_LOST = 0.1  # what is lost is mostly the strongest or the weakest, so the rest would be biased
_OFF_CARRIER = 0.01
_BINS_PER_DWELL = 16
_COMPARED = 200  # captures whose expected noise is worked out


def import_recordings(
    bench: Bench,
    folder: str | PathLike[str],
    recordings: Sequence[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    full_scale: str,
    names: str | None = None,
    insist: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> Sounding:
    """Find the pilots of the plan in `folder` in SigMF recordings, and write the captures file `out`.

    recordings: one long one made during `step_plan`; or a file, or a capture segment, for each pattern in order.
    full_scale: the power at a microstrip's output that is recorded as magnitude 1, such as "-30 dBm". An integer
        type's largest value counts as 1. This alone turns samples into channel gains.
    names: how the recordings are named, such as "rx_{pattern}_{output}". It outranks their metadata's order.
    insist: import in spite of metadata that we cannot apply, such as a gain that changes.
    """
    folder, full_scale_w = Path(folder), parse_quantity(full_scale, "power")
    if full_scale_w <= 0:
        raise InputError(f"the full scale is {full_scale}, but must be a power above zero, such as -30dBm.")
    plan = read_plan(folder, bench)
    calibration = plan.calibration if bench.calibration is None else load_calibration(bench)
    calibration.index_of(plan.codes)  # before the long work
    segments = read_recordings(recordings, bench.array.outputs, plan.sample_rate_hz, len(plan.codes), names)
    if not insist and (unread := unread_field(segments)):
        raise InputError(f"{unread}. If the samples are right as they stand, add --insist.")
    files = list(dict.fromkeys(file for segment in segments for file in segment.files))
    check_output(out, folder / PLAN_NAME, folder / STEPS_NAME, *files, *bench_files(bench))
    if Path(out).exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or add --overwrite.")
    check_replaceable(out, "captures")
    _compare_carrier(segments, bench)

    windows, stepping = _windows(segments, plan, folder)
    found = _receive_all(windows, pilots := pilots_of(plan.pilots), progress)
    kept, receptions = list(found), list(found.values())
    power_gain = full_scale_w / plan.antenna_power_w
    times = [windows[index].unix_time for index in kept]
    covariances = np.array([reception.covariance for reception in receptions]) * power_gain
    gains = np.array([reception.gains for reception in receptions]) * np.sqrt(power_gain)
    gains, frequencies_hz = pilots.on_link(gains, bench.array.frequency, plan.sample_rate_hz, bench.link.bandwidth)
    captures = Captures(
        gains,
        calibration.weights(plan.codes[kept]),
        np.einsum("tkk->tk", covariances).real.copy(),
        plan.codes[kept],
        None if None in times else np.array(times),
        covariances,
        calibration,
        frequencies_hz,
    )
    _name_faint_users(receptions)
    _compare_noise(captures, plan, bench)
    provenance = {
        "simulated": stepping.get("simulated", []),
        "equipment": stepping.get("equipment", {}),
        "recordings": list(dict.fromkeys(track.recording.path.name for each in segments for track in each.tracks)),
        "full_scale_w": full_scale_w,
        "left_out": [index for index in range(len(windows)) if index not in found],
        "carrier_offsets_hz": np.median([r.offsets for r in receptions], axis=0) * plan.sample_rate_hz,
    }
    write_captures(out, captures, provenance, calibration)
    ends = [", ".join(track.recording.path.name for track in windows[index].tracks) for index in (0, -1)]
    notes = f"The first pattern's outputs are, in order, from {ends[0]}.", f"The last one's are from {ends[1]}."
    return Sounding(captures, tuple(provenance["simulated"]), notes=notes[: len(set(ends))])


def _windows(segments: list[Segment], plan: SoundingPlan, folder: Path) -> tuple[list[Segment], dict[str, Any]]:
    """The stretch of the recordings for each pattern, and the provenance of the steps if they were needed."""
    for segment in segments:
        if abs((segment.sample_rate_hz or plan.sample_rate_hz) / plan.sample_rate_hz - 1) > 1e-4:
            raise InputError(
                f"{segment.path} has {segment.sample_rate_hz:g} samples a second, but the plan is for "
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


def _cut(recording: Segment, held: np.ndarray, plan: SoundingPlan) -> list[Segment]:
    """One long recording, cut by the markers. `held` [steps,2] is in samples."""
    # Whole frames, over which the users' turns average out.
    frame = pilots_of(plan.pilots).frame_samples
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
        raise InputError(f"{recording.path}: {fault}") from None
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
        fault = sample_fault(spread[0].samples(), frame, spread[0].step, spread[0].first)
        raise InputError(
            f"no pilots are found in {spread[0]}{f' (where {fault})' if fault else ''}, or in any other stretch tried. "
            f"{NO_PILOTS_ADVICE}"
        )
    found: dict[int, Reception] = {}
    faults, flattenings = [], []
    for index, window in enumerate(windows):
        samples = window.samples()
        fault = sample_fault(samples, frame, window.step, window.first)
        if not fault and (reception := receive(samples, pilots, alignment)):
            flat = flattening(samples, pilots, reception)
            if not (fault := wiring_fault(samples, pilots, reception, list(found.values())) or flat.fault()):
                found[index] = reception
                flattenings.append(flat)
        if index not in found:
            faults.append(f"pattern {index} ({window}): {fault or 'no pilots are found'}")
        if len(faults) > _MOST_LOST * len(windows):
            raise InputError(
                f"more than {_MOST_LOST:.0%} of the patterns are spoilt, so nothing is imported. Record again, with "
                f"less gain if samples are clipped.{_listed(faults)}"
            )
        progress(index + 1, len(windows))
    if fault := lasting_compression(flattenings) or split_output(list(found.values())):
        raise InputError(f"nothing is imported, since {fault}")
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


def _compare_carrier(segments: list[Segment], bench: Bench) -> None:
    for segment in segments:
        if segment.frequency_hz and abs(segment.frequency_hz / bench.array.frequency - 1) > _OFF_CARRIER:
            warn(
                f"{segment.path} was recorded at {segment.frequency_hz / 1e9:g} GHz, but array.frequency is "
                f"{bench.array.frequency / 1e9:g} GHz. Unless a converter lies between, it is of another bench."
            )
            return


def _compare_noise(captures: Captures, plan: SoundingPlan, bench: Bench) -> None:
    energy_w = pilots_of(plan.pilots).energy_w(plan.antenna_power_w, plan.sample_rate_hz, bench.link.bandwidth)
    assert captures.model is not None and captures.codes is not None
    expected_w = output_noise_w(captures.model.realise(captures.codes[:_COMPARED]), bench.system)
    if mismatch := noise_mismatch(np.median(captures.noise_variance) * energy_w, np.median(expected_w)):
        warn(f"{mismatch} Check those and --full-scale, or designs will be for the wrong SNR.")
