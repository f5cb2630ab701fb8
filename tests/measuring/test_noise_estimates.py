"""A radio estimates its noise from each frame, so on a still channel that is most of what chance moves."""

from types import SimpleNamespace

import numpy as np
from small_bench import small_bench

from dmactl.equipment import Reading
from dmactl.measuring.metering import Meter, mean_of
from dmactl.model.link import performance, uniform_covariances


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def test_the_interval_covers_the_truth_on_a_still_channel_whose_noise_is_estimated():
    bench, rng, energy_w, symbols = small_bench(), np.random.default_rng(0), 100.0, 120
    noise_w, powers = bench.link.receiver_noise, uniform_covariances(bench.system)
    channel = 4e-6 * complex_normal(rng, 2, 2, 2)
    signal = (channel @ powers @ channel.conj().swapaxes(1, 2)).sum(0)
    truth = performance(np.linalg.slogdet(np.eye(2) + signal / noise_w)[1] / np.log(2), powers, bench.system).ee
    meter, deviation = (
        Meter(bench, SimpleNamespace(pilot_energy_w=energy_w, hears_link_noise=True), None),
        np.sqrt(noise_w / energy_w),
    )

    def reading():
        residual = deviation * complex_normal(rng, 2, symbols)
        covariance = residual @ residual.conj().T / symbols
        return Reading(channel + deviation * complex_normal(rng, 2, 2, 2), covariance.diagonal().real, covariance)

    whites = (meter.whiten(bench.array.safe_codes, [reading() for _ in range(20)]) for _ in range(200))
    means = [mean_of(meter.efficiencies(white, powers)) for white in whites]
    assert 0.9 <= np.mean([abs(mean.value - truth) < mean.margin() for mean in means]) < 1
