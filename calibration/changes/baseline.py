"""What a calibration file holds to compare a board with: its model, its verdict, and some of its sweeps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from dmactl.calibration.changes.elements import elements_of
from dmactl.calibration.changes.explaining import Evidence
from dmactl.calibration.sweeps import Patterns, Place, Sweeps, at_frequency, thinned
from dmactl.errors import InputError, warn
from dmactl.model import Calibration
from dmactl.readers import ArrayFile, open_arrays, shaped
from dmactl.settings import Bench, ProbeSettings, probe_path
from dmactl.store import stored_calibration

_MOST_FREQUENCIES = 201
_EXACT = 1e-5  # of S21's power: nothing is taken to repeat better


class Origin(BaseModel):
    """Of a calibration's provenance. A file that someone else wrote has none."""

    holdout_nmse_db: float | None = None
    probe: ProbeSettings | None = None
    probe_offset_deg: tuple[float, float] | None = None
    dead: tuple[Place, ...] = ()
    stuck: tuple[Place, ...] = ()
    unresponsive: tuple[Place, ...] = ()
    non_monotonic: tuple[Place, ...] = ()
    resonant: int = 0
    interpolated: int = 0
    simulated: tuple[str, ...] | None = None
    equipment: Mapping[str, str] = {}
    updated_from: tuple[str, ...] = ()
    turntable: Mapping[str, float] = {}  # where it found the probe antenna


@dataclass(frozen=True, eq=False)
class Baseline:
    path: Path
    bench: Bench
    model: Calibration  # for the bench's array
    origin: Origin
    reference: Sweeps | None  # its held-out patterns and their noise, if the file has them

    def evidence(self, patterns: Patterns, frequencies_hz: np.ndarray, noise_variance: float) -> Evidence:
        """Those sweeps at the carrier, against the model alone."""
        array = self.bench.array.on_board(self.model.geometry)
        s21, positions = at_frequency(frequencies_hz, patterns.s21, array.frequency), array.geometry.positions
        tilt = np.sin(np.radians(self.origin.probe_offset_deg or (0, 0)))
        field = probe_path(array, self.bench.vna.probe, [array.frequency]).ravel()
        field = field * np.exp(2j * np.pi * positions @ tilt)
        least = noise_variance + _EXACT * s21.var(0).mean() + np.finfo(float).tiny
        return Evidence(elements_of(self.model), patterns.codes.reshape(len(s21), -1), s21, field, positions, least)

    def place(self, element: int) -> Place:
        return divmod(element, self.bench.array.elements)


def read_baseline(path: Path, bench: Bench) -> Baseline:
    with open_arrays(path) as file:
        model = stored_calibration(file).for_array(bench.array, path).check_tunable(path)
        try:
            origin = Origin.model_validate(file.provenance())
        except ValidationError as fault:
            key = fault.errors()[0]["loc"][0]
            raise InputError(f"{path}: '{key}' in its provenance is damaged. Calibrate again.") from None
        reference = _reference(file, model) if "reference_s21" in file else None
    if origin.probe and _place(origin.probe) != _place(bench.vna.probe):
        warn(f"{path} was measured with another vna.probe, so the board is compared with its model alone.")
        origin, reference = origin.model_copy(update={"probe_offset_deg": None}), None
    return Baseline(path, bench, model, origin, reference)


def reference_arrays(sweeps: Sweeps) -> dict[str, Any]:
    """The held-out sweeps, under the keys by which a calibration file keeps them for a check."""
    if sweeps.held_out is None:
        return {}
    kept = thinned(len(sweeps.frequencies_hz), _MOST_FREQUENCIES)
    return {
        "reference_codes": sweeps.held_out.codes.astype(np.uint16),
        "reference_s21": sweeps.held_out.s21[..., kept].astype(np.complex64),
        "reference_hz": sweeps.frequencies_hz[kept],
        "reference_noise_variance": sweeps.noise_variance,
    }


def _reference(file: ArrayFile, model: Calibration) -> Sweeps | None:
    file.require("calibration", "reference_codes", "reference_hz", "reference_noise_variance")
    sizes = {"K": model.shape[0], "L": model.shape[1], "O": model.outputs or model.shape[0]}
    codes = shaped(file, "reference_codes", "PKL", sizes, "whole").astype(np.int64)
    patterns = Patterns(codes, shaped(file, "reference_s21", "POF", sizes).astype(complex))
    sweeps = Sweeps(shaped(file, "reference_hz", "F", sizes, "real"), {}, True, held_out=patterns)
    noise = float(shaped(file, "reference_noise_variance", "", {}, "real"))
    return replace(sweeps, noise_variance=noise) if np.isin(codes, model.codes).all() else None


def _place(probe: ProbeSettings) -> tuple[float, float, float]:
    return probe.distance, probe.along, probe.across
