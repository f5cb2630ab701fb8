"""Each user's measured rate in a cycle, and how it corrects the least rates that the next design aims at."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmactl.measuring import Mean
from dmactl.model import Design, Performance, System, rate_figures, reach, unmet_rates

_KEY = "measured_over_predicted"
_MARGIN = 1.03  # a sounding of 200 fades knows a user's rate to about 2 %, and the search favours its luck
_DOUBT = 0.02  # by which the ratio of a user's measured to its predicted rate may move in a cycle
_MOST_CORRECTION = 2.0


def aimed_link(system: System, carried: Mapping[str, np.ndarray]) -> System:
    """To design for: with least rates that should measure as `link.min_rate`, and a little over."""
    return replace(system, min_rate=tuple((_MARGIN * np.array(system.min_rate) / carried.get(_KEY, 1)).tolist()))


def corrected(
    system: System, carried: Mapping[str, np.ndarray], measured: Sequence[Mean], predicted: Performance
) -> Mapping[str, np.ndarray]:
    """`carried`, after these measured rates."""
    if not system.min_rate or not predicted.user_rates:
        return carried
    expected, before = np.maximum(predicted.user_rates, 1e-12), carried.get(_KEY, 1.0)
    ratio, error = np.array([(each.value, each.standard_error) for each in measured]).T / expected
    after = before + (ratio - before) * _DOUBT**2 / (_DOUBT**2 + error**2)
    return {**carried, _KEY: after.clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)}


def cycle_rates(system: System, measured: Sequence[Mean], design: Design, predicted: Performance) -> dict[str, Any]:
    """For the cycle's figures."""
    figures = rate_figures(system, [each.value for each in measured], design.covariances)
    figures["user_rate_errors"] = [each.standard_error for each in measured]
    return figures | {"predicted_user_rates": list(predicted.user_rates), "objective": system.objective_name}


def rate_warnings(
    system: System, carried: Mapping[str, np.ndarray], measured: Sequence[Mean], hoped: Performance | None
) -> list[tuple[str, str]]:
    """With their codes. hoped: of this cycle's candidate, if it made one, which says what can be met at all."""
    if reach(system, [each.value for each in measured]) >= 1:
        return []
    if hoped and (unmet := unmet_rates(system, np.multiply(hoped.user_rates, carried.get(_KEY, 1)).tolist())):
        return [("min_rate_unmet", unmet)]
    pairs = enumerate(zip(measured, system.min_rate, strict=True))
    short = [
        f"user {user} measures {each.value:.3g}" for user, (each, least) in pairs if each.value + each.margin() < least
    ]
    text = f"{' and '.join(short)} Mbit/s, which is below link.min_rate. The next design allows for that."
    return [("min_rate_missed", text)] if short else []
