"""From a cycle's estimate to a candidate, and what it and the present design should deliver."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmactl.control.own_optimizer import Optimizer
from dmactl.csi import Estimate, draw_channels
from dmactl.model import Calibration, Captures, Design, Performance, System, evaluate
from dmactl.optimize import complete_design, lasting_starts, optimize_design, predict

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
    optimizer: Optimizer | None = None,
) -> Proposal:
    """captures: those of the estimate, if they span enough fades to say more than its statistics.

    seed: another in each cycle, so that each searches elsewhere. codes_only: keep the present covariances.
    optimizer: chooses the codes in our search's place.
    """
    link, model = estimate.receivers.link(system), estimate.receivers.model(calibration)
    last = None if estimate.reset else present
    search = partial(
        optimize_design,
        estimate.statistics,
        link,
        model,
        warm_start=last,
        starts=lasting_starts(calibration, warm=last is not None),
        seed=seed,
        bound=False,
    )
    captures = None if estimate.statistics.band else captures  # a band's statistics bring their own draws
    channels = None if captures is None else draw_channels(captures, estimate, system, np.random.default_rng(seed))
    if optimizer:
        codes = np.asarray(optimizer(estimate.statistics, model, link))
        result = complete_design(estimate.statistics, link, model, codes)
    else:
        # Who gets what depends on how the users fade, which the channels know better than the statistics do.
        result = search(samples=None if link.seeks_capacity else channels)
        both_ends = min(link.outputs, max(link.antennas)) > 1  # or no capture shows how modes and beams fade together
        if channels is not None and not result.sampled and both_ends and result.se < _FAINT_SE * link.outputs:
            result = search(samples=channels)
    candidate = replace(result.design, weights=calibration.weights(np.asarray(result.design.codes)))

    def on_channels(design: Design) -> Performance:
        return evaluate(np.asarray(channels), np.asarray(design.codes), design.covariances, link, model)

    def on_statistics(design: Design) -> Performance:
        return predict(estimate.statistics, np.asarray(design.codes), design.covariances, link, model)

    # The statistics compare designs better, since they remember earlier cycles. But the channels know the level.
    forecast, level = on_channels if result.sampled and channels is not None else on_statistics, 1.0
    if channels is not None and not result.sampled:
        level = on_channels(candidate).ee / (on_statistics(candidate).ee or 1)
    hoped = Performance(result.ee, result.se, result.power_w, result.user_rates)
    if present is None:
        return Proposal(candidate, _scaled(hoped, level), None)
    if codes_only:
        candidate = replace(candidate, covariances=present.covariances)
        hoped = forecast(candidate)
    return Proposal(candidate, _scaled(hoped, level), _scaled(forecast(present), level))


def _scaled(figures: Performance, level: float) -> Performance:
    return replace(
        figures,
        ee=level * figures.ee,
        se=level * figures.se,
        user_rates=tuple(level * rate for rate in figures.user_rates),
    )
