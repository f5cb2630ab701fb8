"""Where a pattern's labels and columns put each value, and what must move none."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dmactl.errors import InputError
from dmactl.readers import load_bench, read_pattern


def bench_array(strips, elements, **more):
    keys = {f"array.{key.replace('_', '.')}": value for key, value in more.items()}
    return load_bench(None, {"array.microstrips": strips, "array.elements": elements, **keys}).array


SQUARE = bench_array(2, 2)
CODES = [[51, 102], [153, 204]]  # 4, 8, 12 and 16 V


@pytest.fixture
def read(tmp_path):
    def read(text, array=SQUARE, **flags):
        (tmp_path / "a.txt").write_text(text.replace("/", "\n"), encoding="utf-8")
        return read_pattern(tmp_path / "a.txt", array, **flags).codes.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "waveguide 2,waveguide 1/12,4/16,8",
        "# guide A,guide B/4,12/8,16",
        "index,V1,V2/0,4,8/1,12,16",
        "cell 1,4,12/cell 2,8,16",
        "0,1/4,8/12,16",
        "guide 1,guide 2/set,set/4,12/8,16",
        "element,V1,V2/-,V,V/0,4,12/1,8,16",
        "strip,2,1/1,8,4/2,16,12",
        "el1_ms0,8/el0_ms0,4/el0_ms1,12/el1_ms1,16",
        "V_1_1,V_1_2,V_2_1,V_2_2/4,8,12,16",
        "# element strip volts/0 0 4/0 1 12/1 0 8/1 1 16",
        "note,waveguide,element,volts/ok,B,1,12/,A,1,4/see 3,A,2,8/,B,2,16",
        "microstrip,element,code,volts,remark/0,0,51,4/0,1,102,8/1,0,153,12/1,1,204,16",
        "V1,V2,temperature,checked by/4,8,21.5,AB/12,16,22,CD",
        "value,unit/4000,mV/8000,mV/12000,mV/16000,mV",
        "bias in/4 8/12 16",
    ],
)
def test_labels_put_each_value_in_its_place(read, text):
    assert read(text, unit="volts") == CODES


@pytest.mark.parametrize(
    "text",
    [
        "feed 1,feed 2/4,12/8,16",
        "left,right/4,12/8,16",
        "near,4,12/far,8,16",
        "B1,8/A1,4/A2,12/B2,16",
        "# one column for each waveguide/4,12/8,16",
        "strip 1,strip 3/4,12/8,16",
    ],
)
def test_labels_that_are_not_understood_need_the_flag(read, text):
    with pytest.raises(InputError, match="--rows elements"):
        read(text, unit="volts")
    assert read(text, unit="volts", rows="elements") == CODES
    assert read(text, unit="volts", rows="microstrips") == np.transpose(CODES).tolist()


def test_the_flag_beats_labels_and_turns_array_files_too(read, tmp_path):
    assert read("strip 0,strip 1/4,8/12,16", unit="volts", rows="microstrips") == CODES
    np.save(tmp_path / "codes.npy", [[1, 4], [2, 5], [3, 6]])
    turned = read_pattern(tmp_path / "codes.npy", bench_array(2, 3), rows="elements")
    assert turned.codes.tolist() == read("codes/A3,3/A2,2/A1,1/B1,4/B2,5/B3,6", bench_array(2, 3))


def test_codes_beside_volts_must_agree(read):
    text = "code,bias (mV)/51,4000/102,8000/153,12000/204,16000"
    assert read(text) == CODES
    wider = bench_array(2, 2, bias_max=40)
    with pytest.raises(InputError, match="another bias range"):
        read(text, wider)
    assert read(text, wider, unit="volts") == [[26, 51], [76, 102]]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("volts,offset/4,1.5/8,0/12,0/16,0", None, "--variable volts"),
        ("volts,polarity/4,same/8,reversed/12,same/16,same", None, "--variable volts"),
        ("pin,volts/2,8/1,4/3,12/4,16", "volts", "another order"),
        (",volts/1,8/0,4/2,12/3,16", "volts", "another order"),
        ("volts,unit/4,V/8000,mV/12,V/16,V", "volts", "one unit"),
        ("4000 mV,8/12,16", "volts", "one unit"),
        ("4000,8000/12000,16000", "volts", "--as millivolts"),
    ],
)
def test_what_could_move_a_value_is_refused(read, text, unit, message):
    with pytest.raises(InputError, match=message):
        read(text, unit=unit)


@pytest.mark.parametrize("mark", [",", ".", " ", "'"])
def test_thousands_separators(read, mark):
    assert read("4_000;8_000/12_000;16_000".replace("_", mark), unit="millivolts") == CODES
    wide = bench_array(2, 2, bias_bits=12)
    assert read("7;1_000/2_000;900".replace("_", mark), wide, unit="codes") == [[7, 1000], [2000, 900]]


def test_three_decimals_are_not_thousands(read):
    assert read("4,000;8,000/12,000;16,000", unit="volts") == CODES
    assert read("51.000,102.000/153.000,204.000", unit="codes") == CODES
    assert read("400.000,800.000/400.000,800.000", unit="millivolts") == [[5, 10], [5, 10]]


BITS = [[1, 1, 0, 0, 1, 0, 1, 0], [0, 0, 0, 0, 0, 1, 1, 1]]
SWITCHED = bench_array(2, 8, element="switched")


@pytest.mark.parametrize(
    "text",
    [
        "0xCA07",
        "# beam 3/0xca/0x7",
        "ca 07",
        "uint8_t frame[] = {/0xCA, 0x07,/};",
        "11001010/00000111",
        "Pattern/1100 1010/0000 0111",
        "0b11001010,0b00000111",
        "state/1,1,0,0,1,0,1,0/0,0,0,0,0,1,1,1",
        "ON,ON,OFF,OFF,ON,OFF,ON,OFF/OFF,OFF,OFF,OFF,OFF,ON,ON,ON",
    ],
)
def test_two_state_patterns(read, text):
    assert read(text, SWITCHED) == BITS


def test_words_in_other_orders_and_sizes(read):
    with pytest.raises(InputError, match="--bit-order lsb"):
        read("# LSB first/0x53 0xE0", SWITCHED)
    assert read("# LSB first/0x53 0xE0", SWITCHED, bit_order="lsb") == BITS
    assert read("10/10/00/00/10/01/11/01", SWITCHED, rows="elements") == BITS
    four_states = bench_array(2, 2, element="switched", bias_bits=2)
    assert read("0x1E", four_states) == read("01/32", four_states) == [[0, 1], [3, 2]]
    assert read("0x33,0x66/0x99,0xCC") == CODES


@pytest.mark.parametrize(
    "text",
    ["0xCA", "0xCA07FF", "0xCA 07", "1100101/0000011", "11001010/00000121", "12 34", "0xCA07/0x1234", "0xCA/0xO7"],
)
def test_words_that_do_not_fill_the_array_are_refused(read, text):
    with pytest.raises(InputError) as refusal:
        read(text, SWITCHED)
    assert "volts" not in str(refusal.value)


WORDS = "mV V volts millivolts codes hex binary 12-bit degrees rad dB pF % normalised weights bias DAC 5V 3 0.5 ripple"
PHRASES = st.lists(st.sampled_from([*WORDS.split(), *'",;|\t#()']), max_size=7).map(" ".join)
NAMES = st.lists(st.sampled_from([*WORDS.split(), "MV", "beam"]), min_size=1, max_size=3).map("_".join)
HEADINGS = st.sampled_from(["note", "temperature", "ripple (mV)", "supply (V)", "gain dB", "operator", "S21 phase"])


@pytest.mark.slow
@settings(max_examples=100)
@given(
    unit=st.sampled_from(["codes", "volts", "millivolts"]),
    layout=st.sampled_from(["bare", "wide", "long"]),
    separator=st.sampled_from(",;\t"),
    comments=st.lists(st.tuples(st.integers(0, 8), PHRASES), max_size=4),
    name=NAMES,
    spare=st.lists(st.tuples(st.integers(0, 3), HEADINGS, st.booleans()), max_size=2, unique_by=lambda each: each[1]),
    seed=st.integers(0, 99),
)
def test_nothing_added_changes_what_a_flag_reads(tmp_path, unit, layout, separator, comments, name, spare, seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(256, size=(2, 3))
    numbers = (codes * {"codes": 1, "volts": 20 / 255, "millivolts": 20_000 / 255}[unit]).round(4)
    rows = {
        "bare": numbers.tolist(),
        "wide": [["el0", "el1", "el2"], *numbers.tolist()],
        "long": [["microstrip", "element", unit], *([*place, number] for place, number in np.ndenumerate(numbers))],
    }[layout]
    for place, heading, is_text in spare * (layout != "bare"):
        rows[0].insert(place, heading)
        for row in rows[1:]:
            row.insert(place, rng.choice(["ok", "", "5 mV low"]) if is_text else round(rng.uniform(0, 30), 2))
    path = tmp_path / f"{name}.csv"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    lines = path.read_text().splitlines()
    for place, comment in comments:
        lines.insert(place, f"# {comment}")
    path.write_text("\n".join(lines))
    assert np.array_equal(read_pattern(path, bench_array(2, 3), unit=unit).codes, codes)
