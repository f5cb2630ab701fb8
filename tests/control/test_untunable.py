import numpy as np
import pytest
from small_bench import small_bench

import dmactl


def biased(bits, lowest, highest):
    return small_bench({"array.bias": {"bits": bits, "min": lowest, "max": highest, "safe": lowest}})


def assert_refused(bench, out):
    for job in (
        lambda: dmactl.run(bench, cycles=1, out=out),
        lambda: dmactl.sound(bench, out.with_suffix(".npz")),
        lambda: dmactl.steer(bench, out=out.with_suffix(".npz"), azimuth_deg=10),
        lambda: dmactl.plan_sounding(bench, out),
    ):
        with pytest.raises(dmactl.InputError, match="cannot tune"):
            job()
    assert not list(out.parent.glob(f"{out.name}*"))
    check = next(each for each in dmactl.check_bench(bench) if each.name == "calibration")
    assert check.status == "warning" and "cannot tune" in check.detail


@pytest.mark.parametrize(("lowest", "highest"), [(-5, 1), (-1, 5), (-5, 5)])
def test_a_nominal_model_of_one_code_is_refused(tmp_path, lowest, highest):
    assert_refused(biased(1, lowest, highest), tmp_path / "out")


def test_a_table_whose_codes_are_all_alike_is_refused(tmp_path):
    whole, path = dmactl.load_calibration(small_bench()), tmp_path / "flat.npz"
    np.savez(path, response=np.ones_like(whole.response), codes=whole.codes, volts=whole.volts)
    assert_refused(small_bench({"calibration": path}), tmp_path / "out")


@pytest.mark.parametrize("bias", [(8, -5, 1), (2, -5, 1), (1, -5, 0), (1, 0, 5), (8, 10, 20), (16, -20, -10)])
def test_any_range_with_two_reverse_codes_can_be_tuned(bias):
    assert len(dmactl.load_calibration(biased(*bias)).check_tunable().codes) > 1
