import numpy as np
import pytest
from hypothesis import given, strategies as st

from dmactl.calibration.nominal import nominal_calibration
from dmactl.equipment import Description
from dmactl.equipment.array import DMAArray, apply_and_verify, open_array
from dmactl.equipment.clock import VirtualClock
from dmactl.errors import EquipmentError, InputError
from dmactl.model import Calibration
from dmactl.settings.array import ArraySettings, BiasSettings
from dmactl.settings.bench import Bench

SETTINGS = ArraySettings(microstrips=1, elements=2)


class StuckBitArray(DMAArray):
    def __init__(self):
        super().__init__(SETTINGS, VirtualClock())
        self.sent = []

    def describe(self):
        return Description("stuck bit")

    def write_frame(self, codes):
        self.sent.append(codes)

    def read_frame(self):
        return self.sent[-1] | 1

    def close(self):
        pass


@pytest.mark.parametrize(
    "codes", [[[0, 256]], [[-1, 0]], [[0, 1.5]], [[0, np.inf]], [[0, 1j]], [["0", "1"]], [0, 1], [[0], [1, 2]]]
)
def test_nothing_is_sent_for_a_bad_frame(codes):
    array = StuckBitArray()
    with pytest.raises(InputError):
        array.apply(codes)
    assert array.sent == []


def test_a_frame_that_reads_back_wrong_is_named():
    array = StuckBitArray()
    assert apply_and_verify(array, [[3, 5]]).tolist() == [[3, 5]]
    assert array.clock.now() == SETTINGS.bias.settle
    with pytest.raises(EquipmentError, match="element 1 reads code 5, not 4"):
        apply_and_verify(array, [[3, 4]])
    with pytest.raises(EquipmentError, match="reads code 1, not 0"):
        array.safe()


@given(bits=st.integers(1, 16), low=st.floats(-30, 0), high=st.floats(0.1, 60))
def test_codes_and_volts_are_inverses_within_the_range(bits, low, high):
    bias = BiasSettings(bits=bits, min=low, max=high)
    codes = np.arange(2**bits)
    assert np.array_equal(bias.nearest_codes(bias.volts(codes)), codes)
    assert bias.volts([0, 2**bits - 1]) == pytest.approx([low, high])


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"elements": 3}, "array.elements"),
        ({"frequency": "5.8 GHz"}, "array.frequency"),
        ({"bias": {"max": "22 V"}}, "array.bias"),
        ({"bias": {"bits": 7}}, "array.bias"),
    ],
)
def test_a_table_for_another_array_is_refused(other, named):
    with pytest.raises(InputError, match=f"cal.npz .*{named}"):
        nominal_calibration(SETTINGS).for_array(ArraySettings(**{"microstrips": 1, "elements": 2} | other), "cal.npz")


def test_a_table_gives_only_the_codes_it_holds():
    codes = np.array([10, 20])
    table = Calibration(np.array([[[1j, 2j]]]), codes, SETTINGS.bias.volts(codes)).for_array(SETTINGS)
    assert table.weights(np.array([[20, 10]])).tolist() == [[2j, 1j]]
    for missing in (0, 15, 21):
        with pytest.raises(InputError, match=f"code {missing} "):
            table.weights(np.array([[10, missing]]))


def test_a_bench_built_in_python_is_refused_for_millivolts_taken_as_volts():
    with pytest.raises(InputError, match=r"array\.bias\.max: 20000 V"):
        open_array(Bench(array=ArraySettings(bias=BiasSettings(max=20000))))


def test_only_a_change_of_codes_is_counted():
    array, counts = StuckBitArray(), []
    for codes in ([[3, 5]], [[3, 5]], [[3, 4]]):
        array.apply(codes)
        counts.append(array.bias_changes)
    array.read()  # it does not hold what was sent
    assert [*counts, array.bias_changes] == [1, 1, 2, 3]
