"""The keys under which our values are stored, in files and in a run. Each is a promise, so each is written out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmactl.model import Calibration, Captures, Design, Geometry, Network, Statistics, Table
from dmactl.store.band_keys import channel_arrays, figures_arrays, figures_from, spectrum_arrays, spectrum_from

COUPLED_VERSION = 2  # a reader of version 1 would take the per-element view for the whole model
BAND_VERSION = 3  # an older reader knows no axis of frequencies
COMBINED_VERSION = 3  # an older reader gives each microstrip an output of its own
NETWORK_KEYS = ("admittance", "ports", "feed", "loads", "load_codes")
SPACING_KEYS = ("element_spacing", "microstrip_spacing")


def format_version_for(calibration: Calibration | None) -> int:
    """The lowest version of a calibration, captures or plan file that can hold this model."""
    if calibration and calibration.spectrum:
        return BAND_VERSION
    if calibration and (geometry := calibration.geometry) and geometry.outputs < geometry.microstrips:
        return COMBINED_VERSION
    return COUPLED_VERSION if isinstance(calibration, Network) else 1


def calibration_arrays(calibration: Calibration, prefix: str = "") -> dict[str, Any]:
    """All that defines the model. A coupled one's `response` follows from its network, and is left out."""
    arrays = {"codes": calibration.codes, "volts": calibration.volts, "frequency_hz": calibration.frequency_hz}
    if calibration.geometry:
        arrays |= {key: getattr(calibration.geometry, key) for key in ("outputs", *SPACING_KEYS)}
    if isinstance(calibration, Network):
        arrays |= {key: getattr(calibration, key) for key in NETWORK_KEYS}
    else:
        arrays["response"] = calibration.response
    return {prefix + key: value for key, value in (arrays | spectrum_arrays(calibration.spectrum)).items()}


def calibration_from(arrays: Mapping[str, Any]) -> Calibration:
    """The inverse of `calibration_arrays`, for arrays that need no checking."""
    kind, keys = (Network, NETWORK_KEYS) if "admittance" in arrays else (Table, ("response",))
    named: dict[str, Any] = {key: arrays[key] for key in (*keys, "codes", "volts")}
    named["spectrum"] = spectrum_from(arrays)
    model = kind(**named, frequency_hz=float(arrays["frequency_hz"]) if "frequency_hz" in arrays else None)
    if not (model.frequency_hz and all(key in arrays for key in SPACING_KEYS)):
        return model
    outputs = int(arrays.get("outputs", model.shape[0]))
    along, across = (float(arrays[key]) for key in SPACING_KEYS)
    return replace(model, geometry=Geometry(*model.shape, outputs, along, across, model.frequency_hz))


def same_model(first: Calibration, second: Calibration) -> bool:
    """Whether they differ by no more than rounding, wherever each says that it was made."""
    ours, theirs = calibration_arrays(first), calibration_arrays(second)
    return first.kind == second.kind and all(
        np.shape(ours[key]) == np.shape(theirs[key]) and np.allclose(ours[key], theirs[key], 1e-9, 0)
        for key in ours.keys() & {"codes", "response", *NETWORK_KEYS}
    )


def captures_arrays(captures: Captures) -> dict[str, Any]:
    keys = "captures", "probes", "noise_variance", "codes", "times", "noise_covariance", "frequencies_hz"
    return {key: getattr(captures, key) for key in keys}


def statistics_arrays(statistics: Statistics) -> dict[str, Any]:
    return {key: getattr(statistics, key) for key in ("receive_basis", "transmit_basis", "coupling")} | channel_arrays(
        statistics.band
    )


def design_arrays(design: Design) -> dict[str, Any]:
    return {
        key: getattr(design, key) for key in ("weights", "covariances", "codes", "station_power_w")
    } | figures_arrays(design.band)


def design_from(arrays: Mapping[str, Any]) -> Design:
    return Design(
        arrays["weights"],
        arrays["covariances"],
        arrays.get("codes"),
        "station_power_w" in arrays,
        band=figures_from(arrays),
    )
