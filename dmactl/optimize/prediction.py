"""What a design should achieve on a fading channel."""

import math

import numpy as np

from dmactl.core import Performance, Statistics, System, adjoint, performance
from dmactl.optimize.paper.equivalent import deterministic_equivalent
from dmactl.optimize.problem import checked, received_statistics
from dmactl.optimize.weight_sets import combiner_of


def predict(statistics: Statistics, weights: np.ndarray, covariances: np.ndarray, system: System) -> Performance:
    """The deterministic equivalent for weights [K,L] as realised, and any covariances [U,N,N] in watts."""
    users, _, antennas = system.snapshot_shape
    weights = checked("the weights", weights, "[K,L]", (system.microstrips, system.elements))
    covariances = checked("the covariances", covariances, "[U,N,N]", (users, antennas, antennas))
    return expected_performance(received_statistics(statistics, system), weights, covariances, system)


def expected_performance(
    statistics: Statistics, weights: np.ndarray, covariances: np.ndarray, system: System
) -> Performance:
    """`predict`, for arguments that are already checked."""
    modes = combiner_of(weights.astype(complex), system) @ statistics.receive_basis
    allocation = adjoint(statistics.transmit_basis) @ covariances @ statistics.transmit_basis
    equivalent = deterministic_equivalent(modes, statistics.coupling / system.noise_w, allocation)
    return performance(equivalent.nats / math.log(2), covariances, system)
