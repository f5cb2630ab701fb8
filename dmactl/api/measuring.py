"""`dmactl measure`: designs held on the array in turns, and their EE from the sounder alone."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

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
from dmactl.model import Design, Progress, no_progress, uniform_covariances
from dmactl.readers import BitOrder, Rows, Unit, checked_covariances, read_covariances
from dmactl.settings import Bench, LevelSettings

AnyDesign = str | PathLike[str] | Design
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

    A design is a `Design`, or any file that `push` takes, with the same options for reading it. One
    without covariances gets the best for what was measured. The array gets its previous codes back.
    Each beam of a codebook is a design, and the result's `best` is the place of the best design.
    captures: for each design; by default `sounder.captures`. A slow sounder stops early on a still channel.
    seed: picks a simulated channel.
    source: as for `run`. With one number, the result holds levels in dB, from 20 readings of each design by default.
    """
    bench, opener = with_source(bench, source)
    listed = [designs] if isinstance(designs, str | PathLike | Design) else list(designs)
    options = {"variable": variable, "snapshot": snapshot, "unit": unit, "rows": rows, "bit_order": bit_order}
    if isinstance(bench.sounder, LevelSettings):
        entries = _entries(bench, listed, options)
        return measure_by_level(bench, opener, entries, captures, seed, progress)
    most = bench.sounder.captures if captures is None else captures
    entries = _entries(bench, listed, options)
    _check_size(len(entries), most, math.prod(reading_shape(bench)), seed)
    calibration = None if bench.calibration is None else load_calibration(bench)
    with (
        reserve_array(bench) as reservation,
        open_array(bench, reservation) as array,
        open_sounder(bench, array, seed) as sounder,
    ):
        simulated = tuple(describe_equipment(array=array, sounder=sounder)["simulated"])
        entries = entries or [Entry("what the array holds", array.read())]
        meter = Meter(bench, sounder, calibration)
        for entry in entries:
            meter.check_codes(entry.codes)
        timeline, shape = timeline_for(bench, SystemClock()), reading_shape(bench)
        room = max(_BAND_VALUES // (most * math.prod(shape)), FITTED_SUBCARRIERS)
        room = min(room, _MOST_VALUES // (most * math.prod(shape) * len(entries)))
        capturer = Capturer(array, sounder, timeline, shape=shape, subcarriers=room)
        measured, comparisons = measure_designs(capturer, meter, entries, most, progress)
    for message in meter.warnings.values():
        warn(message)
    texts, codes = tuple(meter.warnings.values()), tuple(meter.warnings)
    return Measurement(measured, comparisons, simulated, texts, codes, slow_fade_s(capturer.coherence_s))


def _check_size(designs: int, captures: int, values_each: int, seed: int) -> None:
    if captures < FEWEST_CAPTURES or seed < 0:
        raise InputError(f"a measurement needs {FEWEST_CAPTURES} captures or more, and a seed of 0 or more.")
    if captures > (most := _MOST_VALUES // values_each // max(designs, 1)):
        raise InputError(f"{captures:,} captures of each design are too many to hold. Ask for at most {most:,}.")


def _entries(bench: Bench, designs: Sequence[AnyDesign], options: dict[str, Any]) -> list[Entry]:
    """One for each design, and for each beam of a codebook."""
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
    if not isinstance(design, Design):
        codes = push(bench, design, dry_run=True, **options).codes
        return Entry(str(Path(design)), codes, read_covariances(Path(design), bench.system, options["snapshot"]))
    name = f"design {place}"
    if design.codes is None:
        raise InputError(f"{name} has no codes. Optimise over a calibration, or give its weights as a file.")
    # An uplink's design says nothing of the station's power, which is then its whole budget.
    given = uniform_covariances(bench.system) if bench.system.downlink and not design.downlink else design.covariances
    covariances = checked_covariances(given, bench.system, f"the covariances of {name}")
    return Entry(name, checked_codes(design.codes, bench.array), covariances)
