"""A lab's log of whole patterns and their S21, as what the coupled fit takes."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmactl.calibration.importing.readings import UNNAMED, Readings, Setup
from dmactl.calibration.importing.references import referenced
from dmactl.calibration.sweeps import Patterns, Sweeps
from dmactl.calibration.verdict import Fitted, name_places
from dmactl.errors import InputError
from dmactl.readers import PatternLog
from dmactl.settings import ArraySettings, BiasSettings

_SPARE = 1.5  # patterns for each unknown of even the plainest model: a path for each element, and a constant
_HELD_OUT, _FEWEST_HELD_OUT = 0.1, 3
_USELESS_DB = -6  # of what the patterns change


def log_sweeps(source: Path, readings: Readings, array: ArraySettings, setup: Setup) -> Sweeps:
    """Repeats of a pattern are averaged, and give the noise. A tenth of the patterns are held out."""
    assert readings.log is not None
    if setup.plate:
        raise InputError(f"{source} is a log of whole patterns, whose scale rests on vna.probe. Leave out --plate.")
    codes, numbers = np.unique(_codes(source, readings.log, array.bias, setup.unit), axis=0, return_inverse=True)
    outputs = readings.microstrips + (array.outputs == 1) * (readings.microstrips == UNNAMED)
    points = numbers.ravel()[readings.volts.astype(int)] * array.outputs + outputs
    if outputs.min() < 0 or outputs.max() >= array.outputs or len(np.unique(points)) < len(codes) * array.outputs:
        raise InputError(
            f"{source}: each pattern needs S21 at each of the bench's {array.outputs} outputs, numbered from 0 in a "
            f"column `output` or along an axis.{' For one feed, add --set array.feed=combined.' * (array.outputs > 1)}"
        )
    _check_enough(source, codes, array)
    data = referenced(source, readings, points, array, setup)
    near = data.near(array.frequency)
    counts = data.counts[:, near]
    noise_variance = data.squares[:, near].sum() / max((counts - 1).sum(), 1) * np.mean(1 / counts)
    s21, codes = data.s21.reshape(len(codes), array.outputs, -1), codes.reshape(-1, *array.shape)
    held_out, training = (Patterns(codes[part], s21[part]) for part in _split(codes))
    return Sweeps(data.frequencies_hz, {}, True, float(noise_variance), training=training, held_out=held_out)


def judge_log(fitted: Fitted, sweeps: Sweeps, setup: Setup) -> Fitted:
    """With advice that suits a log. InputError for a fit that predicts next to nothing, unless the user insists."""
    assert fitted.held_out is not None and sweeps.training is not None
    error = np.mean(abs(fitted.predicted[fitted.verdict.model] - fitted.held_out) ** 2)
    change = fitted.held_out.var(0, ddof=1).mean()
    if error > 10 ** (_USELESS_DB / 10) * change and not setup.insist:
        raise InputError(
            f"the fit misses {min(error / change, 1):.0%} of what the held-out patterns change. Its "
            f"{len(sweeps.training.codes)} patterns are too few, or the order of the elements, the bench's geometry or "
            "vna.probe is not the log's. To write it as it is, add --insist."
        )
    warnings = tuple(text.replace("Raise --points", "Log more patterns") for text in fitted.verdict.warnings)
    return replace(fitted, verdict=replace(fitted.verdict, warnings=warnings))


def _codes(source: Path, log: PatternLog, bias: BiasSettings, told: str | None) -> np.ndarray:
    """[P,K·L]."""
    unit = told or log.unit or ("code" if bias.switched or bias.bits == 1 else None)
    if unit is None:
        raise InputError(f"{source} does not say what its patterns are. Add --as codes, or --as volts.")
    in_volts = unit == "volts" and not bias.switched
    codes = bias.nearest_codes(log.values) if in_volts else np.rint(log.values).astype(int)
    if (wrong := (codes < 0) | (codes > bias.top_code) | ((codes != log.values) & (not in_volts))).any():
        raise InputError(
            f"{source}: a pattern holds {log.values[wrong][0]:g}, but the bench has codes 0 to {bias.top_code}, for "
            f"{bias.named()}. Correct the log or array.bias."
        )
    return codes


def _check_enough(source: Path, codes: np.ndarray, array: ArraySettings) -> None:
    each = codes.shape[1] // array.outputs
    if len(codes) < (needed := max(math.ceil(_SPARE * (each + 1)), each + 1 + _FEWEST_HELD_OUT)):
        raise InputError(
            f"{source} has {len(codes)} different patterns, which are too few: {each} elements on one output need at "
            f"least {needed}, and a good fit takes {3 * (each + 1)} or more. Log more."
        )
    if still := [divmod(int(index), array.elements) for index in np.flatnonzero(np.ptp(codes, axis=0) == 0)]:
        raise InputError(f"{source}: no pattern changes {name_places(still)}. Log more, with every element random.")
    changes = (codes - codes.mean(0)).reshape(len(codes), array.outputs, each).swapaxes(0, 1)
    if (rank := np.linalg.matrix_rank(changes).min()) < each:
        raise InputError(
            f"{source}: elements change together, so only {rank} of the patterns are independent, which are too few to "
            f"tell {each} elements apart. Log more, with every element random."
        )


def _split(codes: np.ndarray) -> list[np.ndarray]:
    """The held-out patterns' numbers, and the others'."""
    order = np.random.default_rng(0).permutation(len(codes))
    return np.split(order, [max(round(_HELD_OUT * len(codes)), _FEWEST_HELD_OUT)])
