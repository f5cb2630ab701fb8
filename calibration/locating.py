"""Where the probe antenna really stands, from a few patterns on a turntable.

At one angle, a probe antenna that is δ off looks like elements with other phases, and the fit absorbs it. Turned by θ,
the phase slope along the array changes by sin(θ + δ) − sin δ, which no one set of phases gives for both signs of θ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dmactl.calibration.measuring.sweeping import Station
from dmactl.calibration.sweeps import at_frequency
from dmactl.calibration.verdict import MISPLACED, Fitted
from dmactl.model import Calibration, evenly
from dmactl.settings import Bench, probe_path

_ASIDE_DEG, _LEAST_ASIDE_DEG = 50.0, 25.0
_PATTERNS, _MOST_OUTPUTS = 16, 4
_COARSE_DEG, _FINE_DEG = np.arange(-40, 41) / 2, np.arange(-75, 76) / 50
_WORST_MISFIT = 0.1  # of the power, beyond which the model does not describe the turned board
_WIDEST_ERROR_DEG, _SIGNIFICANT = 1.0, 3.0
_NOTABLE_DEG, _NOTABLE_ACROSS_DEG = 0.5, 2.0  # a turntable shows only the first; the second is the fit's


@dataclass(frozen=True, eq=False)
class TurnedSweeps:
    turns_deg: np.ndarray  # [A] from where the calibration was measured
    outputs: list[int]
    codes: np.ndarray  # [P,K,L]
    s21: np.ndarray  # [A,outputs,P] at the carrier


def sweep_turned(station: Station, bench: Bench, seed: int) -> TurnedSweeps | None:
    """Random patterns with the turntable to either side, and then back. None if its limits leave no room."""
    turntable, array, home = station.turntable, bench.array, bench.vna.probe.azimuth_deg
    assert turntable is not None
    low, high = sorted(map(turntable.settings.azimuth, turntable.settings.limits))
    azimuths = np.trunc(np.clip([-_ASIDE_DEG, _ASIDE_DEG], low, high))
    if min(home - azimuths[0], azimuths[1] - home) < _LEAST_ASIDE_DEG:
        return None
    codes = np.random.default_rng([seed, 0x7A]).integers(array.bias.top_code + 1, size=(_PATTERNS, *array.shape))
    outputs = [array.outputs - 1] if station.by_hand else evenly(array.outputs, _MOST_OUTPUTS).tolist()
    s21 = []
    with station.parked_afterwards():
        for azimuth in azimuths.tolist():
            turntable.turn_to(azimuth)
            s21.append([[station.sweep(output, pattern) for pattern in codes] for output in outputs])
            turntable.check_still()
        turntable.turn_to(home)
    at_carrier = at_frequency(station.vna.frequencies_hz, np.array(s21), array.frequency)
    return TurnedSweeps(azimuths - home, outputs, codes, at_carrier)


def with_probe_found(fitted: Fitted, turned: TurnedSweeps | None, bench: Bench) -> tuple[Fitted, dict[str, float]]:
    """The calibration with its angles counted from the board's normal; or as it was, with a warning.

    Also, for its provenance, `turntable.zero` and the probe antenna's azimuth there: 0 if that is within its error.
    """
    assert bench.turntable is not None

    def unfound(reason: str) -> tuple[Fitted, dict[str, float]]:
        warnings = (*fitted.verdict.warnings, f"the turntable did not show where the probe antenna stands: {reason}")
        return replace(fitted, verdict=replace(fitted.verdict, warnings=warnings)), {}

    if turned is None:
        return unfound(f"that takes limits of at least {_LEAST_ASIDE_DEG:g}° to either side.")
    array, (tilt_deg, across_deg) = bench.array, fitted.verdict.probe_offset_deg or (0.0, 0.0)

    def field(degrees: float, frequency_hz: float = array.frequency) -> np.ndarray:
        return probe_path(array, bench.vna.probe.turned(degrees), [frequency_hz]).ravel()

    def factors(offset_deg: float, frequency_hz: float = array.frequency) -> np.ndarray:
        """[M] from the field that the fit divided out, to that of a probe antenna this far off."""
        slope = 2j * np.pi * np.sin(np.radians(tilt_deg)) * frequency_hz / array.frequency
        ratio = field(0.0, frequency_hz) / field(offset_deg, frequency_hz)
        return ratio * np.exp(slope * array.geometry.positions[:, 0])

    # Less their means, and with a gain of their own at each angle, neither leakage nor an element's pattern matters.
    measured = turned.s21 - turned.s21.mean(-1, keepdims=True)
    combiners = fitted.table.combiner(turned.codes)[:, turned.outputs]
    combiners, power = combiners - combiners.mean(0), (abs(measured) ** 2).sum()

    def misfit(offset_deg: float, turns_deg: np.ndarray = turned.turns_deg) -> float:
        fields = np.array([field(offset_deg + turn) for turn in turns_deg]) * factors(offset_deg)
        predicted = (combiners @ fields.T).T
        explained = abs(np.vecdot(predicted, measured)) ** 2 / (np.vecdot(predicted, predicted).real + 1e-300)
        return float(1 - explained.sum() / (power + 1e-300))

    offsets_deg = min(_COARSE_DEG, key=misfit) + _FINE_DEG
    misfits = np.array([misfit(offset) for offset in offsets_deg])
    best = int(misfits.argmin())
    if misfits[best] > _WORST_MISFIT or best in (0, len(misfits) - 1):
        if min(misfit(offset, -turned.turns_deg) for offset in _COARSE_DEG) < min(misfits[best] / 2, 0.3):
            return unfound("it turns the other way round. Change turntable.reverse, and calibrate again.")
        return unfound(
            "the calibration does not predict the turned board. Check that it turns about the axis across the "
            f"microstrips, that turntable.zero is right within {_COARSE_DEG[-1]:g}°, and the range for echoes."
        )
    freedom = 2 * (measured.size - 2 * measured[..., 0].size)
    error_deg = np.ptp(offsets_deg[misfits <= misfits[best] * (1 + 1 / freedom)]) / 2
    if error_deg > _WIDEST_ERROR_DEG:
        return unfound(f"the array is too short, or its sweeps too noisy, to tell it within {_WIDEST_ERROR_DEG:g}°.")
    offset_deg = round(float(offsets_deg[best]), 2)
    if abs(offset_deg) <= max(_SIGNIFICANT * error_deg, 0.1):
        offset_deg = 0.0
    warnings = [each for each in fitted.verdict.warnings if not each.startswith(MISPLACED.partition("{")[0])]
    if abs(offset_deg) > _NOTABLE_DEG or abs(across_deg) > _NOTABLE_ACROSS_DEG:
        warnings.append(MISPLACED.format(offset_deg, across_deg))
    verdict = replace(fitted.verdict, probe_offset_deg=(offset_deg, across_deg), warnings=tuple(warnings))
    model = _lit(fitted.table, lambda hertz: factors(offset_deg, hertz).reshape(array.shape), array.frequency)
    return replace(fitted, table=model, verdict=verdict), {"zero": bench.turntable.zero, "offset_deg": offset_deg}


def _lit(model: Calibration, factors: Callable[[float], np.ndarray], carrier_hz: float) -> Calibration:
    """With the field at each element times `factors(frequency)` [K,L]."""
    name, axes = ("feed", ()) if model.coupled else ("response", (-1,))
    values, spectrum = getattr(model, name), model.spectrum
    if spectrum and name in spectrum.arrays:
        over_band = np.array([factors(hertz) for hertz in spectrum.band.frequencies_hz])
        spectrum = spectrum.scaled(name, np.expand_dims(over_band, axes))
    changes = {name: values * np.expand_dims(factors(carrier_hz), axes), "spectrum": spectrum}
    return replace(model, **changes)  # type: ignore[type-var]
