"""What a design should achieve on a fading channel."""

import math

import numpy as np

from dmactl.model import ArrayModel, BandChannel, Combiner, Performance, Statistics, System, adjoint, performance
from dmactl.optimize.problem import Modes, band_of, checked, over_band, received_band, received_modes, white_combiner


def predict(
    statistics: Statistics | BandChannel,
    weights: np.ndarray,
    covariances: np.ndarray,
    system: System,
    model: ArrayModel | None = None,
) -> Performance:
    """The deterministic equivalent for weights [K,L] as realised, and any covariances [U,N,N] in watts.

    With a `model`, such as a calibration, give the design's codes in place of its weights, as to `evaluate`.
    Over a band, it is the mean over the channel's draws and frequencies.
    """
    users, _, antennas = system.snapshot_shape
    checked("the weights", weights, "[K,L]", (system.microstrips, system.elements))
    combiner = system.combiner_of(np.asanyarray(weights), model)
    covariances = checked("the covariances", covariances, "[U,N,N]", (users, antennas, antennas))
    if band := band_of(statistics):
        band = received_band(band, system)
        return band.performance(
            over_band(combiner, np.real(weights).astype(np.int64), model, band), covariances, system
        )
    assert isinstance(statistics, Statistics)
    return expected_performance(received_modes(statistics, system), combiner, covariances, system)


def expected_performance(channel: Modes, combiner: Combiner, covariances: np.ndarray, system: System) -> Performance:
    """`predict`, for checked arguments."""
    from dmactl.optimize.equivalent import beam_covariances, deterministic_equivalent

    modes = channel.modes.swapaxes(1, 2).reshape(-1, channel.modes.shape[1])
    seen = beam_covariances(white_combiner(combiner, system), modes, channel.gains / system.noise_unit_w)
    watts, directions = np.linalg.eigh(adjoint(channel.beams) @ covariances @ channel.beams)
    nats = deterministic_equivalent(seen, watts.clip(min=0), np.ascontiguousarray(directions)).nats
    return performance(nats / math.log(2), covariances, system)
