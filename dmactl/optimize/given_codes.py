"""For codes that were chosen elsewhere: channels to try them on, and the rest of their design."""

import numpy as np

from dmactl.errors import InputError
from dmactl.model import Calibration, Design, Statistics, System, whiten
from dmactl.optimize.covariances import covariances_for_outputs, optimize_covariances
from dmactl.optimize.design import Result
from dmactl.optimize.prediction import drawn, predict
from dmactl.optimize.problem import checked, received_band, received_modes

_MOST_NUMBERS = 1 << 26  # 1 GB


def draw_snapshots(statistics: Statistics, system: System, count: int, rng: np.random.Generator) -> np.ndarray:
    """[T,U,M,N] fades of the channel at the carrier, as `evaluate` takes them. Each mode gets its mean power.

    Statistics of a band bring their own draws [T,F,U,M,N], in `statistics.band.snapshots`.
    """
    if not 1 <= count <= (most := _MOST_NUMBERS // int(np.prod(system.snapshot_shape))):
        raise InputError(f"count is {count}. Ask for 1 to {most:,} snapshots.")
    return drawn(received_modes(statistics, system), count, rng)


def complete_design(statistics: Statistics, system: System, model: Calibration, codes: np.ndarray) -> Result:
    """[K,L] codes with the best covariances for them, and what they should deliver: over the band, if there is one."""
    checked("the codes", codes, "[K,L]", (system.microstrips, system.elements))
    combiner = system.combiner_of(codes, model)
    codes = np.asarray(codes).astype(np.int64)
    if statistics.band is None:
        covariances = optimize_covariances(statistics, whiten(combiner, system).matrix, system)
    else:
        band = received_band(statistics.band, system)
        white = band.through(whiten(model.over(codes, band.frequencies_hz), system))
        covariances = covariances_for_outputs(white.reshape(-1, *white.shape[2:]), system)
    design = Design(model.weights(codes), covariances, codes, downlink=system.downlink)
    figures = predict(statistics, codes, covariances, system, model)
    return Result(design, **vars(figures), bound_ee=None, converged=True, history=(), sampled=bool(statistics.band))
