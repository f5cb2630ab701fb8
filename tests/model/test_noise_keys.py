"""Noise as a real bench has it: in the receivers, and growing with the bandwidth."""

import numpy as np
import pytest

import dmactl
from dmactl.calibration import nominal_calibration
from dmactl.settings import change_bench
from dmactl.sims.channels.drop import draw_drop

SMALL = {"array.microstrips": 2, "array.elements": 6, "link.users": 2, "link.antennas": 2}


def dbm(watts):
    return 10 * np.log10(watts) + 30


@pytest.mark.parametrize(("bandwidth", "expected"), [("1 MHz", -109), ("100 MHz", -89)])
def test_a_noise_figure_follows_the_bandwidth(bandwidth, expected):
    bench = dmactl.load_bench(None, {"link.noise_figure": "5 dB"})
    system = change_bench(bench, {"link.bandwidth": bandwidth}).system
    assert dbm(system.receiver_noise_w) == pytest.approx(expected, abs=0.03)
    assert system.noise_w == 0
    assert system.impossible_noise is None
    assert dmactl.Bench.model_validate(bench.model_dump(mode="json")) == bench


def test_init_writes_a_physical_bench_that_a_flag_overrides(tmp_path):
    path = dmactl.init_bench(tmp_path / "bench.yaml")
    system = dmactl.load_bench(path).system
    assert (system.noise_w, dbm(system.receiver_noise_w)) == (0, pytest.approx(-96, abs=0.03))
    assert dbm(dmactl.load_bench(path, {"link.receiver_noise": "-90dBm"}).system.receiver_noise_w) == pytest.approx(-90)
    assert (system.ideal().noise_w, system.ideal().receiver_noise_w) == (system.receiver_noise_w, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [("noise: 0 W, receiver_noise: 0 W", "endless"), ("noise_figure: 3 dB, receiver_noise: -96 dBm", "either")],
)
def test_no_noise_and_two_noises_are_refused(tmp_path, keys, message):
    (tmp_path / "bench.yaml").write_text(f"link: {{{keys}}}")
    with pytest.raises(dmactl.InputError, match=message):
        dmactl.load_bench(tmp_path / "bench.yaml")


def test_noise_below_ktb_draws_a_warning():
    check = next(dmactl.check_bench(dmactl.load_bench(None, {"link.bandwidth": "100 MHz"})))
    assert "below the -94.0 dBm of thermal noise" in repr(check)


@pytest.mark.parametrize(("method", "least"), [("direct", 0.995), ("paper", 0.8)])
def test_no_element_noise_is_the_limit_of_a_little(method, least):
    none, little = (dmactl.load_bench(None, SMALL | {"link.noise": noise}) for noise in ("0 W", "-136 dBm"))
    statistics, table = draw_drop(none, np.random.default_rng(0)).statistics(), nominal_calibration(none.array)
    result = dmactl.optimize_design(statistics, none.system, table, method=method)
    assert least < result.ee / dmactl.optimize_design(statistics, little.system, table, method=method).ee < 1.005
    assert result.ee < result.bound_ee < 5
