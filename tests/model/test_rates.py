"""Each user's rate, against symbols that are sent through an equaliser or a precoder written out here."""

from dataclasses import replace

import numpy as np
import pytest

from dmactl import Bench, InputError
from dmactl.model import PROCESSING, Performance, adjoint, expected_gain
from dmactl.settings import change_bench

SYMBOLS, OUTPUTS = 60_000, 4


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def link(**keys):
    keys = {"users": 3, "antennas": [2, 1, 2], **keys}
    return change_bench(Bench(), {f"link.{key}": value for key, value in keys.items()}).system


def scene(seed=0):
    """The channel [U,O,N], the covariances, and their five streams: each one's user, beam and watts."""
    rng = np.random.default_rng(seed)
    first, last = (np.linalg.qr(gaussian(rng, 2, 2))[0].T for _ in range(2))
    streams = [(0, first[0], 0.5), (0, first[1], 2.0), (1, np.array([1, 0]), 3.0), (2, last[0], 1.0), (2, last[1], 1.5)]
    covariances = np.zeros((3, 2, 2), complex)
    for user, beam, watts in streams:
        covariances[user] += watts * np.outer(beam, beam.conj())
    return gaussian(rng, 3, OUTPUTS, 2), covariances, streams


def heard_sinr(sent, estimate):
    gain = np.vdot(sent, estimate) / np.vdot(sent, sent)
    return abs(gain) ** 2 * np.mean(abs(sent) ** 2) / np.mean(abs(estimate - gain * sent) ** 2)


def simulated(processing, channel, streams):
    rng = np.random.default_rng(1)
    sent = np.exp(0.5j * np.pi * rng.integers(4, size=(len(streams), SYMBOLS)))
    if processing == "rzf":
        rows = np.array([(channel[user] @ beam) * watts**0.5 for user, beam, watts in streams])
        precoder = adjoint(rows) @ np.linalg.inv(rows @ adjoint(rows) + np.eye(len(rows)))
        fed = precoder @ sent
        fed *= np.sqrt(sum(watts for *_, watts in streams) / (abs(fed) ** 2).sum(0).mean())
        at_antennas = channel.swapaxes(1, 2) @ fed + gaussian(rng, 3, 2, SYMBOLS)
        return [heard_sinr(sent[place], beam @ at_antennas[user]) for place, (user, beam, _) in enumerate(streams)]
    parts = [
        np.outer(channel[user] @ beam * watts**0.5, each)
        for (user, beam, watts), each in zip(streams, sent, strict=True)
    ]
    received, sinr = sum(parts) + gaussian(rng, OUTPUTS, SYMBOLS), []
    for place in reversed(range(len(streams))):
        trained = np.linalg.lstsq(received.T, sent[place])[0]  # least squares, from the symbols alone
        sinr.insert(0, heard_sinr(sent[place], trained @ received))
        received = received - parts[place] * (processing == "sic")
    return sinr


@pytest.mark.parametrize("keys", [{}, {"receiver": "lmmse"}, {"direction": "downlink"}], ids=["sic", "lmmse", "rzf"])
def test_rates_are_those_of_symbols_sent_through(keys):
    channel, covariances, streams = scene()
    sinr = np.array(simulated(link(**keys).processing, channel, streams))
    for gap_db in (0, 6):
        expected = np.bincount([user for user, *_ in streams], np.log2(1 + sinr / 10 ** (gap_db / 10)))
        assert link(**keys, snr_gap=gap_db).rates(channel, covariances) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("processing", PROCESSING)
def test_slopes_are_those_of_the_sinr(processing):
    rng = np.random.default_rng(2)
    heard, step, watts = gaussian(rng, 6, 3, 4), 1e-7 * gaussian(rng, 6, 3, 4), rng.random(4)
    weights, growth = rng.random((6, 4)), 1e-7 * rng.random(4)
    now = PROCESSING[processing](heard, heard, watts)
    by_heard, by_watts = now.slopes(weights)
    moved = PROCESSING[processing](heard + step, heard + step, watts * np.exp(growth))
    expected = 2 * np.vdot(by_heard, step).real + np.sum(by_watts * growth)
    assert np.sum(weights * (moved.sinr - now.sinr)).real == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("keys", [{"snr_gap": 3}, {"receiver": "lmmse"}, {"direction": "downlink"}])
def test_two_noisy_estimates_give_the_noiseless_rates(keys):
    channel, covariances, _ = scene()
    system, rng = link(**keys), np.random.default_rng(3)
    first, second = (channel + 0.1 * gaussian(rng, 3000, *channel.shape) for _ in range(2))
    assert system.rates(first, covariances, second).mean(0) == pytest.approx(system.rates(channel, covariances), 0.01)


def test_a_silent_link_has_no_rates():
    for system in (link(receiver="lmmse"), link(direction="downlink"), link(snr_gap=3)):
        assert not system.rates(scene()[0], np.zeros((3, 2, 2))).any()
        assert not system.rates(np.zeros((3, OUTPUTS, 2)), scene()[1]).any()


def test_a_design_that_meets_the_least_rates_beats_a_more_efficient_one():
    greedy, fair = Performance(5.0, 5.0, 10.0, (40.0, 9.0, 1.0)), Performance(3.0, 3.0, 10.0, (20.0, 6.0, 4.0))
    assert expected_gain(link(), fair, greedy) == pytest.approx(-0.4)
    assert expected_gain(link(min_rate="4 Mbit/s"), fair, greedy) > 0
    assert expected_gain(link(objective="min-rate"), fair, greedy) == pytest.approx(3)
    with pytest.raises(InputError, match=r"the objective failed \(IndexError"):
        expected_gain(replace(link(), objective=lambda rates, watts: rates[7]), fair, greedy)


@pytest.mark.parametrize("text", ["2 Mbit/s", "2Mbps", "2000 kb/s", "2e6 bit/s", "2 mbit/s"])
def test_a_rate_as_people_type_it(text):
    assert link(min_rate=text).min_rate == (2.0,) * 3


@pytest.mark.parametrize(("text", "said"), [(2, "2 Mbit/s"), ("2 MB/s", "not a rate"), (["1 Mbps"] * 2, "for 3 users")])
def test_a_rate_that_could_mean_something_else_is_refused(text, said):
    with pytest.raises(ValueError, match=said):
        link(min_rate=text)
