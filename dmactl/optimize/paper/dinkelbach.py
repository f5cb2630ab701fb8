"""Algorithm 1: Dinkelbach's transform."""

from collections.abc import Callable
from typing import TypeVar

Transmit = TypeVar("Transmit")

TOLERANCE = 1e-4  # the paper's ε, here relative
MOST_ITERATIONS = 200


def dinkelbach(
    maximise: Callable[[float, Transmit], Transmit], ratio: Callable[[Transmit], float], transmit: Transmit
) -> tuple[Transmit, bool]:
    """Algorithm 1: what the users should send to maximise ratio = R/W, and whether it converged.

    maximise(η, the last answer) maximises R − ηW: problem P4, or P̄5 for statistics.
    """
    eta = ratio(transmit)
    for _ in range(MOST_ITERATIONS):
        transmit = maximise(eta, transmit)
        previous, eta = eta, ratio(transmit)
        if abs(eta - previous) <= TOLERANCE * eta:
            return transmit, True
    return transmit, False
