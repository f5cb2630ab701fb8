"""Wideband captures of planted rooms, with a new phase and timing for each user and capture."""

from dataclasses import replace

import numpy as np
import pytest

import dmactl
from dmactl.csi import fit_captures, probe_codes, remembered_statistics, spread
from dmactl.model import Band, Captures
from dmactl.sims.twin import twin_hardware

RAYS = 40


def room(*, strips=2, users=2, still=1.0, snr_db=20.0, count=120, subcarriers=24, model="simple", gains=1.0):
    """The bench, the captures, and the still field [F,U,M,1]."""
    keys = {"array.microstrips": strips, "array.elements": 6, "link.users": users, "link.antennas": 1}
    keys |= {"link.bandwidth": "100 MHz", "link.subbands": 2, "twin.model": model}
    bench, rng = dmactl.load_bench(None, keys), np.random.default_rng(1)
    table, hertz = twin_hardware(bench).table(), Band.split(3.5e9, 1e8, subcarriers).frequencies_hz

    def fields(draws):
        waves = bench.array.geometry.steering(*rng.normal(0, 0.5, (2, users, RAYS)))
        echoes = np.exp(-2j * np.pi * hertz[:, None, None] * rng.exponential(30e-9, (users, RAYS)))
        phasors = np.exp(2j * np.pi * rng.random((draws, 1, users, RAYS)))
        return ((phasors * echoes)[..., None, :] @ waves).swapaxes(-1, -2) * 1e-5 / RAYS**0.5

    steady, codes = still**0.5 * fields(1), probe_codes(table, count, rng)
    outputs = table.over(codes, hertz).matrix[:, :, None] @ (steady + (1 - still) ** 0.5 * fields(count))
    turns = rng.random((count, 1, users)) + (hertz - 3.5e9)[:, None] * rng.uniform(-1e-6, 1e-6, (count, 1, users))
    variance = np.mean(abs(outputs) ** 2) / 10 ** (snr_db / 10)
    outputs = outputs * np.exp(2j * np.pi * turns)[..., None, None] * np.reshape(gains, (-1, 1))
    outputs += rng.normal(0, (variance / 2) ** 0.5, (*outputs.shape, 2)).view(complex)[..., 0]
    noise = np.full((count, strips), variance)
    return bench, Captures(outputs, table.weights(codes), noise, codes, model=table, frequencies_hz=hertz), steady[0]


def error_db(estimate, captures, field):
    """Of the outputs' powers through new patterns, which no choice of phase or timing can change."""
    model, band = captures.model, estimate.statistics.band
    combiners = model.over(probe_codes(model, 30, np.random.default_rng(5)), band.frequencies_hz).matrix[:, :, None]
    found, true = abs(combiners @ band.snapshots[0]), abs(combiners @ field)
    return 10 * np.log10(((found - true) ** 2).sum() / (true**2).sum())


@pytest.mark.parametrize(("strips", "users", "model"), [(2, 2, "simple"), (1, 1, "simple"), (3, 2, "coupled")])
def test_a_still_room_is_found_at_every_subcarrier(strips, users, model):
    bench, captures, field = room(strips=strips, users=users, model=model)
    estimate = fit_captures(captures, bench)
    assert estimate.statistics.band.snapshots.shape == (1, *field.shape)
    assert estimate.still_share.min() > 0.97
    assert error_db(estimate, captures, field) < -27
    assert estimate.warnings == ()


def test_receivers_of_unknown_phase_do_not_blur_a_still_room():
    bench, captures, field = room(strips=3, model="coupled", gains=np.exp([0, 2j, -1j]))
    assert error_db(fit_captures(captures, bench), captures, field) < -25


def test_the_few_delays_of_a_room_keep_noise_out():
    """48 subcarriers of a room with some 12 distinct delays, against 12 that share nothing."""
    errors = []
    for subcarriers in (12, 48):
        bench, captures, field = room(snr_db=3, subcarriers=subcarriers)
        errors.append(error_db(fit_captures(captures, bench), captures, field))
    assert errors[1] < errors[0] - 2


@pytest.mark.parametrize("still", [0.0, 0.6])
def test_fading_and_mixed_rooms_are_told_apart_and_keep_their_power(still):
    bench, captures, _ = room(strips=4, still=still)
    estimate = fit_captures(captures, bench)
    band = estimate.statistics.band
    assert estimate.still_share == pytest.approx([still] * 2, abs=0.12)
    drawn = captures.model.over(captures.codes, band.frequencies_hz).matrix[:, None, :, None] @ band.snapshots[:20]
    assert np.mean(abs(drawn) ** 2) == pytest.approx(np.mean(abs(captures.captures) ** 2), rel=0.15)
    assert np.array_equal(remembered_statistics(estimate.memory).band.snapshots, band.snapshots)


def test_a_burst_on_a_few_subcarriers_is_left_out():
    bench, captures, field = room()
    captures.captures[[7, 50], 3:6] += 30 * abs(captures.captures).max()
    assert error_db(fit_captures(captures, bench), captures, field) < -27


def test_a_stale_buffer_makes_the_estimate_unusable():
    bench, captures, _ = room()
    captures.captures[1::3] = captures.captures[::3]
    estimate = fit_captures(captures, bench)
    assert "repeated_captures" in estimate.warning_codes
    assert not estimate.usable


def test_a_calibration_of_the_carrier_alone_is_named():
    bench, captures, _ = room()
    estimate = fit_captures(replace(captures, model=captures.model.without_band()), bench)
    assert "carrier_calibration" in estimate.warning_codes


def test_subcarriers_beyond_the_calibration_are_refused():
    bench, captures, _ = room()
    with pytest.raises(dmactl.InputError, match="not made at"):
        fit_captures(replace(captures, frequencies_hz=captures.frequencies_hz * 1.4), bench)


@pytest.mark.parametrize("half", [30, 300, 1638])
def test_thinning_keeps_one_step_across_the_gap_at_the_carrier(half):
    numbers = np.r_[-half:0, 1 : half + 1]
    kept = numbers[spread(3.5e9 + 30e3 * numbers, 48)]
    assert 24 <= len(kept) <= 48
    assert not (np.diff(kept) % np.diff(kept).min()).any()
    assert abs(kept.mean()) < half / 20
