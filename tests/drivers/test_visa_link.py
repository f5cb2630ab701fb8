"""The VISA link: missing, silent and late instruments, through real pyvisa."""

import socket

import pytest
import pyvisa
from instruments_bench import SHORT_TIMEOUT, Tap, dialogue, visa_bench, vna_bench

from dmactl.drivers.analysers.vna import open_vna
from dmactl.drivers.sources.visa_settings import SourceProfile
from dmactl.drivers.visa_link import VisaLink
from dmactl.equipment.array import open_array
from dmactl.errors import EquipmentError, InputError
from dmactl.readers.settings_file import load_bench
from dmactl.settings.bench import Bench, change_bench
from dmactl.settings.units import parse_quantity
from dmactl.sims.virtual.analyser import serve_analyser
from dmactl.sims.virtual.bias_sources import VirtualQdac, serve_bias_sources
from dmactl.sims.virtual.scpi import serve_lines

IDENTITY = ("*IDN?", "QDevil, QDAC-II, A001234, 11-1.14")


def link_to(address, timeout="5 s"):
    return VisaLink(address, SourceProfile.load("qdac2"), "@py", parse_quantity(timeout, "time"))


@pytest.mark.slow
def test_a_late_reply_is_not_taken_for_the_next():
    script = [IDENTITY, "sour1:volt?", ("*IDN?", f"1\n{IDENTITY[1]}"), ("sour2:volt?", "2")]
    with dialogue(*script) as address, link_to(address, SHORT_TIMEOUT) as link:
        with pytest.raises(EquipmentError, match=r"did not answer `sour1:volt\?` within 0.7 s"):
            link.ask("sour1:volt?")
        assert link.ask_number("sour2:volt?") == 2


def test_a_reply_abandoned_by_ctrl_c_is_not_taken_for_the_next(monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    source = VirtualQdac()
    source.volts[:2] = 1, 2
    with serve_lines(source.respond) as address, link_to(address) as link:
        link.connect()
        monkeypatch.setattr(pyvisa.resources.MessageBasedResource, "read_raw", interrupt)
        with pytest.raises(KeyboardInterrupt):
            link.ask("sour1:volt?")
        assert link.ask_number("sour2:volt?") == 2


@pytest.mark.parametrize("reply", ["abc", "nan", "9.91E37"])
def test_a_reply_that_is_no_number_is_refused_and_the_unit_is_checked_again(reply):
    script = [IDENTITY, ("sour1:volt?", reply), ("*IDN?", "QDevil, QDAC-II, B000001, 11-1.14")]
    with dialogue(*script) as address, link_to(address) as link:
        with pytest.raises(EquipmentError, match=f"with '{reply}'"):
            link.ask_number("sour1:volt?")
        with pytest.raises(EquipmentError, match=r"another instrument has taken the address.*A001234.*B000001"):
            link.ask_number("sour1:volt?")


def test_commands_share_one_write_with_their_query(monkeypatch):
    writes, write = [], pyvisa.resources.MessageBasedResource.write_raw
    monkeypatch.setattr(
        pyvisa.resources.MessageBasedResource, "write_raw", lambda self, data: writes.append(data) or write(self, data)
    )
    with serve_lines(VirtualQdac().respond) as address, link_to(address) as link:
        assert link.errors(after=["sour1:volt 1", "sour1:volt 11"]) == ['-222,"Data out of range"']
    assert writes[1] == b"sour1:volt 1\nsour1:volt 11\nsyst:err?\n"


def test_a_raw_socket_neither_waits_for_acknowledgements_nor_delays_its_own(monkeypatch):
    """benchmarks/visa_latency.py has the times."""
    options, read_raw = [], pyvisa.resources.MessageBasedResource.read_raw

    def look_then_read(resource):
        ours = resource.visalib.sessions[resource.session].interface
        names = [name for name in ("TCP_NODELAY", "TCP_QUICKACK") if hasattr(socket, name)]
        options.extend(ours.getsockopt(socket.IPPROTO_TCP, getattr(socket, name)) for name in names)
        return read_raw(resource)

    monkeypatch.setattr(pyvisa.resources.MessageBasedResource, "read_raw", look_then_read)
    with serve_lines(VirtualQdac().respond) as address, link_to(address) as link:
        for _ in range(30):
            link.ask("sour1:volt?")
    assert options and all(options)


def test_a_missing_instrument_is_named():
    with socket.socket() as ours:  # bound but not listening, so that a connection is refused
        ours.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with pytest.raises(EquipmentError, match=rf"LibreVNA at {address} cannot be reached.*GUI must be running"):
            open_vna(vna_bench(address, "librevna"))


def test_a_silent_instrument_is_named():
    with serve_lines(lambda _: None) as address, pytest.raises(EquipmentError, match=r"did not answer `\*IDN\?`"):
        open_vna(vna_bench(address, "keysight-pna", timeout="50 ms"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "my analyser"}, "not a VISA address"),
        ({"address": "GPIB::1::INSTR\n*RST"}, "one line of plain ASCII"),
        ({"library": "@nonesuch"}, "does not load"),
        ({"profile": "keysight_pna"}, "Did you mean 'keysight-pna'"),
        ({"profile": "nano-vna"}, "Did you mean 'nanovna'"),
        ({"profile": None}, "does not name its VNA"),
        ({"span": "7 GHz"}, "vna.span"),
        ({"span": "0.3"}, "vna.span.*with a unit"),
    ],
)
def test_bad_settings_are_refused_before_connecting(keys, message):
    with dialogue() as address, pytest.raises(InputError, match=message):
        open_vna(vna_bench(**{"address": address, "profile": "keysight-pna"} | keys))


def test_nothing_is_opened_or_searched_for_unless_it_is_configured(monkeypatch):
    opened, open_resource = [], pyvisa.ResourceManager.open_resource
    monkeypatch.setattr(pyvisa.ResourceManager, "list_resources", lambda *_: pytest.fail("searched for instruments"))
    monkeypatch.setattr(
        pyvisa.ResourceManager,
        "open_resource",
        lambda self, name, **options: opened.append(name) or open_resource(self, name, **options),
    )
    with pytest.raises(InputError, match=r"vna\.address"):
        open_vna(Bench())
    with pytest.raises(InputError, match=r"array\.sources is empty"):
        open_array(load_bench(None, {"array.backend": "visa"}))
    assert opened == []

    bench = load_bench(None, {"array.microstrips": 1})
    with serve_bias_sources(bench) as sources, serve_analyser(bench, sources.codes) as analyser:
        bench = change_bench(bench, sources.overrides | analyser.overrides)
        with open_array(bench), open_vna(bench):
            assert opened == [bench.array.sources[0].address, bench.vna.address, bench.vna.antenna_switch.address]


def test_connecting_and_reading_send_only_queries():
    tap = Tap(VirtualQdac(3.0))
    with serve_lines(tap) as address:
        with open_array(visa_bench([{"address": address, "profile": "qdac2", "channels": "1-2"}])) as array:
            assert array.read().tolist() == [[3, 3]]
        assert tap.heard and tap.commands == []
