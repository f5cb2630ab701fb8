"""The keys `band_*`, which hold a calibration, statistics or a design's figures over frequency."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmactl.errors import InputError, warn
from dmactl.model import Band, BandChannel, BandFigures, Calibration, Spectrum
from dmactl.readers import ArrayFile, shaped

_AXES = {"response": "KLB", "admittance": "MM", "ports": "OM", "loads": "KLB"}  # after that of the frequencies
_EDITED = 0.1  # −10 dB: the band never differs by so much from the carrier's own arrays, as we write them


def spectrum_arrays(spectrum: Spectrum | None) -> dict[str, Any]:
    if spectrum is None:
        return {}
    arrays = {"frequencies_hz": spectrum.band.frequencies_hz, "codes": spectrum.codes, **spectrum.arrays}
    return {f"band_{key}": value for key, value in (arrays | {"holdout_nmse_db": spectrum.holdout_nmse_db}).items()}


def spectrum_from(arrays: Mapping[str, Any]) -> Spectrum | None:
    """The inverse, for arrays that need no checking."""
    if "band_frequencies_hz" not in arrays:
        return None
    values = {key: arrays[f"band_{key}"] for key in _AXES if f"band_{key}" in arrays}
    return Spectrum(
        Band(arrays["band_frequencies_hz"]), values, arrays["band_codes"], arrays.get("band_holdout_nmse_db")
    )


def with_stored_band(model: Calibration, file: ArrayFile, prefix: str, names: tuple[str, ...]) -> Calibration:
    """`model` with the file's band, if it has one. `names` are those of its arrays that change with frequency."""
    if not any(f"{prefix}band_{key}" in file for key in ("frequencies_hz", *names)):
        return model
    file.require(
        "calibration", f"{prefix}frequency_hz", *(f"{prefix}band_{key}" for key in ("frequencies_hz", "codes", *names))
    )
    sizes = {"M": model.shape[0] * model.shape[1], "O": model.outputs or 0}
    band, knots = Band(_frequencies(file, prefix, sizes)), shaped(file, f"{prefix}band_codes", "B", sizes, "whole")
    spanned = (
        len(knots) > 1 and (np.diff(knots) > 0).all() and knots[0] <= model.codes[0] and knots[-1] >= model.codes[-1]
    )
    arrays = {name: shaped(file, f"{prefix}band_{name}", f"n{_AXES[name]}", dict(sizes)) for name in names}
    errors = f"{prefix}band_holdout_nmse_db"
    spectrum = Spectrum(band, arrays, knots, shaped(file, errors, "F", sizes, "real") if errors in file else None)
    if spanned and band.covers(model.frequency_hz or 0) and _meets(model, spectrum):
        return replace(model, spectrum=spectrum)  # type: ignore[type-var]
    warn(f"{file.path} was changed at its carrier, and its band_* arrays were not. It is used at the carrier alone.")
    return model


def _meets(model: Calibration, spectrum: Spectrum) -> bool:
    """A script that was written for one frequency edits only that one's arrays."""
    for name, values in spectrum.at(model.frequency_hz or 0).items():
        if name == "response" and not np.isin(spectrum.codes, model.codes).all():
            return False
        own = model.response_at(spectrum.codes) if name == "response" else getattr(model, name)
        if any(theirs not in (1, ours) for theirs, ours in zip(values.shape[:2], own.shape, strict=False)):
            return False
        if values.shape[2:] != own.shape[2:] or (abs(values - own) ** 2).sum() > _EDITED * (abs(own) ** 2).sum():
            return False
    return True


def channel_arrays(channel: BandChannel | None) -> dict[str, Any]:
    return (
        {} if channel is None else {"band_frequencies_hz": channel.frequencies_hz, "band_snapshots": channel.snapshots}
    )


def stored_channel(file: ArrayFile, sizes: dict[str, int]) -> BandChannel | None:
    if file.version < 2 and "band_snapshots" not in file:
        return None
    file.require("statistics", "band_frequencies_hz", "band_snapshots")
    return BandChannel(_frequencies(file, "", sizes), shaped(file, "band_snapshots", "TFUMN", sizes))


def figures_arrays(figures: BandFigures | None) -> dict[str, Any]:
    return (
        {} if figures is None else {f"band_{key}": getattr(figures, key) for key in ("frequencies_hz", "gain_db", "se")}
    )


def figures_from(arrays: Mapping[str, Any]) -> BandFigures | None:
    if "band_se" not in arrays:
        return None
    return BandFigures(arrays["band_frequencies_hz"], arrays["band_gain_db"], arrays["band_se"])


def stored_figures(file: ArrayFile) -> BandFigures | None:
    if "band_se" not in file:
        return None
    file.require("design", "band_frequencies_hz", "band_gain_db")
    sizes: dict[str, int] = {}
    hertz = _frequencies(file, "", sizes)
    return BandFigures(
        hertz, shaped(file, "band_gain_db", "FU", sizes, "real"), shaped(file, "band_se", "F", sizes, "real")
    )


def _frequencies(file: ArrayFile, prefix: str, sizes: dict[str, int]) -> np.ndarray:
    hertz = shaped(file, f"{prefix}band_frequencies_hz", "F", sizes, "real")
    if hertz[0] <= 0 or (np.diff(hertz) <= 0).any():
        raise InputError(f"{file.label(f'{prefix}band_frequencies_hz')} must rise, and be in hertz at the antenna.")
    return hertz
