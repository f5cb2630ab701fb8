"""What a design should achieve on a fading channel."""

import math

import numpy as np

from dmactl.core import ArrayModel, Performance, Statistics, System, adjoint, performance, realised
from dmactl.optimize.paper.equivalent import deterministic_equivalent
from dmactl.optimize.problem import checked, received_statistics, white_combiner


def predict(
    statistics: Statistics,
    weights: np.ndarray,
    covariances: np.ndarray,
    system: System,
    model: ArrayModel | None = None,
) -> Performance:
    """The deterministic equivalent for weights [K,L] as realised, and any covariances [U,N,N] in watts.

    With a `model`, such as a calibration, give the design's codes in place of its weights, as to `evaluate`.
    """
    users, _, antennas = system.snapshot_shape
    weights = checked("the weights", weights, "[K,L]", (system.microstrips, system.elements))
    if model is not None:
        weights = realised(model, weights)
    covariances = checked("the covariances", covariances, "[U,N,N]", (users, antennas, antennas))
    return expected_performance(received_statistics(statistics, system), weights, covariances, system)


def expected_performance(
    statistics: Statistics, weights: np.ndarray, covariances: np.ndarray, system: System
) -> Performance:
    """`predict`, for arguments that are already checked."""
    modes = white_combiner(weights, system) @ statistics.receive_basis
    allocation = adjoint(statistics.transmit_basis) @ covariances @ statistics.transmit_basis
    equivalent = deterministic_equivalent(modes, statistics.coupling / system.noise_w, allocation)
    return performance(equivalent.nats / math.log(2), covariances, system)
