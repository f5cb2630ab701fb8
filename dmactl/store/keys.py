"""The keys under which our values are stored, in files and in a run. Each is a promise, so each is written out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmactl.model import Calibration, Captures, Design, Network, Statistics, Table

COUPLED_VERSION = 2  # a reader of version 1 would take the per-element view for the whole model
NETWORK_KEYS = ("admittance", "ports", "feed", "loads", "load_codes")


def format_version_for(calibration: Calibration | None) -> int:
    """The lowest version of a calibration, captures or plan file that can hold this model."""
    return COUPLED_VERSION if calibration is not None and calibration.coupled else 1


def calibration_arrays(calibration: Calibration, prefix: str = "") -> dict[str, Any]:
    """All that defines the model. A coupled one's `response` follows from its network, and is left out."""
    arrays = {"codes": calibration.codes, "volts": calibration.volts, "frequency_hz": calibration.frequency_hz}
    if isinstance(calibration, Network):
        arrays |= {key: getattr(calibration, key) for key in NETWORK_KEYS}
    else:
        arrays["response"] = calibration.response
    return {prefix + key: value for key, value in arrays.items()}


def calibration_from(arrays: Mapping[str, np.ndarray]) -> Calibration:
    """The inverse of `calibration_arrays`, for arrays that need no checking."""
    frequency_hz = float(arrays["frequency_hz"]) if "frequency_hz" in arrays else None
    if "admittance" not in arrays:
        return Table(arrays["response"], arrays["codes"], arrays["volts"], frequency_hz)
    named: dict[str, Any] = {key: arrays[key] for key in (*NETWORK_KEYS, "codes", "volts")}
    return Network(**named, frequency_hz=frequency_hz)


def captures_arrays(captures: Captures) -> dict[str, Any]:
    keys = "captures", "probes", "noise_variance", "codes", "times", "noise_covariance"
    return {key: getattr(captures, key) for key in keys}


def statistics_arrays(statistics: Statistics) -> dict[str, Any]:
    return {key: getattr(statistics, key) for key in ("receive_basis", "transmit_basis", "coupling")}


def design_arrays(design: Design) -> dict[str, Any]:
    return {key: getattr(design, key) for key in ("weights", "covariances", "codes")}
