"""`dmactl measure`: designs held on the array in turns, and their EE from the sounder alone."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.inputs import load_calibration
from dmactl.api.measuring_levels import measure_by_level
from dmactl.api.power_sounder import Source, with_source
from dmactl.api.pushing import codebook_in, push, warn_of_nominal
from dmactl.csi import FITTED_SUBCARRIERS
from dmactl.equipment import SystemClock, checked_codes, describe_equipment, open_array, open_sounder, reserve_array
from dmactl.errors import InputError, warn
from dmactl.measuring import (
    FEWEST_CAPTURES,
    Capturer,
    Entry,
    LevelMeasurement,
    Measurement,
    Meter,
    measure_designs,
    reading_shape,
    slow_fade_s,
    timeline_for,
)
from dmactl.model import Calibration, Design, Progress, no_progress, uniform_covariances
from dmactl.readers import BitOrder, Rows, Unit, checked_covariances, read_covariances
from dmactl.settings import Bench, LevelSettings

AnyDesign = str | PathLike[str] | Design | np.ndarray
_MOST_DESIGNS, _MOST_BEAMS = 64, 256
_MOST_VALUES = 1 << 25  # in all captures together: 512 MB
_BAND_VALUES = 1 << 21  # in one design's captures, beyond which subcarriers are left out


def measure(
    bench: Bench,
    designs: Sequence[AnyDesign] | AnyDesign = (),
    *,
    captures: int | None = None,
    seed: int = 0,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
    rows: Rows | None = None,
    bit_order: BitOrder | None = None,
    progress: Progress = no_progress,
    source: Source | None = None,
) -> Measurement | LevelMeasurement:
    """The EE of each design with its standard error, or with no design, that of the codes that the array holds.

    A design is a `Design`, [K,L] codes, or any file that `push` takes, with the same options for reading it. One
    without covariances gets the best for what was measured. The array gets its previous codes back.
    Each beam of a codebook is a design, and the result's `best` is the place of the best design.
    captures: for each design; by default `sounder.captures`. A slow sounder stops early on a still channel.
    seed: picks a simulated channel.
    source: as for `run`. With one number, the result holds levels in dB, from 20 readings of each design by default.
    """
    bench, opener = with_source(bench, source)
    options = {"variable": variable, "snapshot": snapshot, "unit": unit, "rows": rows, "bit_order": bit_order}
    entries = listed_entries(bench, designs, options)
    if isinstance(bench.sounder, LevelSettings):
        return measure_by_level(bench, opener, entries, captures, seed, progress)
    with measuring_session(bench, entries, captures, seed) as session:
        capturer, meter = session.capturer, session.meter
        measured, comparisons = measure_designs(capturer, meter, session.entries, session.most, progress)
    texts, codes = tuple(meter.warnings.values()), tuple(meter.warnings)
    return Measurement(measured, comparisons, session.simulated, texts, codes, slow_fade_s(capturer.coherence_s))


@dataclass(frozen=True, eq=False)
class Session:
    """Open equipment, ready to measure."""

    bench: Bench
    seed: int
    capturer: Capturer
    meter: Meter
    entries: list[Entry]  # those given, or else what the array holds
    most: int  # captures of each
    simulated: tuple[str, ...]


@contextmanager
def measuring_session(
    bench: Bench,
    entries: list[Entry],
    captures: int | None,
    seed: int,
    more: int = 0,
    calibration: Calibration | None = None,
) -> Iterator[Session]:
    """It gives the meter's warnings as it ends. more: how many patterns will be held beside the entries."""
    most, count = bench.sounder.captures if captures is None else captures, max(len(entries) + more, 1)
    _check_size(count, most, math.prod(reading_shape(bench)), seed)
    calibration = calibration or (None if bench.calibration is None else load_calibration(bench))
    with (
        reserve_array(bench) as reservation,
        open_array(bench, reservation) as array,
        open_sounder(bench, array, seed) as sounder,
    ):
        simulated = tuple(describe_equipment(array=array, sounder=sounder)["simulated"])
        entries = entries if entries or more else [Entry("what the array holds", array.read())]
        meter = Meter(bench, sounder, calibration)
        for entry in entries:
            meter.check_codes(entry.codes)
        timeline, shape = timeline_for(bench, SystemClock()), reading_shape(bench)
        room = max(_BAND_VALUES // (most * math.prod(shape)), FITTED_SUBCARRIERS)
        room = min(room, _MOST_VALUES // (most * math.prod(shape) * count))
        capturer = Capturer(array, sounder, timeline, shape=shape, subcarriers=room)
        yield Session(bench, seed, capturer, meter, entries, most, simulated)
    for message in meter.warnings.values():
        warn(message)


def _check_size(designs: int, captures: int, values_each: int, seed: int) -> None:
    if captures < FEWEST_CAPTURES or seed < 0:
        raise InputError(f"a measurement needs {FEWEST_CAPTURES} captures or more, and a seed of 0 or more.")
    if captures > (most := _MOST_VALUES // values_each // max(designs, 1)):
        raise InputError(f"{captures:,} captures of each design are too many to hold. Ask for at most {most:,}.")


def listed_entries(bench: Bench, given: Sequence[AnyDesign] | AnyDesign, options: dict[str, Any]) -> list[Entry]:
    """One for each design, and for each beam of a codebook."""
    one = isinstance(given, str | PathLike | Design) or (isinstance(given, np.ndarray) and given.ndim < 3)
    designs: list[Any] = [given] if one else list(given)  # type: ignore[arg-type]
    if len(designs) > _MOST_DESIGNS:
        raise InputError(f"{len(designs)} designs are too many to compare at once. Give at most {_MOST_DESIGNS}.")
    entries = []
    for place, design in enumerate(designs):
        if isinstance(design, str | PathLike) and (book := codebook_in(design, bench, options)):
            if book.nominal:
                warn_of_nominal(design, bench)
            entries += [Entry(f"{design} {book.name(beam)}", codes) for beam, codes in enumerate(book.codes)]
        else:
            entries.append(_entry(bench, design, place, options))
    if len(entries) > _MOST_BEAMS:
        raise InputError(f"{len(entries)} beams are too many to compare at once. Give at most {_MOST_BEAMS}.")
    return entries


def _entry(bench: Bench, design: AnyDesign, place: int, options: dict[str, Any]) -> Entry:
    name = f"design {place}"
    if isinstance(design, np.ndarray):
        if options["unit"] not in (None, "codes"):
            raise InputError(f"{name} is an array, which is taken as codes. dmactl.map_weights gives those of weights.")
        return Entry(name, checked_codes(design, bench.array))
    if not isinstance(design, Design):
        codes = push(bench, design, dry_run=True, **options).codes
        return Entry(str(Path(design)), codes, read_covariances(Path(design), bench.system, options["snapshot"]))
    if design.codes is None:
        raise InputError(f"{name} has no codes. Optimise over a calibration, or give its weights as a file.")
    if design.downlink and not bench.system.downlink:  # a station's power is not the users'
        return Entry(name, checked_codes(design.codes, bench.array))
    # An uplink's design says nothing of the station's power, which is then its whole budget.
    given = uniform_covariances(bench.system) if bench.system.downlink and not design.downlink else design.covariances
    covariances = checked_covariances(given, bench.system, f"the covariances of {name}")
    return Entry(name, checked_codes(design.codes, bench.array), covariances)
