"""Fit both models to the sweeps, and keep the one that predicts the held-out patterns better."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dmactl.calibration.coupled.fitting import fit_network
from dmactl.calibration.sweeps import Patterns, Sweeps, at_frequency, nmse_db
from dmactl.calibration.table.fitting import fit_table
from dmactl.calibration.table.from_patterns import fit_sums
from dmactl.calibration.table.regression import with_element_sweeps
from dmactl.calibration.verdict import SILENT, Fitted
from dmactl.errors import InputError
from dmactl.model import MOST_COUPLED_ELEMENTS, Progress, no_progress
from dmactl.settings import ArraySettings, Bench

_SHARES = 100  # of the progress, for each model
_MOST_BESIDE_ELEMENTS = 256  # a board swept by element showed no coupling, so a large one is spared the network's fit


def size_warnings(array: ArraySettings) -> tuple[str, ...]:
    """That the coupled model cannot take so many elements, if so."""
    if (size := array.microstrips * array.elements) <= MOST_COUPLED_ELEMENTS:
        return ()
    return (
        f"the coupled model takes at most {MOST_COUPLED_ELEMENTS} elements, and this array has {size}. So it gets a "
        "table, which leaves mutual coupling out. The held-out error shows what that costs.",
    )


def fit_calibration(sweeps: Sweeps, bench: Bench, progress: Progress = no_progress) -> Fitted:
    """The calibration at `array.frequency`. Without patterns of the whole array, it can only be a table."""
    size = bench.array.microstrips * bench.array.elements
    summing = not sweeps.elements and (bench.array.calibrated_by_patterns or sweeps.parked is None)
    if sweeps.training is not None and _silent(sweeps.training, sweeps.noise_variance):
        raise InputError(SILENT)
    spared = sweeps.elements and size > _MOST_BESIDE_ELEMENTS
    if sweeps.training is None or spared or not 1 < size <= MOST_COUPLED_ELEMENTS:
        fitted = fit_sums(sweeps, bench) if summing else fit_table(sweeps, bench, progress)
        warnings = fitted.verdict.warnings + (size_warnings(bench.array) if sweeps.training is not None else ())
        return replace(fitted, verdict=replace(fitted.verdict, warnings=warnings))

    assert sweeps.held_out is not None
    measured = at_frequency(sweeps.frequencies_hz, sweeps.held_out.s21, bench.array.frequency)

    def error_db(s21: np.ndarray) -> float:
        return nmse_db(s21, measured)

    def stage(number: int) -> Progress:
        return lambda done, total: progress(number * _SHARES + _SHARES * done // total, 2 * _SHARES)

    fits: dict[str, Fitted] = {}
    predicted: dict[str, np.ndarray] = {}
    with suppress(np.linalg.LinAlgError):
        fits["coupled"] = fit_network(sweeps, bench, stage(0))
        predicted |= fits["coupled"].predicted
    if summing:
        fits["table"] = fit_sums(sweeps, bench)
        predicted |= fits["table"].predicted
    elif not sweeps.elements:
        sweeps, summed = with_element_sweeps(sweeps, bench.array.bias)
        predicted["table"] = at_frequency(sweeps.frequencies_hz, summed, bench.array.frequency)
    # Those sums are the best that a table could do. Separating them into responses is slow, and wasted if they lose.
    promising = not fits or len(predicted) < 2 or error_db(predicted["table"]) < error_db(predicted["coupled"])
    if promising and not summing:
        try:
            fits["table"] = fit_table(sweeps, bench, stage(1))
            predicted |= fits["table"].predicted
        except InputError:  # no element may stand out of the noise by itself, though whole patterns do
            if not fits:
                raise
            predicted.pop("table", None)
    progress(2 * _SHARES, 2 * _SHARES)
    errors = {name: error_db(s21) for name, s21 in predicted.items()}
    best = fits[min(fits, key=lambda name: errors[name])]
    verdict = replace(best.verdict, table_nmse_db=errors.get("table"), coupled_nmse_db=errors.get("coupled"))
    return replace(best, verdict=verdict, predicted=predicted)


def _silent(patterns: Patterns, noise_variance: float) -> bool:
    return bool((patterns.s21.var(0, ddof=1).mean(-1) <= 2 * noise_variance).all())
