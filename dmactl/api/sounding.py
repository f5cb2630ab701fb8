"""`dmactl sound`: a campaign through the bench's own sounder, or a plan for radios that record by themselves."""

import time
from os import PathLike
from pathlib import Path

import numpy as np

from dmactl.api.inputs import bench_files, load_tunable
from dmactl.csi import check_fit_size
from dmactl.equipment import DMAArray, Reservation, describe_equipment, open_array, reserve_array, restoring
from dmactl.errors import EquipmentError, InputError
from dmactl.measuring import Sounding, probe_schedule, run_campaign
from dmactl.model import Progress, no_progress
from dmactl.radio import design_pilots, pilots_of, with_markers
from dmactl.settings import Bench, parse_quantity
from dmactl.store import (
    PLAN_NAME,
    STEPS_NAME,
    SoundingPlan,
    check_output,
    check_replaceable,
    check_table_replaceable,
    read_plan,
    schedule_columns,
    write_plan,
    write_steps,
)

_TAKES = 3
_FEWEST_FRAMES = 8  # in a dwell: the middle three are used, and the rest allow for errors in timing
_SHORTEST_DWELL_S, _USUAL_DWELL_S, _LONGEST_DWELL_S = 0.005, 0.05, 60.0


def sound(
    bench: Bench, out: str | PathLike[str], *, seed: int = 0, overwrite: bool = False, progress: Progress = no_progress
) -> Sounding:
    """Sound until the file `out` holds `sounder.captures` captures, and give the array its previous codes back.

    Each capture is on disk as it arrives, and the same call continues a campaign that was stopped or killed.
    A file made with other settings is refused, unless `overwrite` is set.
    """
    check_output(out, *bench_files(bench))
    check_replaceable(out, "captures")
    check_fit_size(bench.system)
    return run_campaign(bench, load_tunable(bench), Path(out), seed=seed, overwrite=overwrite, progress=progress)


def plan_sounding(
    bench: Bench,
    folder: str | PathLike[str],
    *,
    sample_rate: str | float | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> SoundingPlan:
    """Write the probe schedule, and each user's pilots as a SigMF file, into `folder`. No equipment is opened.

    `sample_rate` defaults to a live radio's `sounder.sample_rate`, or else 1 MHz.
    """
    if sample_rate is None:
        stated = bench.sounder_backend.sample_rate
        sample_rate = (stated(bench) if stated else None) or "1 MHz"
    folder, rate_hz = Path(folder), parse_quantity(sample_rate, "frequency")
    if rate_hz < 1e3:
        raise InputError(f"the sample rate is {rate_hz:g} Hz. Give 1 kHz or more, with its unit, such as 1MHz.")
    check_fit_size(bench.system)
    calibration = load_tunable(bench) if bench.link.subbands > 1 else load_tunable(bench).without_band()
    pilots = design_pilots(bench.system, bench.sounder.pilot_symbols, bench.link.subbands)
    antenna_power_w = bench.sounder.pilot_power / max(bench.system.antennas)
    plan = SoundingPlan(probe_schedule(bench, calibration, seed), pilots.symbols, antenna_power_w, rate_hz, calibration)
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{folder} is a file, but a plan is a folder. Choose another name.")
        check_output(folder)
        folder.mkdir()
    _make_room(folder, bench, overwrite)
    write_plan(folder, plan, pilots.waveforms(), bench, seed)
    return plan


def _make_room(folder: Path, bench: Bench, overwrite: bool) -> None:
    """Remove the files that mark an earlier plan as whole, once it is certain that only a plan will be replaced."""
    markers = {folder / PLAN_NAME: "plan", folder / STEPS_NAME: "steps"}
    waveforms = list(folder.glob("user[0-9]*.sigmf-*"))
    for path in (*markers, folder / "schedule.csv", *waveforms):
        check_output(path, *bench_files(bench))
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists, and recordings made with a plan cannot be read without it. Choose another folder, "
                "or add --overwrite."
            )
    for path, kind in (markers | {path.with_suffix(".sigmf-meta"): "pilot waveform" for path in waveforms}).items():
        check_replaceable(path, kind)
    check_table_replaceable(folder / "schedule.csv", schedule_columns(bench))
    for path in markers:
        path.unlink(missing_ok=True)


def step_plan(
    bench: Bench,
    folder: str | PathLike[str],
    *,
    dwell: str | float | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> np.ndarray:
    """Step the array through a plan while a radio records, and give it its previous codes back.

    Each pattern is held for `dwell`: by default 50 ms, or longer if the pilots need it. Returns [steps,2] Unix
    seconds from when until when each step was held, markers included. They are saved in `folder` for the import.
    """
    folder = Path(folder)
    plan = read_plan(folder, bench)
    shortest_s = max(_FEWEST_FRAMES * pilots_of(plan.pilots).frame_samples / plan.sample_rate_hz, _SHORTEST_DWELL_S)
    dwell_s = max(_USUAL_DWELL_S, shortest_s) if dwell is None else parse_quantity(dwell, "time")
    if not shortest_s <= dwell_s <= _LONGEST_DWELL_S:
        raise InputError(f"the dwell is {dwell_s:g} s, but this plan needs {shortest_s:g} to {_LONGEST_DWELL_S:g} s.")
    check_output(folder / STEPS_NAME)
    check_replaceable(folder / STEPS_NAME, "steps")
    if (folder / STEPS_NAME).exists() and not overwrite:
        raise InputError(
            f"{folder / STEPS_NAME} holds the times of an earlier --step, which its recording needs. Import that "
            "first, or copy the folder; then add --overwrite."
        )
    steps = with_markers(plan.codes, plan.calibration, bench.array)
    held = np.empty((len(steps), 2))
    unix_origin = time.time() - time.perf_counter()  # the wall clock may be set meanwhile
    with reserve_array(bench) as reservation, open_array(bench, reservation) as array, restoring(array):
        for index, codes in enumerate(steps):
            held[index] = _hold(array, codes, dwell_s, reservation)
            progress(index + 1, len(steps))
        held += unix_origin
        write_steps(folder, held, describe_equipment(array=array))
    return held


def _hold(array: DMAArray, codes: np.ndarray, dwell_s: float, reservation: Reservation) -> tuple[float, float]:
    """From when until when, on the performance counter, the array verifiably held [K,L] codes.

    A step that the board lost, by restarting or parking itself, is taken again. The import then skips the first try.
    """
    for _ in range(_TAKES):
        array.apply(codes)
        interruptions, began = array.interruptions, time.perf_counter()
        reservation.sleep(dwell_s)
        ended = time.perf_counter()
        if np.array_equal(array.read(), codes) and array.interruptions == interruptions:
            return began, ended
    raise EquipmentError(
        f"the array lost its probe pattern during a step, {_TAKES} times running, so the recording cannot be used. "
        "Check the board's supply and cable, then record again."
    )
