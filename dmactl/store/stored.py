"""Our own files: captures, statistics, calibrations and designs. Readers need only the documented keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration, Captures, Design, Network, Statistics, System, adjoint
from dmactl.readers import (
    AnyPath,
    ArrayFile,
    bench_sizes,
    check_shape,
    open_arrays,
    read_snapshots,
    shaped,
    stored_frequency_hz,
)
from dmactl.settings import ArraySettings
from dmactl.store.array_files import write_arrays
from dmactl.store.band_keys import stored_channel, stored_figures, with_stored_band
from dmactl.store.keys import (
    BAND_VERSION,
    COUPLED_VERSION,
    NETWORK_KEYS,
    SPACING_KEYS,
    calibration_arrays,
    calibration_from,
    captures_arrays,
    design_arrays,
    format_version_for,
    statistics_arrays,
)

Provenance = Mapping[str, Any] | None

_ROUNDING = 1e-3  # what single precision, or a few printed digits, may leave


def read_captures(path: AnyPath, system: System) -> Captures:
    """A captures file, checked against the bench's sizes."""
    with open_arrays(path) as file:
        file.require("captures", "captures", "probes", "noise_variance")
        sizes, wide = bench_sizes(system), "frequencies_hz" in file
        captures = Captures(
            shaped(file, "captures", "TFUON" if wide else "TUON", sizes),
            shaped(file, "probes", "TKL", sizes),
            shaped(file, "noise_variance", "TO", sizes, "real"),
            shaped(file, "codes", "TKL", sizes, "whole") if "codes" in file else None,
            shaped(file, "times", "T", sizes, "real") if "times" in file else None,
            shaped(file, "noise_covariance", "TOO", sizes) if "noise_covariance" in file else None,
            _sounded_model(file, sizes, wide),
            shaped(file, "frequencies_hz", "F", sizes, "real") if wide else None,
        )
    if captures.frequencies_hz is not None and (np.diff(captures.frequencies_hz, prepend=0) <= 0).any():
        raise InputError(
            f"{path}: 'frequencies_hz' must rise, and be hertz at the antenna, not offsets from the carrier."
        )
    if captures.noise_variance.min() < 0:
        raise InputError(f"{path}: 'noise_variance' holds negative values. Give powers, not decibels.")
    return captures


def _sounded_model(file: ArrayFile, sizes: dict[str, int], wide: bool) -> Calibration | None:
    """At the carrier a table adds nothing to the probes. Other combiners follow only from the codes."""
    if not (_holds_network(file, "calibration_") or (wide and "calibration_codes" in file)):
        return None
    file.require("captures", "codes")
    model = stored_calibration(file, "calibration_")
    if not model.fits((sizes["K"], sizes["L"])):
        check_shape(
            file.label("calibration_feed" if model.coupled else "calibration_response"), model.shape, "KL", sizes
        )
    return model


def write_captures(
    path: AnyPath, captures: Captures, provenance: Provenance = None, calibration: Calibration | None = None
) -> None:
    """`calibration`, the model that says what the codes do, is kept under keys `calibration_*`."""
    arrays = captures_arrays(captures)
    wide = captures.frequencies_hz is not None
    if calibration is None and (wide or isinstance(captures.model, Network)):
        calibration = captures.model
    if calibration:
        calibration = calibration if wide else calibration.without_band()
        arrays |= calibration_arrays(calibration, "calibration_")
        provenance = {
            **(provenance or {}),
            "tables": [calibration.fingerprint],
            "frequency_hz": calibration.frequency_hz,
        }
    write_arrays(path, "captures", arrays, provenance, BAND_VERSION if wide else format_version_for(calibration))


def read_statistics(path: AnyPath, system: System) -> Statistics:
    """A statistics file, checked against the bench's sizes."""
    with open_arrays(path) as file:
        file.require("statistics", "receive_basis", "transmit_basis", "coupling")
        sizes = bench_sizes(system)
        # The bases of a 4×8 and an 8×4 array have one size, and only the provenance tells them apart.
        shape = file.provenance().get("array_shape", [system.microstrips, system.elements])
        if shape != [system.microstrips, system.elements]:
            raise InputError(
                f"{path} holds the statistics of an array with [microstrips, elements] = {shape}, but the bench has "
                f"[{system.microstrips}, {system.elements}]. Use the bench that they were estimated with."
            )
        coupling = shaped(file, "coupling", "UMN", sizes, "real")
        receive, transmit = shaped(file, "receive_basis", "UMM", sizes), shaped(file, "transmit_basis", "UNN", sizes)
        band = stored_channel(file, sizes)
    if coupling.min() < -1e-6 * coupling.max():
        raise InputError(f"{path}: 'coupling' holds negative values. Give power gains, not decibels.")
    _check_orthonormal(receive, coupling.sum(2) > 0, f"{path}: 'receive_basis'")
    _check_orthonormal(transmit, coupling.sum(1) > 0, f"{path}: 'transmit_basis'")
    return Statistics(receive, transmit, coupling.clip(min=0), band)


def _check_orthonormal(bases: np.ndarray, used: np.ndarray, label: str) -> None:
    """Of bases [U,X,X], only the columns `used` [U,X] to carry power matter."""
    for user, (basis, columns) in enumerate(zip(bases, used, strict=True)):
        gram = adjoint(basis[:, columns]) @ basis[:, columns]
        if not np.allclose(gram, np.eye(len(gram)), atol=_ROUNDING):
            raise InputError(
                f"{label} of user {user} is not unitary. Its columns must be the eigenvectors of the correlation "
                "matrix, each of length 1."
            )


def write_statistics(path: AnyPath, statistics: Statistics, provenance: Provenance = None) -> None:
    write_arrays(path, "statistics", statistics_arrays(statistics), provenance, 2 if statistics.band else 1)


def read_calibration(path: AnyPath) -> Calibration:
    """A calibration file, in order of code. `Calibration.for_array` checks it against a bench."""
    with open_arrays(path) as file:
        return stored_calibration(file)


def stored_calibration(file: ArrayFile, prefix: str = "") -> Calibration:
    coupled = _holds_network(file, prefix)
    file.require(
        "calibration", *(prefix + key for key in (*(NETWORK_KEYS if coupled else ["response"]), "codes", "volts"))
    )
    sizes: dict[str, int] = {}
    codes = shaped(file, f"{prefix}codes", "C", sizes, "whole")
    volts = shaped(file, f"{prefix}volts", "C", sizes, "real")
    rising, order, counts = np.unique(codes, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{file.path}: code {rising[counts.argmax()]} is there twice. Keep one response for each.")
    arrays: dict[str, Any] = {"codes": rising, "volts": volts[order]}
    if coupled:
        arrays |= _network_arrays(file, prefix, rising)
    else:
        arrays["response"] = shaped(file, f"{prefix}response", "KLC", sizes).take(order, axis=-1)
        if not arrays["response"].any():
            raise InputError(
                f"{file.path}: every response is zero, so no code would receive anything. Calibrate again."
            )
    if frequency_hz := stored_frequency_hz(file, prefix):
        arrays["frequency_hz"] = frequency_hz
    model = calibration_from(arrays | _geometry_arrays(file, prefix))
    if model.geometry and model.geometry.microstrips % model.geometry.outputs:
        raise InputError(f"{file.path}: its microstrips cannot be shared evenly among its outputs. Calibrate again.")
    return with_stored_band(model, file, prefix, ("admittance", "ports", "loads") if coupled else ("response",))


def _geometry_arrays(file: ArrayFile, prefix: str) -> dict[str, Any]:
    """An older file has no such keys, but if it was measured, its provenance holds the bench's."""
    if not any(prefix + key in file for key in SPACING_KEYS):
        settings = file.provenance().get("settings")
        said = {key: settings.get(f"array.{key}") for key in SPACING_KEYS} if isinstance(settings, dict) else {}
        return {key: value for key, value in said.items() if isinstance(value, float) and value > 0}
    file.require("calibration", *(prefix + key for key in (*SPACING_KEYS, "frequency_hz")))
    kinds: dict[str, Any] = dict.fromkeys(SPACING_KEYS, "real") | {"outputs": "whole"}
    values = {key: shaped(file, prefix + key, "", {}, kind) for key, kind in kinds.items() if prefix + key in file}
    if wrong := [key for key, value in values.items() if value <= 0]:
        raise InputError(f"{file.label(prefix + wrong[0])} must be above zero. Correct it, or calibrate again.")
    return values


def _holds_network(file: ArrayFile, prefix: str) -> bool:
    """Any one sign of it counts, so that a file which lost a key is refused and never taken for a table."""
    return file.version == COUPLED_VERSION or any(prefix + key in file for key in ("admittance", "ports", "loads"))


def _network_arrays(file: ArrayFile, prefix: str, codes: np.ndarray) -> dict[str, np.ndarray]:
    sizes: dict[str, int] = {}
    feed = shaped(file, f"{prefix}feed", "KL", sizes)
    sizes["M"] = feed.size
    knots = shaped(file, f"{prefix}load_codes", "B", sizes, "whole")
    if len(knots) < 2 or (np.diff(knots) <= 0).any() or knots[0] > codes[0] or knots[-1] < codes[-1]:
        raise InputError(f"{file.label(f'{prefix}load_codes')} must rise, and span all the codes. Calibrate again.")
    admittance = shaped(file, f"{prefix}admittance", "MM", sizes)
    if abs(admittance - admittance.T).max() > _ROUNDING * abs(admittance).max():
        raise InputError(f"{file.label(f'{prefix}admittance')} is not symmetric. Calibrate again.")
    sizes["O"] = int(_geometry_arrays(file, prefix).get("outputs", len(feed)))
    ports, loads = shaped(file, f"{prefix}ports", "OM", sizes), shaped(file, f"{prefix}loads", "KLB", sizes)
    if not (ports.any() and feed.any() and (admittance.diagonal()[:, None] + loads.reshape(feed.size, -1)).all()):
        raise InputError(f"{file.path}: the network receives nothing, or has an element with no loss. Calibrate again.")
    return dict(zip(NETWORK_KEYS, ((admittance + admittance.T) / 2, ports, feed, loads, knots), strict=True))


def write_calibration(
    path: AnyPath, calibration: Calibration, provenance: Provenance = None, *, beside: Mapping[str, Any] | None = None
) -> None:
    """`beside` holds further arrays, which are no part of the model."""
    arrays = {**(beside or {}), **calibration_arrays(calibration), "response": calibration.response}
    write_arrays(path, "calibration", arrays, provenance, format_version_for(calibration))


def read_design(path: AnyPath) -> Design:
    """A design file with its covariances. To put one on an array, `read_pattern` checks it against the bench."""
    with open_arrays(path) as file:
        file.require("design", "weights", "covariances")
        lead = "T" if len(file.variables["weights"].shape) > 2 else ""
        sizes: dict[str, int] = {}
        design = Design(
            shaped(file, "weights", f"{lead}KL", sizes),
            shaped(file, "covariances", f"{lead}UNN", sizes),
            shaped(file, "codes", f"{lead}KL", sizes, "whole") if "codes" in file else None,
            "station_power_w" in file,
            band=stored_figures(file),
        )
    if design.covariances.shape[-1] != design.covariances.shape[-2]:
        raise InputError(f"{path}: 'covariances' has shape {list(design.covariances.shape)}, but must be square.")
    return design


def write_design(path: AnyPath, design: Design, array_settings: ArraySettings, provenance: Provenance = None) -> None:
    """Also stores the volts that the codes mean, so that they are never pushed to a DAC with another range."""
    volts = None if design.codes is None else array_settings.bias.volts(design.codes)
    provenance = {**(provenance or {}), "array_element": array_settings.element, "array_feed": array_settings.feed}
    write_arrays(
        path,
        "design",
        design_arrays(design) | {"volts": volts, "frequency_hz": array_settings.frequency},
        provenance,
        2 if design.band or design.downlink else 1,  # an older reader takes a station's power for the users'
    )


def read_csi(
    path: AnyPath,
    system: System,
    *,
    variable: str | None = None,
    axes: str | None = None,
    path_loss_db: float | None = None,
) -> np.ndarray | Statistics | Captures:
    """Snapshots [T,U,M,N], statistics or captures: whichever the file holds. The options are `read_snapshots`'s."""
    with open_arrays(path) as file:
        kind = file.stored_kind() if variable is None else None
    if kind is None:
        return read_snapshots(path, system, variable=variable, axes=axes, path_loss_db=path_loss_db)
    if kind not in ("captures", "statistics"):
        raise InputError(f"{path} is a {kind} file, but snapshots, captures or statistics are needed.")
    if axes is not None or path_loss_db is not None:
        raise InputError(f"{path} is a {kind} file, but --axes and --path-loss are for snapshots. Leave them out.")
    return read_captures(path, system) if kind == "captures" else read_statistics(path, system)
