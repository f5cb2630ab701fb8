"""A job's input files: the bench's table, and what files say of their own origin."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.calibration import POOR_DB, nominal_calibration
from dmactl.errors import InputError, warn
from dmactl.model import Band, BandChannel, Calibration, Captures, Statistics
from dmactl.readers import HERTZ, read_band_snapshots, read_provenance, stated_carriers
from dmactl.settings import Bench
from dmactl.store import read_calibration, read_csi

_NEAR_CARRIER = 0.05


def load_csi(
    bench: Bench, path: str | Path, spacing_hz: float | None, **options: Any
) -> np.ndarray | BandChannel | Statistics | Captures:
    """As `read_csi`. Snapshots keep their subcarriers if those have a spacing."""
    if spacing_hz is None:
        return read_csi(path, bench.system, **options)
    return read_band_snapshots(path, bench, spacing_hz, **options)


def load_calibration(bench: Bench) -> Calibration:
    """The bench's calibration file, checked against its array; without one, the nominal element model."""
    if bench.calibration is not None:
        table = read_calibration(bench.calibration).for_array(bench.array, bench.calibration)
        error_db = read_provenance(bench.calibration).get("holdout_nmse_db")
        if isinstance(error_db, float) and error_db > POOR_DB:
            warn(f"{bench.calibration} had a poor held-out error, {error_db:.1f} dB. Calibrate again if you can.")
        elif (
            table.spectrum
            and (error_db := table.spectrum.worst_db(bench.array.frequency, bench.link.bandwidth)) > POOR_DB
        ):
            warn(
                f"{bench.calibration} had a held-out error of up to {error_db:.1f} dB across this link's band. "
                "Calibrate at this array.frequency if you can."
            )
        return table
    if not bench.array_backend.simulated:
        warn(
            "the bench has no calibration, so the nominal element model stands in, which no real array matches. "
            "Run `dmactl calibrate`, and name its file under `calibration`."
        )
    return nominal_calibration(bench.array, bench.link.bandwidth * (bench.link.subbands > 1))


def load_tunable(bench: Bench, *, over_band: bool = False) -> Calibration:
    """`load_calibration` for a job that chooses codes. InputError if there is nothing to choose.

    over_band: the nominal model then spans link.bandwidth, even if the sounder does not.
    """
    if over_band:
        bench = bench.model_copy(update={"link": bench.link.model_copy(update={"subbands": 2})})
    nominal = "the nominal element model, which leaves out forward bias,"
    model = load_calibration(bench).check_tunable(bench.calibration or nominal)
    heard = Band.split(bench.array.frequency, bench.link.bandwidth, bench.link.subbands)
    if model.spectrum and not over_band and not all(map(model.spectrum.band.covers, heard.frequencies_hz[[0, -1]])):
        raise InputError(
            f"{bench.calibration} holds from {model.band}, but the link's subcarriers run from {heard}. Lower "
            "link.bandwidth, or calibrate with a wider vna.span."
        )
    return model


def sounding_origin(bench: Bench, paths: Iterable[str | Path]) -> dict[str, Any]:
    """The carrier and the tables that these captures or statistics were sounded with, where the files say so.

    InputError if one was sounded at another carrier than the bench's, or estimated for other spacings.
    """
    origin: dict[str, Any] = {"tables": [], "frequency_hz": None}
    for path in paths:
        said = read_provenance(path)
        if isinstance(frequency_hz := said.get("frequency_hz"), float):
            if not bench.array.works_at(frequency_hz):
                raise InputError(
                    f"{path} was sounded at {frequency_hz / 1e9:g} GHz, but array.frequency is "
                    f"{bench.array.frequency / 1e9:g} GHz. Use the bench that it was sounded with."
                )
            origin["frequency_hz"] = frequency_hz
        for name, value in stated_carriers(path).items():
            if not any(abs(value * unit / bench.array.frequency - 1) < _NEAR_CARRIER for unit in HERTZ.values()):
                warn(
                    f"{path} gives {name} = {value:g}, but array.frequency is {bench.array.frequency / 1e9:g} GHz. Its "
                    "channel holds for this bench only if the elements lie as many wavelengths apart."
                )
        spacings = [bench.array.microstrip_spacing, bench.array.element_spacing]
        if said.get("array_spacings", spacings) != spacings:
            raise InputError(
                f"{path} holds the statistics of an array with [microstrip_spacing, element_spacing] = "
                f"{said['array_spacings']}, but the bench has {spacings}. Use that bench, or estimate them again."
            )
        if isinstance(tables := said.get("tables"), list):
            origin["tables"] = sorted({*origin["tables"], *map(str, tables)})
    return origin


def bench_files(bench: Bench) -> list[Path | None]:
    """The inputs that a bench names, which no output may replace."""
    return [bench.calibration, bench.array.response, bench.sounder.channels]
