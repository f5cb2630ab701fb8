"""Captures that cannot be trusted are named, and healthy ones are not."""

from dataclasses import replace

import numpy as np
import pytest
from csi_planted import assert_valid, bench_of, capture, gaussian, lorentzian_probes

from dmactl.csi.captures import fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.errors import InputError
from dmactl.model import Combiner
from dmactl.model.values import Captures
from dmactl.optimize.design import optimize_design
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.twin.hardware import TwinHardware

BENCH = bench_of()


def sounded(count=200, snr_db=10, probes=None, user_gains=(1, 1)):
    rng = np.random.default_rng(0)
    snapshots = draw_drop(BENCH, rng).snapshots(count, rng) * np.reshape(user_gains, (2, 1, 1))
    return capture(snapshots, BENCH, rng, snr_db, probes)


def warned(captures):
    return " ".join(fit_captures(captures, BENCH).warnings)


def test_healthy_captures_raise_no_warning_and_their_snr_is_measured():
    noisy, clean = sounded(), sounded(snr_db=np.inf)
    fit = fit_captures(noisy, BENCH)
    snr = (abs(clean.captures) ** 2).mean((0, 2, 3)) / noisy.noise_variance.mean()
    assert fit.warnings == () and warned(clean) == ""
    assert fit.quality.snr_db == pytest.approx(10 * np.log10(snr), abs=1)


def test_too_few_and_too_noisy_captures_are_named():
    assert "3 captures are too few" in warned(sounded(3))
    assert "captures of user 1 are too noisy" in warned(sounded(2000, 10, user_gains=(1, 0.04)))


def test_a_silent_user_is_named_and_the_others_are_still_served():
    fit = fit_captures(sounded(user_gains=(0, 1)), BENCH)
    (warning,) = fit.warnings
    assert "user 0 is silent" in warning
    assert_valid(fit.statistics, BENCH)
    assert not fit.statistics.coupling[0].any()
    powers = optimize_design(fit.statistics, BENCH.system, bound=False).design.covariances.trace(0, 1, 2).real
    assert powers[0] == 0 < powers[1]


@pytest.mark.parametrize("limit_of", ["I and Q", "magnitude", "one receiver"])
def test_clipping_is_named(limit_of):
    captures = sounded()
    samples = captures.captures
    limit = np.quantile(abs(samples), 0.95)
    square = samples.real.clip(-limit, limit) + 1j * samples.imag.clip(-limit, limit)
    clipped = {
        "I and Q": square,
        "magnitude": samples * np.minimum(1, limit / abs(samples)),
        "one receiver": np.where(np.arange(4)[:, None] == 2, square, samples),
    }[limit_of]
    assert "look clipped" in warned(replace(captures, captures=clipped.astype(np.complex64)))


@pytest.mark.parametrize("kind", ["one pattern", "one element at a time", "an element left off"])
def test_probes_that_do_not_span_the_array_are_named(kind):
    probes = lorentzian_probes(BENCH, 200, np.random.default_rng(1))
    if kind == "one pattern":
        probes[:] = probes[0]
    elif kind == "one element at a time":
        probes[:] = np.eye(4)[np.arange(200) % 4, None]
    else:
        probes[:, 2, 1] = 0
    place = "microstrip 2" if kind == "an element left off" else "microstrips 0, 1, 2, 3"
    assert f"do not span the array: on {place} " in warned(sounded(probes=probes))


def test_elements_that_the_calibration_knows_to_be_dead_or_stuck_are_no_fault_of_the_probes():
    table = TwinHardware(bench_of(**{"twin.dead": [(0, 0), (2, 1)], "twin.stuck": [(1, 1), (1, 2)]})).table()
    codes = probe_codes(table, 200, np.random.default_rng(1))
    assert warned(replace(sounded(probes=table.weights(codes)), codes=codes)) == ""


def test_probes_recorded_one_capture_late_fail_the_held_out_fit():
    captures = sounded()
    late = replace(captures, probes=np.roll(captures.probes, 1, axis=0))
    fit = fit_captures(late, BENCH)
    assert "does not predict held-out captures of users 0, 1" in " ".join(fit.warnings) and not fit.usable


def test_a_channel_with_no_structure_is_named_but_usable():
    rng = np.random.default_rng(0)
    fit = fit_captures(capture(1e-6 * gaussian(rng, 200, *BENCH.system.snapshot_shape), BENCH, rng), BENCH)
    assert "held_out_misfit" in fit.warning_codes and fit.usable


def with_value(values, value):
    values = values.copy()
    values[7].flat[0] = value
    return values


@pytest.mark.parametrize(
    ("field", "spoil", "message"),
    [
        ("captures", lambda a: with_value(a, np.nan), "capture 7 holds NaN"),
        ("probes", lambda a: with_value(a, np.inf), "probe 7 holds NaN or infinity"),
        ("noise_variance", lambda a: with_value(a, -90), "negative"),
        ("noise_covariance", lambda _: np.ones((200, 4)), r"noise covariances have shape \[200, 4\]"),
        ("noise_covariance", lambda _: np.ones((199, 4, 4)), "200 captures, but the noise covariances are for 199"),
        ("noise_covariance", lambda _: with_value(np.ones((200, 4, 4)), 0), "capture 7 is not Hermitian and positive"),
        ("captures", lambda a: a[:, :1], r"shape \[200, 1, 4, 2\].*U=2"),
        ("probes", lambda a: a[1:], "200 captures, but the probes are for 199"),
        ("probes", np.zeros_like, "every probe weight is zero"),
        ("captures", np.zeros_like, "every user is silent"),
    ],
)
def test_unusable_captures_are_refused(field, spoil, message):
    captures = sounded()
    with pytest.raises(InputError, match=message):
        fit_captures(replace(captures, **{field: spoil(getattr(captures, field))}), BENCH)


def test_noise_alone_one_capture_and_too_large_an_array_are_refused():
    with pytest.raises(InputError, match="every user is silent"):
        fit_captures(sounded(user_gains=(0, 0)), BENCH)
    with pytest.raises(InputError, match="1 capture is too few"):
        fit_captures(sounded(1), BENCH)
    probes = np.ones((2, 32, 64))
    with pytest.raises(InputError, match="at most 1024 elements"):
        fit_captures(
            Captures(Combiner.of_weights(probes).apply(np.ones((2, 2, 2048, 2))), probes, probes[..., 0]),
            bench_of(32, 64),
        )
