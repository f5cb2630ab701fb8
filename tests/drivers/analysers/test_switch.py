"""RF switches: each profile's literal dialogue, trees across boxes, and wrong wiring."""

import pytest
from instruments_bench import dialogue

from dmactl.drivers.analysers.switch import open_switch
from dmactl.drivers.analysers.vna import open_vna
from dmactl.errors import EquipmentError, InputError
from dmactl.readers.settings_file import load_bench

MODULAR = (":CONFIG:APP?", "APP=1;4;4\r")
RC = ("MN?", "MN=RC-4SPDT-A18\r")


def switch_bench(address, profile, switch, ports):
    tree = {"address": address, "profile": f"minicircuits-{profile}", "switch": switch, "ports": ports, "settle": 0}
    return load_bench(None, {"vna.microstrip_switch": tree})


def opened(*tree):
    return open_switch(switch_bench(*tree).vna.microstrip_switch)


def moved(name, port):
    return [(f":{name}:STATE:{port}", "1 - Success\r"), (f":{name}:STATE?", f"{port}\r")]


def test_rc_spdt_dialogue():
    script = [RC, ("SETC=1", "1\r"), ("SWPORT?", "4\r"), ("SETC=0", "1\r"), ("SWPORT?", "11\r")]
    with dialogue(*script, greeting=b"\n") as address, opened(address, "rc-spdt", "c", [0, 1]) as switch:
        switch.select(1)
        switch.select(0)


@pytest.mark.parametrize(("kind", "model", "ports"), [("SP4T", "RC-2SP4T-A18", 4), ("SP6T", "RC-2SP6T-A12", 6)])
def test_rc_sp4t_and_sp6t_dialogues(kind, model, ports):
    script = [("MN?", f"\r\nMN={model}"), (f"{kind}A:STATE:{ports}", "\r\n1"), (f"{kind}A:STATE?", f"\r\n{ports}")]
    script += [(f"{kind}B:STATE:2", "\r\n1"), (f"{kind}B:STATE?", "\r\n2")]
    tree = [*range(ports - 1), {"switch": "b", "ports": [7, 8]}]
    with dialogue(*script, greeting=b"\n") as address, opened(address, f"rc-{kind.lower()}", "A", tree) as switch:
        switch.select(8)
    with pytest.raises(InputError, match=f"has {ports} ports"):
        opened(address, f"rc-{kind.lower()}", "A", list(range(ports + 1)))


def test_modular_dialogue_through_a_cascade():
    ports = [{"switch": "SP4T:2", "ports": [0, 1, 2, 3]}, {"switch": "SP4T:3", "ports": [7, 6, None, 4]}]
    script = [MODULAR, (":SPDT:1:STATE:2", "1\r"), (":SPDT:1:STATE?", "2\r")]
    script += [(":SP4T:3:STATE:4", "1\r"), (":SP4T:3:STATE?", "4\r")]
    with dialogue(*script, greeting=b"\n") as address, opened(address, "modular", "SPDT:1", ports) as switch:
        switch.select(4)
        with pytest.raises(InputError, match="no port of the switches leads to 5"):
            switch.select(5)


def test_a_walk_moves_only_what_it_must_and_the_next_assumes_nothing():
    ports = [{"switch": "SP4T:2", "ports": [0, 1]}, 2]
    walk = [*moved("SPDT:1", 1), *moved("SP4T:2", 1), *moved("SP4T:2", 2), *moved("SPDT:1", 2)]
    script = [MODULAR, *walk, *moved("SPDT:1", 2), *walk]
    with dialogue(*script) as address, opened(address, "modular", "SPDT:1", ports) as switch:
        assert list(switch.step_through(3)) == [0, 1, 2]
        switch.select(2)
        assert list(switch.step_through(3)) == [0, 1, 2]


def test_a_path_may_cross_boxes():
    with dialogue(RC, ("SETA=1", "1"), ("SWPORT?", "1")) as first, dialogue(MODULAR, *moved("SP4T:2", 3)) as second:
        further = {"address": second, "profile": "minicircuits-modular", "switch": "SP4T:2", "ports": [1, 2, 3]}
        with opened(first, "rc-spdt", "A", [0, further]) as switch:
            switch.select(3)


def test_a_switch_that_does_not_move_is_named():
    script = [MODULAR, (":SP4T:2:STATE:2", "0 - Failed"), (":SP4T:2:STATE?", "1")]
    with (
        dialogue(*script) as address,
        opened(address, "modular", "SP4T:2", [0, 1]) as switch,
        pytest.raises(EquipmentError, match="left switch SP4T:2 at port 1, not 2"),
    ):
        switch.select(1)


@pytest.mark.parametrize(
    ("switch", "ports", "message"),
    [
        ("SP4T:1:STATE:0\n:SP4T:2", [0], "has no switch named"),
        ("A", [0], "has no switch named 'A'.*SP4T"),
        ("SP4T:1", [0, 1, 2, 3, 4], "has 4 ports, but the bench file lists 5"),
        ("SP4T:1", [0, {"switch": "sp4t:1", "ports": [1]}], "stands in two places"),
        ("SP4T:1", [0, {"switch": "SP4T:2", "ports": [1, 0]}], "0 is on 2 ports"),
        ("SP4T:1", [0, -1], "'-1' cannot be on a port"),
        ("SP4T:1", [0, {"switch": "SP4T:2", "port": [1]}], r"ports\[1\].*Did you mean 'ports'"),
    ],
)
def test_wrong_wiring_is_refused_before_connecting(switch, ports, message):
    with dialogue() as address, pytest.raises(InputError, match=message):
        opened(address, "modular", switch, ports)


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ([0, 1, 2, 4, 5, 6, 7], "no port for microstrip 3"),
        ([*range(7), {"switch": "SPDT:2", "ports": [7, 8]}], "lists microstrip 8"),
    ],
)
def test_the_switch_must_reach_exactly_the_arrays_microstrips(ports, message):
    with dialogue() as address, pytest.raises(InputError, match=message):
        open_vna(switch_bench(address, "modular", "SP8T:1", ports))
