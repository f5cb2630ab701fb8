"""Energy efficiency from captures alone. With a pattern in force, a capture is the channel that the link sees."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmactl.calibration import nominal_calibration
from dmactl.csi import correlation_of, outlying
from dmactl.equipment import Reading, Sounder
from dmactl.measuring.coverage import Coverage
from dmactl.measuring.sounding import stacked
from dmactl.measuring.white import WhiteCaptures, one_of_each
from dmactl.model import (
    Calibration,
    Captures,
    System,
    adjoint,
    consumed_power_w,
    output_noise,
    thermal_noise_w,
    whitener,
)
from dmactl.settings import Bench

_DRAWS = 4  # of made-up pilot noise for each capture, or fewer for each of its subcarriers
_MOST_INDEFINITE = 0.3  # the share of draws beyond which taking the noise off leaves a bias of over 1 %
_NOISE_MISMATCH = 10.0  # times: a sounder's noise this far from the bench's is not that of the link
_FEWEST_FOR_CORRELATION = 16
_LEAST_KEPT = 0.75
_EMPTY = 1e-9  # of the strongest mode's power: less is rounding


@dataclass(frozen=True)
class Mean:
    """A mean over captures, and how far chance may have moved it."""

    value: float
    standard_error: float
    count: int
    independent: float  # how many independent captures they are worth

    def margin(self, confidence: float = 0.95) -> float:
        """Half the width of Student's interval."""
        from scipy.special import stdtrit

        return self.standard_error * float(stdtrit(max(self.independent - 1, 1), (1 + confidence) / 2))


def mean_of(values: np.ndarray, fades: float = np.inf) -> Mean:
    """Of [T] values in the order of time, of which at least 2 are not NaN. They are worth `fades` at most."""
    values = values[~np.isnan(values)]
    count, centred = len(values), values - values.mean()
    inflation = 1.0
    if count >= _FEWEST_FOR_CORRELATION and centred.any():
        # Geyer's initial positive sequence: autocorrelations are summed in pairs, until a pair is negative.
        lags = np.fft.irfft(abs(np.fft.rfft(centred, 2 * count)) ** 2)[: count // 2 * 2]
        pairs = (lags / lags[0]).reshape(-1, 2).sum(1)
        inflation = max(2 * pairs[np.minimum.accumulate(pairs) > 0].sum() - 1, 1.0)
    independent = max(min(count / inflation, fades), 2.0)
    return Mean(float(values.mean()), float(np.sqrt(np.mean(centred**2) / (independent - 1))), count, independent)


def mean_rates(rates: np.ndarray, fades: float) -> list[Mean]:
    """Each user's, of [T,U] as `Meter.rates` gives them. None is below zero, as the pilots' noise could leave it."""
    return [replace(mean, value=max(mean.value, 0.0)) for mean in (mean_of(each, fades) for each in rates.T)]


def pilot_energy_w(bench: Bench) -> float:
    """Power × symbols of one antenna's pilot, which has an equal share of its user's pilot power."""
    return bench.sounder.pilot_power * bench.sounder.pilot_symbols / max(bench.link.antennas)


class Meter:
    """From one sounder's captures to Mbit/J. `warnings` gathers, by code, the reasons to doubt the figures."""

    def __init__(self, bench: Bench, sounder: Sounder, calibration: Calibration | None) -> None:
        self.system, self._bench, self._calibration = bench.system, bench, calibration
        self._stated_energy_w, self._hears_link_noise = sounder.pilot_energy_w, sounder.hears_link_noise
        self.warnings: dict[str, str] = {}
        self._coverage = Coverage(bench, calibration)

    def judging(self, system: System) -> "Meter":
        """For the same captures under other budgets or another power model, with warnings of its own."""
        other = copy(self)
        other.system, other.warnings = system, {}
        return other

    def check_codes(self, codes: np.ndarray) -> None:
        """InputError, before any capture is taken, if the noise through these [K,L] codes cannot be modelled."""
        if not self._hears_link_noise and not self.system.downlink:
            self._modelled_noise(codes)

    def whiten(self, codes: np.ndarray, readings: list[Reading]) -> WhiteCaptures:
        """Readings through one [K,L] pattern. They share its noise, whose estimates are therefore pooled."""
        outputs, variances, covariances = stacked(readings)
        outputs = outputs * self.system.antenna_mask[:, None]
        noise = self._pilot_noise(codes, variances, covariances)
        kept = ~(outlying(_mode_powers(outputs)) | outlying(variances.sum(1)[None]))
        if kept.mean() < _LEAST_KEPT:  # then they are the channel, and no exception to it
            kept[:] = True
        hertz, usual = readings[0].frequencies_hz, noise[kept].mean(0)
        self.warnings.pop("narrow_sounder", None)  # more captures may show that the channel does not hold still
        if text := self._coverage.warning(codes, outputs, float(usual.diagonal().real.mean()), hertz):
            self.warnings["narrow_sounder"] = text
        return self._whitened(codes, outputs, noise, usual, kept, hertz)

    def whiten_probes(self, captures: Captures) -> WhiteCaptures:
        """Captures that each came through a pattern of their own."""
        codes, outputs = np.asarray(captures.codes), captures.captures * self.system.antenna_mask[:, None]
        noise = self._pilot_noise(codes, captures.noise_variance, captures.noise_covariance)
        kept = ~outlying((abs(_side_by_side(outputs)) ** 2).sum((2, 3)).T)
        return self._whitened(codes, outputs, noise, noise, kept, captures.frequencies_hz)

    def efficiencies(self, white: WhiteCaptures, covariances: np.ndarray, *, checked: bool = True) -> np.ndarray:
        """[T] Mbit/J at each capture, for the users' covariances [U,N,N] in watts. NaN for an outlier."""
        return self.rates(white, covariances, checked=checked).sum(1) / consumed_power_w(covariances, self.system)

    def rates(self, white: WhiteCaptures, covariances: np.ndarray, *, checked: bool = True) -> np.ndarray:
        """[T,U] each user's Mbit/s, likewise.

        Pilot noise would count as signal in log det(I + Σ H P Hᴴ), and taking its mean off overcorrects. With a
        fresh draw E of the same noise, log det(I + Σ (H + E) P (H − E)ᴴ) has the mean of the noiseless rate.
        """
        shape = white.channels.shape
        draws = max(_DRAWS // int(np.prod(shape[1:-3])), 1)
        error = white.error if white.error.strides[0] else white.error[:1]  # captures may share one
        colouring = error @ adjoint(whitener(error))
        rng, se, indefinite = np.random.default_rng(0), np.zeros((shape[0], shape[-3])), 0.0
        for _ in range(draws):
            noise = colouring[..., None, :, :] @ rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]
            plus, minus = white.channels + noise, white.channels - noise
            se += self.system.rates(plus, covariances, minus).reshape(len(se), -1, shape[-3]).mean(1) / draws
            if checked:
                sent, back = _all_users(one_of_each(plus) @ covariances), _all_users(one_of_each(minus))
                seen = np.eye(shape[-2]) + (sent @ adjoint(back))[white.kept]
                indefinite += _indefinite_share(seen + adjoint(seen)) / draws
        stakes = 1 - 0.5 ** se.mean(0).clip(min=0) + 1e-300  # noise costs a user less while its SINR is low
        se -= np.outer(_noise_influence(white, covariances), stakes / stakes.sum()) / np.log(2)
        if indefinite > _MOST_INDEFINITE:
            self.warnings["weak_pilots"] = (
                "the pilots are too weak beside the users' own power, so the measured EE may be too high. Raise "
                "sounder.pilot_power or sounder.pilot_symbols."
            )
        return np.where(white.kept[:, None], se * self.system.bandwidth_hz / 1e6, np.nan)

    def _pilot_noise(self, codes: np.ndarray, variances: np.ndarray, covariances: np.ndarray | None) -> np.ndarray:
        """[T,O,O]. Where the sounder knows only the diagonal, the calibration gives the correlation."""
        if covariances is not None:
            return covariances
        correlation = np.eye(variances.shape[1])
        if self._outputs_share_noise:
            correlation = correlation_of(output_noise(self._model.realise(codes), self.system))
        return correlation * np.sqrt(variances[:, None] * variances[..., None].astype(float))

    def _whitened(
        self,
        codes: np.ndarray,
        outputs: np.ndarray,
        own: np.ndarray,
        noise: np.ndarray,
        kept: np.ndarray,
        hertz: np.ndarray | None,
    ) -> WhiteCaptures:
        """By the pilots' `noise` [...,O,O], which may be pooled from each capture's `own` [T,O,O]."""
        if hertz is not None:
            own, noise = own[:, None], noise[..., None, :, :]
        if self.system.user_noise_w is None:
            link_noise, scale = self._link_noise(codes, noise, hertz)
        else:  # a downlink meets the users' noise, which no capture hears
            link_noise, scale = self.system.user_noise_w * np.eye(noise.shape[-1]), 0.0
            self._check_scale(noise)
        whitening = whitener(link_noise)
        excess = scale * whitening @ (own - noise) @ adjoint(whitening)
        error = np.broadcast_to(whitening @ noise @ adjoint(whitening), excess.shape)
        return WhiteCaptures(whitening[..., None, :, :] @ outputs, error, kept, excess, np.arange(len(kept)))

    def _link_noise(
        self, codes: np.ndarray, pilot_noise: np.ndarray, hertz: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """[...,O,O] watts at the outputs, and how they move with the pilots' noise.

        A receiver hears them under the pilots; a VNA hears only its own noise.
        """
        bench, system = self._bench, self.system
        if not self._hears_link_noise:
            return self._modelled_noise(codes, hertz), 0.0
        energy_w = self._stated_energy_w or pilot_energy_w(bench)
        heard = pilot_noise * energy_w
        level_w = np.median(np.diagonal(heard, axis1=-2, axis2=-1).real)
        if not self._is_link_noise(level_w):
            self.warnings["noise_mismatch"] = (
                "the sounder states far less noise than link.noise and link.receiver_noise imply, so the measured EE "
                "rests on those keys. Check them, sounder.pilot_power and sounder.pilot_symbols."
            )
            return self._modelled_noise(codes, hertz), 0.0
        if level_w > _NOISE_MISMATCH * (
            system.receiver_noise_w + system.snapshot_shape[1] / system.outputs * system.noise_w
        ):
            self.warnings["noise_mismatch"] = (
                "the sounder hears far more noise than link.noise and link.receiver_noise imply, which lowers the "
                "measured EE. Check them, the sounder's scale, sounder.pilot_power and sounder.pilot_symbols."
            )
        return heard, energy_w

    def _check_scale(self, pilot_noise: np.ndarray) -> None:
        """A wrong scale cancels from an uplink's rates, whose noise is heard too, but not from a downlink's."""
        keys, energy_w = self._bench.system, self._stated_energy_w or pilot_energy_w(self._bench)
        level_w = np.median(np.diagonal(pilot_noise, axis1=-2, axis2=-1).real) * energy_w
        most_w = keys.receiver_noise_w + keys.snapshot_shape[1] / keys.outputs * keys.noise_w
        if self._hears_link_noise and not keys.receiver_noise_w / 2 <= level_w <= 2 * most_w:
            self.warnings["noise_mismatch"] = (
                "the sounder hears other noise than link.noise and link.receiver_noise imply. A downlink's figures "
                "rest on the sounder's scale, and on link.receiver_noise as the users' noise. Check both."
            )

    def heard_energy_w(self, captures: Captures) -> float | None:
        """What turns these captures' noise into the link's. None if theirs is not the link's."""
        energy_w = self._stated_energy_w or pilot_energy_w(self._bench)
        heard = self._hears_link_noise and self._is_link_noise(float(np.median(captures.noise_variance)) * energy_w)
        return energy_w if heard else None

    def _is_link_noise(self, level_w: float) -> bool:
        """Not if a sounder on no stated scale gives far less than the keys imply, and less than any receiver has."""
        keys = self._bench.system
        least_w = (keys.receiver_noise_w or keys.noise_w / _NOISE_MISMATCH**2) / _NOISE_MISMATCH
        return level_w > (0 if self._stated_energy_w else min(least_w, thermal_noise_w(keys.bandwidth_hz)))

    def _modelled_noise(self, codes: np.ndarray, hertz: np.ndarray | None = None) -> np.ndarray:
        if self._bench.calibration is None:
            self.warnings["nominal_noise"] = (
                "this sounder does not hear the link's noise, so the part that the elements pass on is taken from the "
                "nominal element model. A calibration makes the measured EE exact."
            )
        return output_noise(
            self._model.realise(codes) if hertz is None else self._model.over(codes, hertz), self.system
        )

    @cached_property
    def _outputs_share_noise(self) -> bool:
        model = self._calibration if self._hears_link_noise else None
        return model is not None and model.realise(np.full(model.shape, model.codes[0])).correlated

    @cached_property
    def _model(self) -> Calibration:
        return self._calibration or nominal_calibration(self._bench.array)


def _all_users(channels: np.ndarray) -> np.ndarray:
    """[T,O,U·N] of [T,U,O,N]."""
    return channels.swapaxes(1, 2).reshape(len(channels), channels.shape[2], -1)


def _indefinite_share(matrices: np.ndarray) -> float:
    """Of Hermitian [T,O,O]. Mostly it is none, which is quicker to show."""
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return float(np.mean(np.linalg.eigvalsh(matrices)[:, 0] < 0))
    return 0.0


def _noise_influence(white: WhiteCaptures, covariances: np.ndarray) -> np.ndarray:
    """[T] nats that each capture's own estimate of the noise would cost, to first order.

    They cancel over the captures that were pooled, but their scatter is that estimate's part of the standard error.
    """
    channels, unit = white.one_each, np.eye(white.channels.shape[-2])
    if not len(channels):
        return np.zeros(len(white.kept))
    slope = unit - np.linalg.inv(unit + _all_users(channels @ covariances) @ adjoint(_all_users(channels))).mean(0)
    return np.einsum("jk,...kj->...", slope, white.excess).real.reshape(len(white.kept), -1).mean(1)


def _side_by_side(outputs: np.ndarray) -> np.ndarray:
    """[T,U,O,F·N] with the subcarriers of [T,F,U,O,N] as further columns."""
    return outputs if outputs.ndim == 4 else np.concatenate(outputs.swapaxes(0, 1), axis=-1)


def _mode_powers(outputs: np.ndarray) -> np.ndarray:
    """[U·O,T] in each user's eigenmodes at the outputs [T,U,O,N]. A burst stands out most in the weak ones."""
    outputs = _side_by_side(outputs).astype(complex, copy=False)
    modes = np.linalg.eigh((outputs @ adjoint(outputs)).sum(0))[1]
    powers = (abs(adjoint(modes) @ outputs) ** 2).sum(-1)
    return (powers + _EMPTY * np.median(powers, axis=0).max()).reshape(len(outputs), -1).T
