"""The users' covariances alone, for a receiver that is already chosen."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dmactl.errors import InputError, SolverError
from dmactl.model import Objective, RateFunction, Statistics, System, checked_objective
from dmactl.optimize.prediction import drawn_at_outputs
from dmactl.optimize.problem import checked, received

if TYPE_CHECKING:
    from dmactl.optimize.links import RadioLink
    from dmactl.optimize.sampled import MeasuredLink

_TOLERANCE = 1e-7
_MOST_ROUNDS = 10_000

# An orthonormal combiner [R,M] -> its rate in nats, and the field F [M,r] over the noise, where F Fᴴ is Ḡ or A.
# The deterministic equivalent is stationary in ψ, so A stands for Ḡ in its derivative.
CombinerRate = Callable[[np.ndarray], tuple[float, np.ndarray]]


def optimize_covariances(
    csi: Statistics | np.ndarray, combiner: np.ndarray, system: System, objective: str | RateFunction | None = None
) -> np.ndarray:
    """The best covariances in watts: [U,N,N] for statistics, or [T,U,N,N] for snapshots [T,U,M,N].

    combiner is [R,M], or [T,R,M] with one for each snapshot, scaled so that its outputs have white noise of unit
    power: a fully digital receiver is I/σ. For the sum capacity the problem is then convex, and the answer is its
    optimum. objective: as in `optimize_design`.
    """
    system, goal = _aimed(system, objective)
    channel = received(csi, system)
    count = len(channel) if isinstance(channel, np.ndarray) else 1
    shape = (np.shape(combiner)[-2] if np.ndim(combiner) > 1 else 1, system.snapshot_shape[1])
    combiner = checked("the combiner", combiner, "[R,M] or [T,R,M]", shape, (count, *shape))
    combiners = np.broadcast_to(combiner.astype(complex) * system.noise_unit_w**0.5, (count, *shape))
    from dmactl.optimize.links import links_for, numerics

    with numerics():
        links = zip(links_for(channel, system, goal), combiners, strict=True)
        covariances = [_water_filled(link, link.see(rows)) for link, rows in links]
        if not system.seeks_capacity:
            from dmactl.optimize.serving import covariances_to_serve

            white = combiners / system.noise_unit_w**0.5
            heard = (
                (white[:, None] @ channel)[:, None]
                if isinstance(channel, np.ndarray)
                else drawn_at_outputs(channel, white[0])[None]
            )
            covariances = [covariances_to_serve(*each, system) for each in zip(heard, covariances, strict=True)]
    return covariances[0] if isinstance(csi, Statistics) else np.array(covariances)


def covariances_for_outputs(
    white: np.ndarray, system: System, objective: str | RateFunction | None = None, error: np.ndarray | None = None
) -> np.ndarray:
    """[U,N,N] watts: the one set of covariances with the best mean objective over measured channels [T,U,K,N].

    The channels are those at the outputs, whitened by the outputs' noise in watts. error, [K,K] or [T,K,K], is the
    covariance of the pilots' noise in each of their columns; its share of the sum capacity is taken off.
    """
    users, _, antennas = system.snapshot_shape
    count, square = max(len(white), 1), (system.outputs,) * 2
    white = checked("the measured channels", white, "[T,U,K,N]", (count, users, square[0], antennas))
    if error is not None:
        error = checked("the pilots' noise", error, "[K,K] or [T,K,K]", square, (count, *square))
    from dmactl.optimize.links import numerics
    from dmactl.optimize.sampled import MeasuredLink, SeenSnapshots
    from dmactl.optimize.serving import covariances_to_serve

    channel = (white.astype(complex) * system.antenna_mask[:, None]).swapaxes(1, 2).reshape(count, square[0], -1)
    system, goal = _aimed(system, objective)
    with numerics():
        covariances = _water_filled(MeasuredLink(system, goal), SeenSnapshots(channel, error=error))
        return covariances if system.seeks_capacity else covariances_to_serve(white, covariances, system)


def rate_of_combiner(csi: Statistics | np.ndarray, covariances: np.ndarray, system: System) -> CombinerRate:
    """For statistics, by the deterministic equivalent, or for one snapshot [1,U,M,N]."""
    from dmactl.optimize.links import links_for

    link = next(links_for(received(csi, system), system, Objective.named("ee", system)))
    uplink = link.sending(covariances.reshape(-1, *covariances.shape[-2:]))

    def rate(combiner: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal uplink  # each call starts from the last one's fixed point
        uplink = link.rate(link.see(combiner), uplink)
        return uplink.score.nats, link.field(uplink)

    return rate


def _aimed(system: System, objective: str | RateFunction | None) -> tuple[System, Objective]:
    """The system with that objective, and the nearest one that water-filling serves."""
    system = system if objective is None else replace(system, objective=checked_objective(objective))
    return system, Objective.named(str(system.for_capacity().objective), system)


def _water_filled(link: "RadioLink | MeasuredLink", seen: Any) -> np.ndarray:
    uplink = link.rate(seen, link.opening())
    if not np.isfinite(uplink.merit):
        raise InputError("the pilots' noise outweighs the outputs' own. Raise sounder.pilot_power or pilot_symbols.")
    for _ in range(_MOST_ROUNDS):
        previous, uplink = uplink.merit, link.fill(seen, uplink)
        if uplink.merit - previous <= _TOLERANCE * abs(previous):
            return link.covariances(uplink)
    raise SolverError("water-filling did not converge. Check the channel's scale against link.noise.")
