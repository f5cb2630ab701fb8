"""Whether a design delivers what was predicted for it, and when the calibration is to blame if it does not."""

from typing import Literal

from dmactl.measuring import Mean

Agreement = Literal["close", "unclear", "short", "beyond"]

STALE_AFTER = 3  # soundings in a row
_LOWEST, _HIGHEST = 0.8, 1.25  # measured over predicted
_STILL_SCATTER, _HIGHEST_IF_STILL = 0.1, 1.6  # a channel that does not fade beats a prediction for one that does
# Warnings that would explain a wrong prediction or a wrong measurement by themselves.
OTHER_CAUSES = frozenset({"clipping", "dead_output", "few_fades", "low_snr", "weak_pilots"})


def agreement(measured: Mean, predicted_ee: float, sounded_fades: float) -> Agreement:
    """A prediction from `sounded_fades` fades is as much a matter of chance as a measurement of so many."""
    still = measured.standard_error * measured.independent**0.5 < _STILL_SCATTER * measured.value
    if _LOWEST * predicted_ee <= measured.value <= (_HIGHEST_IF_STILL if still else _HIGHEST) * predicted_ee:
        return "close"
    if abs(measured.value - predicted_ee) <= measured.margin() * (1 + measured.independent / sounded_fades) ** 0.5:
        return "unclear"
    return "short" if measured.value < predicted_ee else "beyond"


def count_disagreements(before: int, found: Agreement, *, evidence: bool) -> int:
    """evidence: the prediction is from this cycle's own sounding, and nothing else explains a gap."""
    if not evidence or found == "unclear":
        return before
    return 0 if found == "close" else before + 1


def stale_warning(disagreements: int, measured_ee: float, predicted_ee: float) -> list[tuple[str, str]]:
    if disagreements < STALE_AFTER:
        return []
    text = (
        f"the calibration looks stale: after each of {disagreements} soundings, the measured EE was further from the "
        f"predicted than fading explains, now {measured_ee:.3g} against {predicted_ee:.3g} Mbit/J. Run `dmactl "
        "calibrate` again. If that does not help, check link.noise, link.receiver_noise and the pilots' keys."
    )
    return [("stale_calibration", text)]
