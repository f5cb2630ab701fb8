"""Fit both models to the sweeps, and keep the one that predicts the held-out patterns better."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dmactl.calibration.coupled.fitting import fit_network
from dmactl.calibration.sweeps import Sweeps
from dmactl.calibration.table.fitting import fit_table
from dmactl.calibration.table.regression import with_element_sweeps
from dmactl.calibration.verdict import SILENT, Fitted
from dmactl.core import MOST_COUPLED_ELEMENTS, Bench, InputError, Progress, no_progress

_SHARES = 100  # of the progress, for each model


def fit_calibration(sweeps: Sweeps, bench: Bench, progress: Progress = no_progress) -> Fitted:
    """The calibration at `array.frequency`. Without patterns of the whole array, it can only be a table."""
    size = bench.array.microstrips * bench.array.elements
    if sweeps.training is None or not 1 < size <= MOST_COUPLED_ELEMENTS:
        fitted = fit_table(sweeps, bench, progress)
        warnings = fitted.verdict.warnings
        if sweeps.training is not None and size > 1:
            warnings += (
                f"the coupled model takes at most {MOST_COUPLED_ELEMENTS} elements, and this array has {size}. So this "
                "is a table, which leaves mutual coupling out. Its held-out error shows what that costs.",
            )
        return replace(fitted, verdict=replace(fitted.verdict, warnings=warnings))
    if (sweeps.training.s21.var(0, ddof=1).mean(-1) <= 2 * sweeps.noise_variance).all():
        raise InputError(SILENT)

    def stage(number: int) -> Progress:
        return lambda done, total: progress(number * _SHARES + _SHARES * done // total, 2 * _SHARES)

    by_element = sweeps if sweeps.elements else with_element_sweeps(sweeps, bench.array.bias)
    fits = {}
    with suppress(InputError):  # no element may stand out of the noise by itself, though whole patterns do
        fits["table"] = fit_table(by_element, bench, stage(0))
    try:
        fits["coupled"] = fit_network(sweeps, bench, stage(1))
    except np.linalg.LinAlgError:
        if not fits:
            raise InputError(SILENT) from None
    errors = {name: fitted.verdict.holdout_nmse_db or 0.0 for name, fitted in fits.items()}
    best = fits[min(errors, key=lambda name: errors[name])]
    verdict = replace(best.verdict, table_nmse_db=errors.get("table"), coupled_nmse_db=errors.get("coupled"))
    return replace(best, verdict=verdict, predicted={name: fitted.predicted[name] for name, fitted in fits.items()})
