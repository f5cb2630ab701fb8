"""What a design should achieve on a fading channel."""

import math

import numpy as np

from dmactl.model import (
    ArrayModel,
    BandChannel,
    Combiner,
    Performance,
    Statistics,
    System,
    adjoint,
    mean_performance,
    performance,
    whiten,
)
from dmactl.optimize.problem import Modes, band_of, checked, over_band, received_band, received_modes, white_combiner

_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 17, 500, 8000  # a sum of rates is then within about 0.3 %


def predict(
    statistics: Statistics | BandChannel,
    weights: np.ndarray,
    covariances: np.ndarray,
    system: System,
    model: ArrayModel | None = None,
) -> Performance:
    """The deterministic equivalent for weights [K,L] as realised, and any covariances [U,N,N] in watts.

    With a `model`, such as a calibration, give the design's codes in place of its weights, as to `evaluate`.
    A link on which more than the sum capacity matters gets the mean over simulated fades.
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
    if not system.seeks_capacity:
        return mean_performance(drawn_at_outputs(channel, whiten(combiner, system).matrix), covariances, system)
    from dmactl.optimize.equivalent import beam_covariances, deterministic_equivalent

    seen = beam_covariances(white_combiner(combiner, system), channel.modes.mT, channel.gains / system.noise_unit_w)
    watts, directions = np.linalg.eigh(adjoint(channel.beams) @ covariances @ channel.beams)
    # A user meets only those before it, so its rate is what it adds to theirs.
    sending = np.tri(system.users)[..., None] * watts.clip(min=0)
    nats = [deterministic_equivalent(seen, each, np.ascontiguousarray(directions)).nats for each in sending]
    return performance(np.diff(nats, prepend=0) / math.log(2), covariances, system)


def drawn_at_outputs(channel: Modes, combiner: np.ndarray) -> np.ndarray:
    """[T,U,O,N] through a combiner [O,M]: always the same fades, so that two designs compare well."""
    modes = (combiner @ channel.modes)[:, None] * np.sqrt(channel.gains).swapaxes(1, 2)[:, :, None]  # [U,N,O,R]
    gains, directions = np.linalg.eigh(modes @ adjoint(modes))
    roots = (directions * np.sqrt(gains.clip(min=0))[..., None, :]) @ adjoint(directions)
    count = int(np.clip(_NUMBERS // roots[..., 0].size, _FEWEST_DRAWS, _MOST_DRAWS))
    return _faded(roots, channel.beams, count, np.random.default_rng(0))


def drawn(channel: Modes, count: int, rng: np.random.Generator) -> np.ndarray:
    """[T,U,M,N]."""
    return _faded(channel.modes[:, None] * np.sqrt(channel.gains).swapaxes(1, 2)[:, :, None], channel.beams, count, rng)


def _faded(factors: np.ndarray, beams: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """[T,U,X,N] for each beam's factors [U,N,X,R]. Each mode gets exactly its mean power, which lessens luck."""
    fades = rng.standard_normal((*factors.shape[:2], factors.shape[3], count, 2)).view(complex)[..., 0]
    fades /= np.sqrt(np.vecdot(fades, fades).real / count)[..., None]
    by_beam = (factors @ fades).reshape(*factors.shape[:2], -1)
    return (beams.conj() @ by_beam).reshape(*factors.shape[:3], count).transpose(3, 0, 2, 1)
