"""Whether the board does what its calibration says, and when the calibration is to blame if it does not."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from dmactl.csi import Estimate, staggered
from dmactl.measuring import Mean, mean_of
from dmactl.model import Calibration, Captures, Combiner, adjoint, evenly

Agreement = Literal["close", "unclear", "short", "beyond"]

STALE_AFTER = 3  # fits in a row
# Warnings that would explain a wrong prediction or a wrong measurement by themselves.
OTHER_CAUSES = frozenset({"carrier_calibration", "clipping", "dead_output", "few_fades", "low_snr", "weak_pilots"})
_LOWEST, _HIGHEST = 0.8, 1.25  # measured over predicted
_STILL_SCATTER, _HIGHEST_IF_STILL = 0.1, 1.6  # a channel that does not fade beats a prediction for one that does
_SHIFT = 0.06  # of an element's curve. It explains the probes better once the board has moved by half of that
_MOST_SAMPLES, _FEWEST_PROBES = 12_000, 32  # entries of captures that are looked at, and captures whatever their size
_SUBCARRIERS = 16
_MODEL_ERROR = 1e-3  # of the signal's power: no calibration is taken to be more exact


def agreement(measured: Mean, predicted_ee: float, sounded_fades: float) -> Agreement:
    """A prediction from `sounded_fades` fades is as much a matter of chance as a measurement of so many."""
    still = measured.standard_error * measured.independent**0.5 < _STILL_SCATTER * measured.value
    if _LOWEST * predicted_ee <= measured.value <= (_HIGHEST_IF_STILL if still else _HIGHEST) * predicted_ee:
        return "close"
    if abs(measured.value - predicted_ee) <= measured.margin() * (1 + measured.independent / sounded_fades) ** 0.5:
        return "unclear"
    return "short" if measured.value < predicted_ee else "beyond"


def tuning_agreement(probes: Captures, estimate: Estimate, calibration: Calibration, fades: float) -> Agreement:
    """Whether the probes are explained better with every element short of its place on its curve, or beyond it.

    That is what heat and age do. EE may not show it, since the estimate bends to fit the wrong model. Fading, noise and
    the receivers do not depend on the codes, so they cannot mimic it.
    """
    kept = np.delete(np.arange(len(probes.captures)), estimate.left_out)
    most = max(_MOST_SAMPLES // int(np.prod(probes.captures.shape[-3:])), _FEWEST_PROBES)
    probes = probes.take(kept[:: -(-len(kept) // most)])
    codes, gains = np.asarray(probes.codes), []
    realise = calibration.realise
    if (hertz := probes.frequencies_hz) is not None:  # one subcarrier of each capture, as in the statistics
        places = evenly(len(hertz), _SUBCARRIERS)
        places = places[staggered(len(codes), len(places))[:, 0]]
        probes = replace(probes, captures=probes.captures[np.arange(len(codes)), places], frequencies_hz=None)
        realise = partial(_each_at, calibration, hertz[places])  # type: ignore[assignment]
    signal = _signal_covariances(estimate, realise(codes))
    misfit = _misfits(probes, estimate, signal)
    for shift in (-_SHIFT, _SHIFT):
        moved = _signal_covariances(estimate, realise(_along_curves(calibration, codes, shift)))
        moved *= np.einsum("...kk->...", signal).real.sum() / (np.einsum("...kk->...", moved).real.sum() or 1)
        gains.append(mean_of(misfit - _misfits(probes, estimate, moved), fades))
    gain = max(gains, key=lambda each: each.value)
    if gain.value > gain.margin(0.98):
        return "short" if gain is gains[0] else "beyond"
    return "unclear" if gain.value > gain.standard_error else "close"


def count_disagreements(before: int, *found: Agreement) -> int:
    """After a fit whose disagreement, if any, nothing else explains."""
    if "short" in found or "beyond" in found:
        return before + 1
    return before if "unclear" in found else 0


def stale_warning(disagreements: int, measured_ee: float, predicted_ee: float) -> list[tuple[str, str]]:
    if disagreements < STALE_AFTER:
        return []
    text = (
        f"the calibration looks stale: in {disagreements} soundings, the board differed from it by more than fading, "
        f"noise or the receivers explain. The design measures {measured_ee:.3g} Mbit/J, and {predicted_ee:.3g} was "
        "predicted. Run `dmactl calibrate --check`, and continue with an update."
    )
    return [("stale_calibration", text)]


def _along_curves(calibration: Calibration, codes: np.ndarray, share: float) -> np.ndarray:
    """[T,K,L] the codes nearest to this share of each element's curve further on."""
    known, moved = calibration.probed_codes, np.empty_like(codes)
    curves = calibration.response_at(known)
    for strip, element in np.ndindex(calibration.shape):
        along = np.concatenate([[0], abs(np.diff(curves[strip, element])).cumsum()])
        now = np.interp(codes[:, strip, element], known, along)
        places = np.interp(now + share * along[-1], along, np.arange(len(known)))
        moved[:, strip, element] = known[np.rint(places).astype(int)] if along[-1] else codes[:, strip, element]
    return moved


def _each_at(calibration: Calibration, hertz: np.ndarray, codes: np.ndarray) -> Combiner:
    """For patterns [T,K,L], each at its own frequency [T]."""
    parts = [calibration.in_band(each).realise(codes[hertz == each]).blocks for each in np.unique(hertz)]
    return Combiner(np.concatenate(parts)[np.argsort(np.argsort(hertz, kind="stable"))])


def _signal_covariances(estimate: Estimate, combiner: Combiner) -> np.ndarray:
    """[T,U,N,O,O] at the outputs, for each of each user's beams."""
    statistics, gains = estimate.statistics, estimate.receivers.gains
    modes = combiner.apply(statistics.modes[None]) * (1 if gains is None else gains[:, None])
    back, by_beam = adjoint(modes), np.moveaxis(statistics.mode_gains, 2, 0)
    return np.stack([(modes * each[:, None]) @ back for each in by_beam], 2, dtype=complex)


def _misfits(probes: Captures, estimate: Estimate, signal: np.ndarray) -> np.ndarray:
    """[T] each capture's negative log-likelihood, in nats."""
    unit = np.eye(signal.shape[-1])
    noise = probes.noise_variance[..., None] * unit if probes.noise_covariance is None else probes.noise_covariance
    floor = _MODEL_ERROR * np.mean(abs(probes.captures.astype(complex)) ** 2)
    total = signal + noise[:, None, None] + floor * unit
    beams = (probes.captures @ estimate.statistics.transmit_basis).swapaxes(2, 3)[..., None]
    return (np.linalg.slogdet(total)[1] + (adjoint(beams) @ np.linalg.solve(total, beams))[..., 0, 0].real).sum((1, 2))
