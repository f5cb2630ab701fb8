"""One owner for each instrument and serial port."""

import gc
import os

import pytest
from instruments_bench import Tap, vna_bench
from safety_jobs import job, served

from dmactl.drivers.analysers.vna import open_vna
from dmactl.equipment import addresses
from dmactl.equipment.addresses import array_addresses, normal_names
from dmactl.equipment.array import open_array
from dmactl.equipment.ownership import FOLDER_VARIABLE, Claim, InUseError, claim
from dmactl.equipment.reservation import reserve_array
from dmactl.errors import DmactlWarning, EquipmentError
from dmactl.settings.array import ArraySettings
from dmactl.settings.backends import Backend
from dmactl.settings.bench import Bench
from dmactl.sims.virtual.bias_sources import VirtualQdac
from dmactl.sims.virtual.scpi import serve_lines

# Each row spells one piece of equipment. These are only compared: none is opened.
SPELLINGS = [
    ["TCPIP::vna.example::5025::SOCKET", "tcpip0::VNA.example::hislip0::INSTR", "TCPIP1::vna.example::INSTR"],
    ["TCPIP::vna.example::5026::SOCKET"],
    ["TCPIP::vna.example::gpib0,16::INSTR"],
    ["TCPIP::127.0.0.1::19542::SOCKET", " TCPIP0::localhost::19542::SOCKET", "TCPIP::[::1]::19542::SOCKET"],
    ["TCPIP::[::1]::INSTR", "TCPIP::localhost::inst0"],
    ["GPIB::16::INSTR", "GPIB0::16", "gpib0::016::instr"],
    ["GPIB1::16::INSTR"],
    ["USB::0x2A8D::0x1102::MY59::INSTR", "USB0::10893::4354::MY59::0::INSTR"],
    ["USB::0x2A8D::0x1102::MY60::INSTR"],
    ["COM12", "com12", r"\\.\COM12", "ASRL12::INSTR", "ASRLCOM12::INSTR"],
    ["COM1"],
    ["/dev/no-such-port", "ASRL/dev/no-such-port::INSTR"],
    ["/dev/cu.no-such-modem", "/dev/tty.no-such-modem"],
]


def is_free(*names):
    try:
        Claim(*names, alone=True).release()
    except InUseError:
        return False
    return True


def test_spellings_of_one_address_meet_and_others_do_not():
    names = [set().union(*map(normal_names, row)) for row in SPELLINGS]
    assert [len(row) for row in names] == [1] * len(SPELLINGS)
    assert len(set().union(*names)) == len(SPELLINGS)


def test_a_claim_on_a_link_covers_its_device_and_follows_it_to_another(tmp_path):
    link, first, second = (str(tmp_path / name) for name in ("by-id", "ttyACM0", "ttyACM1"))
    (tmp_path / "by-id").symlink_to(first)
    held = claim(link)
    assert [is_free(name) for name in (link, first, second)] == [False, False, True]
    (tmp_path / "by-id").unlink()
    (tmp_path / "by-id").symlink_to(second)
    held.renew()
    assert [is_free(name) for name in (link, first, second)] == [False, True, False]
    held.release()


def test_one_process_may_claim_an_address_twice_and_holds_it_until_the_last_release():
    first, second = claim("GPIB::7::INSTR"), claim("GPIB0::7")
    for _ in range(2):
        first.release()
    assert not is_free("GPIB::6", "GPIB::7") and is_free("GPIB::6")
    second.release()
    assert is_free("GPIB::7")


@pytest.mark.slow
def test_a_second_process_is_refused_by_name_before_a_byte_is_sent_and_a_kill_frees_all(tmp_path, monkeypatch):
    tap = Tap(VirtualQdac())
    with served("framed") as (bench, board), serve_lines(tap) as address:
        code = f"""
            from dmactl.drivers.sources.visa_settings import SourceProfile
            from dmactl.drivers.visa_link import VisaLink
            link = VisaLink("{address}", SourceProfile.load("qdac2"), "@py", 20)
            link.connect()
            array = open_array(bench)
            say("ready")
            input()
        """
        monkeypatch.setenv("TMPDIR", str(tmp_path))  # each shell may have its own
        with job(bench, code, tmp_path) as holder:
            heard, sent = len(tap.heard), board.to_board.bytes_sent
            named = rf"is in use by `.*` \(process {holder.pid}, in {tmp_path}"
            with pytest.raises(EquipmentError, match=named):
                open_array(bench)
            with pytest.raises(EquipmentError, match=named):
                open_vna(vna_bench(address.replace("TCPIP::127.0.0.1", "TCPIP0::localhost"), "keysight-pna"))
            assert (len(tap.heard), board.to_board.bytes_sent) == (heard, sent)
        assert is_free(address, board.port)


@pytest.mark.parametrize("kind", ["framed", "visa"])
def test_an_array_is_freed_when_closed_or_forgotten_or_when_it_fails_to_open(kind):
    with served(kind) as (bench, _):
        names = array_addresses(bench)
        with open_array(bench) as array:
            assert not is_free(*names)
        assert is_free(*names)
        if kind == "visa":  # it connects again by itself
            array.read()
            assert not is_free(*names)
            array.close()
        else:
            assert open_array(bench).describe().simulated
            gc.collect()
        assert is_free(*names)
    with pytest.raises(EquipmentError) as kept:
        open_array(bench)
    assert kept.traceback and is_free(*names)


def test_an_array_that_outlives_its_reservation_is_held_until_it_is_closed():
    with served("framed") as (bench, board):
        with reserve_array(bench) as reservation:
            array = open_array(bench, reservation)
        with array:
            array.read()
            assert not is_free(board.port)
        assert is_free(board.port)


def test_a_lock_folder_that_cannot_be_made_is_warned_of_and_stops_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "file/locks"))
    with served("framed") as (bench, _), pytest.warns(DmactlWarning, match=FOLDER_VARIABLE), open_array(bench) as array:
        assert not array.safe().any()


def test_every_user_may_use_the_lock_folder(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "locks"))
    umask = os.umask(0o077)
    try:
        claim("COM9").release()
    finally:
        os.umask(umask)
    modes = {path.suffix: path.stat().st_mode & 0o7777 for path in (tmp_path / "locks", *tmp_path.glob("locks/*"))}
    assert modes.pop(".lock", 0o666) == 0o666
    assert modes == {"": 0o777, ".holder": 0o644}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"com_port": "COM4"}, ["COM4"]),
        ({"port": 5000, "host": "dma.example"}, ["the sim array (host dma.example, port 5000)"]),
        ({"port": None}, []),
        ({}, []),
    ],
)
def test_a_plug_in_is_identified_by_its_keys(monkeypatch, keys, expected):
    class Keys(ArraySettings):
        port: int | None = None
        host: str = ""
        com_port: str | None = None
        support: int = 3
        library_path: str = "/opt/dac.so"

    monkeypatch.setattr(addresses, "find_backend", lambda *_: Backend(Keys, print))
    assert array_addresses(Bench().model_copy(update={"array": Keys(**keys)})) == expected
