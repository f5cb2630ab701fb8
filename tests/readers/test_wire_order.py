"""Packed patterns on a bench whose board takes its elements in another order."""

import pytest

import dmactl
from dmactl.errors import DmactlWarning, InputError
from dmactl.readers import read_pattern


def board(**text):
    keys = {"microstrips": 2, "elements": 4, "element": "switched", "backend": "serial", "port": "COM3"}
    return dmactl.Bench(array=keys | {"text": {"write": "{packed}", "newline": "none", "read_back": False, **text}})


def test_a_board_that_takes_the_lowest_bit_first_needs_the_flag(tmp_path):
    (path := tmp_path / "beam.txt").write_text("0x03\n")
    array = board(bit_order="lsb").array
    with pytest.raises(InputError, match="--bit-order lsb"):
        read_pattern(path, array)
    assert read_pattern(path, array, bit_order="lsb").codes.tolist() == [[1, 1, 0, 0], [0] * 4]
    assert read_pattern(path, board().array).codes.tolist() == [[0] * 4, [0, 0, 1, 1]]


def test_another_wiring_is_pointed_out_for_a_pattern_and_for_a_log(tmp_path):
    bench = board(order=[[0, 1, 2, 3], [7, 6, 5, 4]])
    (path := tmp_path / "beam.txt").write_text("0x03\n")
    with pytest.warns(DmactlWarning, match="frames have another order"):
        read_pattern(path, bench.array)
    (log := tmp_path / "log.csv").write_text("pattern,output,real,imag\n0x03,0,0.1,0.2\n0x1a,1,0.3,0.1\n")
    with pytest.warns(DmactlWarning, match="frames have another order"), pytest.raises(InputError):
        dmactl.import_calibration(bench, log, tmp_path / "cal.npz")
