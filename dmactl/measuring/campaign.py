"""A sounding campaign that survives being stopped or killed.

Captures go to a journal as they arrive. However the campaign ends, short of a kill, they then move to the captures
file. The next start continues from the journal if there is one, and otherwise from that file.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.csi import probe_codes
from dmactl.equipment import (
    DMAArray,
    NothingSentError,
    Reading,
    SystemClock,
    apply_and_verify,
    codes_to_restore,
    describe_equipment,
    open_array,
    open_sounder,
    reserve_array,
    restoring,
)
from dmactl.errors import InputError, SuspectCapturesError, warn
from dmactl.measuring.sounding import Capturer, reading_shape, stacked
from dmactl.measuring.timeline import Timeline
from dmactl.model import Calibration, Captures, Progress
from dmactl.readers import MOST_VALUES, read_provenance
from dmactl.settings import Bench
from dmactl.store import (
    CapturesJournal,
    check_resumable,
    lasting_settings,
    open_captures_journal,
    read_captures,
    write_captures,
)

_AFRESH = "To start afresh, choose another --out or add --overwrite."


@dataclass(frozen=True, eq=False)
class Sounding:
    """What a captures file now holds."""

    captures: Captures
    simulated: tuple[str, ...]  # which of "array" and "sounder" were
    kept: int = 0  # how many of the captures were there before
    notes: tuple[str, ...] = ()  # how imported recordings were read


def probe_schedule(bench: Bench, calibration: Calibration, seed: int) -> np.ndarray:
    """[T,K,L] codes for `sounder.captures` captures; InputError if their file would be too large to read back."""
    _check_file_size(bench)
    if seed < 0:
        raise InputError(f"the seed is {seed}, but must be 0 or more.")
    return probe_codes(calibration, bench.sounder.captures, np.random.default_rng(seed))


def _check_file_size(bench: Bench, reading: Reading | None = None) -> None:
    """Only a reading says whether the sounder gives covariances and subcarriers."""
    (users, elements, antennas), outputs = bench.system.snapshot_shape, bench.array.outputs
    each = (
        reading.outputs.size + outputs**2 * (reading.noise_covariance is not None)
        if reading
        else users * outputs * antennas
    )
    most = MOST_VALUES // (each + outputs + 2 * elements + 2)
    if bench.sounder.captures > most:
        raise InputError(f"a file holds at most {most:,} captures of this size. Sound several files, each its --seed.")


def _room_for_subcarriers(bench: Bench) -> int:
    return max(MOST_VALUES // 2 // bench.sounder.captures // int(np.prod(reading_shape(bench))), 1)


def run_campaign(
    bench: Bench, calibration: Calibration, out: Path, *, seed: int, overwrite: bool, progress: Progress
) -> Sounding:
    """Sound until `out` holds `sounder.captures` captures."""
    patterns = probe_schedule(bench, calibration, seed)
    settings = _settings(bench, calibration, seed)
    with open_captures_journal(out.with_name(f"{out.name}.journal")) as journal:
        begun, earlier = _earlier(journal, out, bench, calibration, settings, overwrite)
        kept = 0 if earlier is None else len(earlier.captures)
        unfinished = journal.provenance() is not None or kept < begun.get("planned", 0)
        if earlier is not None and not unfinished and kept == len(patterns):
            warn(f"{out} holds these {kept} captures already, so nothing was sounded. {_AFRESH}")
            return Sounding(earlier, tuple(begun["simulated"]), kept)
        with (
            reserve_array(bench) as reservation,
            open_array(bench, reservation) as array,
            open_sounder(bench, array, seed) as sounder,
        ):
            provenance = describe_equipment(array=array, sounder=sounder)
            try:
                check_resumable(out, begun or provenance, provenance, _AFRESH)
            except InputError:
                if kept and not overwrite:
                    raise
                begun, earlier, kept = {}, None, 0
            if begun and unfinished:
                last_probes = probe_codes(calibration, kept + 1, np.random.default_rng(seed))[-2:]
                undo_leftover_probe(array, begun["previous_codes"], last_probes)
            provenance |= {"settings": settings, "planned": max(len(patterns), kept)}
            provenance["calibration_file"] = bench.calibration and str(bench.calibration.resolve())
            provenance["most_subcarriers"] = begun.get("most_subcarriers") or _room_for_subcarriers(bench)
            journal.begin(provenance | {"previous_codes": codes_to_restore(array).tolist()}, earlier)

            def record(position: int, reading: Reading, unix_time: float) -> None:
                index = kept + position
                if position == 0:
                    _check_file_size(bench, reading)
                    if earlier and not np.array_equal(earlier.frequencies_hz, reading.frequencies_hz):  # type: ignore[arg-type]
                        raise InputError(f"{out} holds other frequencies than the sounder now gives. {_AFRESH}")
                codes, (outputs, variance, covariance) = patterns[index][None], stacked([reading])
                probes, times = calibration.weights(codes), np.array([unix_time])
                journal.append(
                    Captures(outputs, probes, variance, codes, times, covariance, None, reading.frequencies_hz)
                )
                progress(index + 1, len(patterns))

            try:
                with restoring(array):
                    timeline, room = Timeline(SystemClock(), kept), provenance["most_subcarriers"]
                    capturer = Capturer(array, sounder, timeline, shape=reading_shape(bench), subcarriers=room)
                    capturer.sound(calibration, patterns[kept:], record)
            except BaseException as fault:
                if isinstance(fault, SuspectCapturesError):
                    journal.drop_last(fault.count, keeping=kept)
                _move_to_file(journal, out, calibration, stopped=str(fault) or "interrupted")
                raise
            captures = _move_to_file(journal, out, calibration)
    assert captures is not None
    return Sounding(captures, tuple(provenance["simulated"]), kept)


def _settings(bench: Bench, calibration: Calibration, seed: int) -> dict[str, Any]:
    """By dotted key, what gives the captures their meaning."""
    source = "nominal" if bench.calibration is None else f"table {calibration.fingerprint}"
    return lasting_settings(bench.model_dump(mode="json"), "campaign") | {"calibration": source, "--seed": int(seed)}


def _earlier(
    journal: CapturesJournal,
    out: Path,
    bench: Bench,
    calibration: Calibration,
    settings: dict[str, Any],
    overwrite: bool,
) -> tuple[dict[str, Any], Captures | None]:
    """The provenance and the captures of the campaign to continue. `overwrite` drops any but an unfinished one."""
    killed = journal.provenance()
    if killed is None and not out.exists():
        return {}, None
    try:
        begun = killed or _provenance_of(out)
        check_resumable(out, begun, {"settings": settings}, advice="")
        earlier = journal.captures(calibration) if killed else read_captures(out, bench.system)
        finished = not killed and earlier is not None and len(earlier.captures) == begun["planned"]
        if finished and (overwrite or begun["planned"] > bench.sounder.captures):
            raise InputError(f"{out} is finished, and holds {begun['planned']} captures.")
    except InputError as fault:
        if overwrite:
            return {}, None
        raise InputError(f"{str(fault).rstrip()} {_AFRESH}") from None
    return begun, earlier


def _provenance_of(out: Path) -> dict[str, Any]:
    try:
        provenance = read_provenance(out)
    except InputError:
        provenance = {}
    if not {"settings", "planned", "previous_codes", "simulated"} <= set(provenance):
        raise InputError(f"{out} exists, and is not a campaign that `dmactl sound` can continue.")
    return provenance


def _move_to_file(
    journal: CapturesJournal, out: Path, calibration: Calibration, stopped: str | None = None
) -> Captures | None:
    """`stopped` says why the campaign ended early, and stays in the file's provenance until it is continued."""
    captures, provenance = journal.captures(calibration), journal.provenance() or {}
    if captures is not None:
        write_captures(out, captures, provenance | ({"stopped": stopped} if stopped else {}), calibration)
        if (held := len(captures.captures)) < provenance["planned"]:
            warn(f"stopped with {held} of {provenance['planned']} captures in {out}. The same command continues.")
    journal.clear()
    return captures


def undo_leftover_probe(array: DMAArray, previous: list[list[int]], last_probes: np.ndarray) -> None:
    """A killed campaign leaves one of `last_probes` [T,K,L]. Anything else, the user has put there since."""
    try:
        is_leftover = (array.read() == last_probes).all(axis=(1, 2)).any()
    except NothingSentError:  # as a kill leaves a board with no read-back
        is_leftover = True
    if is_leftover:
        apply_and_verify(array, previous)
