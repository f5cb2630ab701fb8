"""From a finished fit to the network that is stored: at the carrier, and over the sweep's band."""

from dataclasses import replace

import numpy as np

from dmactl.calibration.band import near_points, pattern_error, trusted
from dmactl.calibration.coupled.physics import OPEN
from dmactl.calibration.coupled.solver import Fit
from dmactl.calibration.patterns import bias_points, tuning_of_codes
from dmactl.calibration.sweeps import Sweeps
from dmactl.model import Network, Spectrum
from dmactl.settings import Bench

_MOST_KNOTS = 512
_TURN, _MOST_FREQUENCIES = 0.4, 65  # radians that the longest way through the board may turn from one to the next
_SLOWEST = 2.5  # a guide's group index


def network_of(fit: Fit, bench: Bench, heard: np.ndarray, tilt: np.ndarray | float, detuning: float = 0.0) -> Network:
    """Scaled so that at the carrier a lone element's damping is 1, and tuning it changes only its susceptance.

    The probe antenna's field is divided out, with these factors [M] for its true place.
    """
    array, circuit = bench.array, fit.circuit(detuning)
    knots = bias_points(array.bias, _MOST_KNOTS)
    tuning = fit.tuning(tuning_of_codes(array.bias)[knots, None])
    loads = fit.circuit(0.0).loads(tuning).T[~fit.dead & np.isnan(fit.stuck_at)]
    turn = np.exp(1j * (np.angle(np.mean((loads[:, -1] - loads[:, 0]) ** 2)) - np.pi) / 2)
    scale = turn * np.median((loads / turn).real)
    codes = np.arange(array.bias.top_code + 1)
    return Network(
        circuit.admittance / scale,
        circuit.ports * fit.gains[0].T * heard[:, None] / scale,
        (circuit.feed * circuit.field / (fit.layout.probe_field(detuning) * tilt)).reshape(array.shape),
        np.where(fit.dead[:, None], OPEN, circuit.loads(tuning).T / scale).reshape(*array.shape, -1),
        knots,
        codes,
        array.bias.volts(codes),
        array.frequency,
        array.geometry,
    )


def with_band(
    model: Network, fit: Fit, sweeps: Sweeps, bench: Bench, heard: np.ndarray, tilt: np.ndarray | float
) -> Network:
    """`model` over as much of the sweep as it predicts. Each output keeps its gain there, but not its cable's delay."""
    carrier_hz, errors_db, gains = bench.array.frequency, [], []
    points = near_points(sweeps.frequencies_hz, carrier_hz)
    if len(fit.readings.detunings) < 2:
        return model

    def at(frequency_hz: float) -> Network:
        return network_of(fit, bench, heard, tilt, frequency_hz / carrier_hz - 1)

    for point, hertz in zip(points, sweeps.frequencies_hz[points], strict=True):
        there, field = at(hertz), fit.layout.probe_field(hertz / carrier_hz - 1) * tilt
        error_db, gain = pattern_error(sweeps, point, lambda codes: there.combiner(codes) @ field)  # noqa: B023
        errors_db.append(error_db)
        gains.append(np.where(heard, abs(gain), 1))
    found = trusted(sweeps.frequencies_hz[points], np.array(errors_db), carrier_hz)
    if found is None:
        return model
    band, kept = found[0], np.isin(sweeps.frequencies_hz[points], found[0].frequencies_hz)
    detunings = band.frequencies_hz / carrier_hz - 1
    trend = np.polynomial.polynomial.polyfit(detunings, np.log(np.array(gains)[kept]), min(2, len(detunings) - 1))
    trend[0] = 0  # the carrier's gain is the whole fit's
    longest = _SLOWEST * np.ptp(bench.array.geometry.positions, axis=0).max() + 1
    count = min(4 + int(2 * np.pi * longest * np.ptp(detunings) / _TURN), _MOST_FREQUENCIES)
    admittance, ports = [], []
    for hertz in band.grid(count):
        there = at(hertz)
        admittance.append(there.admittance)
        ports.append(there.ports * np.exp(np.polynomial.polynomial.polyval(hertz / carrier_hz - 1, trend))[:, None])
    loads = [at(hertz).loads for hertz in band.grid(3)]  # the fit's are parabolas
    arrays = {"admittance": np.array(admittance), "ports": np.array(ports), "loads": np.array(loads)}
    return replace(model, spectrum=Spectrum(band, arrays, model.load_codes, found[1]))
