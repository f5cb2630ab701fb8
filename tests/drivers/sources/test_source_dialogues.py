"""Each bias source profile against a literal dialogue, and the QDAC-II's on a bus that frames each message."""

import pytest
from instruments_bench import dialogue, visa_bench

from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, StateUnknownError

QDAC = ("*IDN?", "QDevil, QDAC-II, A001234, 11-1.14")
E36312A = ("*IDN?", "Keysight Technologies,E36312A,MY59001234,2.1.0-1.0.4-1.12")
NO_ERROR = ("SYST:ERR?", '+0,"No error"')


def one_element(address, profile, channel, **keys):
    return open_array(visa_bench([{"address": address, "profile": profile, "channels": channel}], (1, 1), **keys))


def test_qdac2_dialogue():
    no_error = ("syst:err?", '0, "No error"')
    script = [
        QDAC,
        *[("sour17:rang?", "HIGH"), ("sour17:rang:high:min?", "-10"), ("sour17:rang:high:max?", "10")],
        *[("sour17:volt?", "0.0"), no_error],
        *["sour17:volt:mode fix", "sour17:volt -1.428571", no_error, ("sour17:volt?", "-1.42858")],
        ("sour17:volt?", "-1.42858"),
    ]
    bias = {"min": -10, "max": 10, "safe": -10}
    with dialogue(*script) as address, one_element(address, "qdac2", 17, bias=bias) as array:
        array.apply([[3]])
        assert array.read().tolist() == [[3]]


def test_e36312a_dialogue_waits_for_the_terminals_to_follow():
    script = [
        *[E36312A, ("OUTP? (@2)", "1"), ("VOLT? (@2)", "+7.00000000E+00"), NO_ERROR],
        *["VOLT 5, (@2)", NO_ERROR, ("VOLT? (@2)", "+5.00000000E+00")],
        *[("OUTP? (@2)", "1"), ("MEAS:VOLT? (@2)", "+6.10000000E+00"), ("MEAS:VOLT? (@2)", "+5.00400000E+00")],
    ]
    with dialogue(*script) as address, one_element(address, "e36312a", 2) as array:
        array.apply([[5]])


def test_an_output_that_is_off_is_neither_read_nor_set_nor_switched_on_but_can_be_parked():
    off = ("OUTP? (@3)", "0")
    park = [NO_ERROR, "VOLT 0, (@3)", NO_ERROR, ("VOLT? (@3)", "0"), off, ("MEAS:VOLT? (@3)", "0.4"), off]
    with dialogue(E36312A, off, off, *park) as address, one_element(address, "e36312a", 3) as array:
        for action in (array.read, lambda: array.apply([[1]])):
            with pytest.raises(EquipmentError, match=r"channel 3 .* is switched off"):
                action()
        with pytest.warns(DmactlWarning, match="switched off"):
            array.safe()


def test_old_qdac_firmware_is_refused():
    with (
        dialogue(("*IDN?", "QDevil, QDAC-II, 1, 3-0.9.16")) as address,
        pytest.raises(EquipmentError, match=r"0\.17\.5"),
    ):
        one_element(address, "qdac2", 1)


def test_a_range_name_from_the_instrument_is_not_sent_back_unchecked():
    with (
        dialogue(QDAC, ("sour1:rang?", "high;*rst")) as address,
        one_element(address, "qdac2", 1) as array,
        pytest.raises(EquipmentError, match="answered `sour1:rang"),
    ):
        array.read()


# Like QDevil's own simulator, this knows lower case only, stores whatever it is sent, and gives 0 for range bounds.
SIMULATOR = """
spec: "1.1"
resources:
  GPIB::1::INSTR: {device: source}
devices:
  source:
    eom: {GPIB INSTR: {q: "\\n", r: "\\n"}}
    error: '-113, "Undefined header"'
    dialogues:
      - {q: "*IDN?", r: "QDevil, QDAC-II, A001234, 11-1.14"}
      - {q: "syst:err?", r: '0, "No error"'}
      - {q: "sour1:volt:mode fix"}
      - {q: "sour1:rang?", r: low}
      - {q: "sour1:rang:low:min?", r: "0.0"}
      - {q: "sour1:rang:low:max?", r: "0.0"}
    properties:
      level: {default: "0.0", getter: {q: "sour1:volt?", r: "{}"}, setter: {q: "sour1:volt {}"}}
"""


def test_qdac2_over_gpib_in_pyvisa_sim(tmp_path):
    (tmp_path / "source.yaml").write_text(SIMULATOR, encoding="utf-8")
    library = f"{tmp_path / 'source.yaml'}@sim"
    with one_element("GPIB::1::INSTR", "qdac2", 1, library=library) as array:
        array.apply([[6]])
        assert array.read().tolist() == [[6]]
    with one_element("GPIB::1::INSTR", "qdac2", 2, library=library) as array:
        with pytest.raises(StateUnknownError, match="Undefined header"):
            array.safe()
        assert "QDAC-II" in array.describe().identity
