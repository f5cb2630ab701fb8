"""From a cycle's estimate to a candidate, and what it and the present design should deliver."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmactl.csi import Estimate, draw_channels
from dmactl.model import Calibration, Captures, Design, Performance, System, evaluate
from dmactl.optimize import lasting_starts, optimize_design, predict

_FAINT_SE = 0.5  # bit/s/Hz for each output. Below it, how the modes fade together decides the best design


@dataclass(frozen=True, eq=False)
class Proposal:
    candidate: Design
    hoped: Performance
    expected: Performance | None  # of the present design


def propose(
    estimate: Estimate,
    captures: Captures | None,
    system: System,
    calibration: Calibration,
    present: Design | None,
    seed: int,
    codes_only: bool = False,
) -> Proposal:
    """captures: those of the estimate, if they span enough fades to say more than its statistics.

    seed: another in each cycle, so that each searches elsewhere. codes_only: keep the present covariances.
    """
    link, model = estimate.receivers.link(system), estimate.receivers.model(calibration)
    search = partial(
        optimize_design,
        estimate.statistics,
        link,
        model,
        warm_start=None if estimate.reset else present,
        starts=lasting_starts(calibration),
        seed=seed,
        bound=False,
    )
    channels = None if captures is None else draw_channels(captures, estimate, system, np.random.default_rng(seed))
    result = search()
    if channels is not None and result.se < _FAINT_SE * link.outputs and link.outputs > 1:  # one sees too little
        result = search(samples=channels)
    codes = np.asarray(result.design.codes)
    candidate = replace(result.design, weights=calibration.weights(codes))

    # The statistics compare designs better, since they remember earlier cycles. But the captures know the level.
    level = 1.0
    if channels is not None and result.ee > 0:
        level = evaluate(channels, codes, candidate.covariances, link, model).ee / result.ee

    def forecast(design: Design) -> Performance:
        if channels is not None and result.sampled:
            return evaluate(channels, np.asarray(design.codes), design.covariances, link, model)
        plain = predict(estimate.statistics, np.asarray(design.codes), design.covariances, link, model)
        return replace(plain, ee=level * plain.ee, se=level * plain.se)

    if codes_only and present is not None:
        candidate = replace(candidate, covariances=present.covariances)
    return Proposal(candidate, forecast(candidate), None if present is None else forecast(present))
