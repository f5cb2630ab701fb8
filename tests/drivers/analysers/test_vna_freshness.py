"""No sweep is returned that is old, or that was taken after someone else had changed the analyser."""

import logging
from pathlib import Path

import numpy as np
import pytest
from instruments_bench import SHORT_TIMEOUT, Tap, vna_bench

from dmactl import drivers
from dmactl.drivers.analysers.vna import open_vna
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.errors import EquipmentError
from dmactl.settings.bench import change_bench
from dmactl.sims.virtual.analyser_pna import VirtualPna
from dmactl.sims.virtual.scpi import serve_lines

DATA = "CALC1:DATA? SDATA"


def noisy_pna():
    """S21 is the frequency in GHz."""
    rng = np.random.default_rng(0)
    return VirtualPna(lambda axis: axis / 1e9 + 1e-9j * rng.standard_normal(len(axis)))


@pytest.mark.parametrize("moment", ["before the trigger", "before the trace is read"])
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("SENS1:FREQ:STAR 3400000100", "its start changed from 3400000000 to 3400000100"),
        ("SENS1:FREQ:STOP 5e9", "its stop changed"),
        ("SENS1:SWE:POIN 201", "its points changed"),
        ("SENS1:BWID 1e5", "its if_bandwidth changed"),
        ("SOUR:POW -30", "its power changed"),
        ("SENS1:SWE:TYPE LOG", "not linear"),
    ],
)
def test_a_sweep_is_dropped_if_another_program_retuned_the_analyser_and_the_next_is_right(command, message, moment):
    pna = noisy_pna()
    tap = Tap(pna)
    with serve_lines(tap) as address, open_vna(vna_bench(address, "keysight-pna")) as vna:
        vna.sweep()
        if moment == "before the trigger":
            pna.respond(command)
        else:
            tap.instead[DATA] = [lambda: pna.respond(command) or pna.respond(DATA)]
        with pytest.raises(EquipmentError, match=f"{message}.*Another program.*dropped"):
            vna.sweep()
        np.testing.assert_allclose(vna.sweep(), [3.4, 3.5, 3.6], rtol=1e-8)


def test_the_sounder_gives_no_capture_until_the_rf_is_on_again():
    pna = noisy_pna()
    lone = {"array.microstrips": 1, "link.users": 1, "link.antennas": 1, "sounder.backend": "vna"}
    with serve_lines(pna.respond) as address:
        bench = change_bench(vna_bench(address, "keysight-pna"), lone)
        with open_array(bench) as array, open_sounder(bench, array) as sounder:
            pna.respond("OUTP OFF")
            for index in range(2):
                with pytest.raises(EquipmentError, match="RF output is off"):
                    sounder.capture(index)
            pna.respond("OUTP ON")
            assert sounder.capture(2).outputs.item() == pytest.approx(3.5)


def pna_giving(*traces):
    remaining = iter(traces)
    return VirtualPna(lambda axis: np.array(next(remaining), complex))


@pytest.mark.parametrize(
    "stale", [[4, 5, 6], [1, 2, 3], [7, 8, 6], [0, 0, 0]], ids=["the last", "an earlier one", "partly old", "cleared"]
)
def test_an_old_trace_is_measured_again(stale):
    pna = pna_giving([1, 2, 3], [4, 5, 6], stale, [10, 11, 12])
    with serve_lines(pna.respond) as address, open_vna(vna_bench(address, "keysight-pna")) as vna:
        assert [vna.sweep()[0] for _ in range(3)] == [1, 4, 10]


def test_a_frozen_trace_is_an_error():
    pna = pna_giving(*4 * [[1, 2, 3]])
    with serve_lines(pna.respond) as address, open_vna(vna_bench(address, "keysight-pna")) as vna:
        vna.sweep()
        with pytest.raises(EquipmentError, match="old or empty trace 3 times running"):
            vna.sweep()


class LibreVnaGui:
    """Version 1.6.2, at a low IF bandwidth: after a single sweep it runs on, and ignores SINGLE, until the next point
    arrives. Here that is just after the next trace has been read. S21 is `path`, with noise."""

    def __init__(self, serial="206039903350"):
        self.path, self.serial, self.connected = 0, serial, False
        self._running, self._ignored, self._trace, self._values = False, False, "", {}
        self._rng = np.random.default_rng(int(serial))

    def respond(self, message):
        header, _, argument = message.partition(" ")
        if header == ":DEV:CONN":
            self.connected = True
        elif header == ":VNA:ACQ:STOP":
            self._running = False
        elif header == ":VNA:ACQ:SINGLE":
            self._ignored = self._running
            if not self._running:
                self._sweep()
        elif header == ":VNA:TRAC:DATA?":
            self._running = not self._ignored
            return self._trace
        elif header.endswith("?"):
            unit = self.serial if self.connected else "Not connected"
            fixed = {"*IDN?": f"LibreVNA,LibreVNA-GUI,{unit},1.6.2", ":DEV:CONN?": unit, "*ESR?": "0"}
            fixed |= {":VNA:TRAC:LIST?": "S11,S21", ":VNA:ACQ:FIN?": "TRUE" if self.connected else "FALSE"}
            return (fixed | self._values).get(header, "FALSE")
        else:
            self._values[f"{header}?"] = argument
        return None

    def _sweep(self):
        self._running = True
        self._trace = ",".join(f"[{hz:g},{self.path},{self._rng.normal(0, 1e-3):g}]" for hz in (3.4e9, 3.5e9, 3.6e9))


@pytest.mark.parametrize("stops_first", [True, False], ids=["the shipped profile", "a copy without STOP"])
def test_librevna_gives_each_paths_own_sweep(tmp_path, stops_first):
    profile = "librevna"
    if not stops_first:
        shipped = (Path(drivers.__file__).parent / "profiles/vna/librevna.yaml").read_text(encoding="utf-8")
        profile = tmp_path / "mine.yaml"
        profile.write_text(shipped.replace('":VNA:ACQ:STOP", ', ""), encoding="utf-8")
    tap = Tap(gui := LibreVnaGui())
    with serve_lines(tap) as address, open_vna(vna_bench(address, str(profile))) as vna:
        for gui.path in range(1, 5):
            assert vna.sweep().real.tolist() == [gui.path] * 3
    assert tap.heard.count(":VNA:ACQ:SINGLE TRUE") == (4 if stops_first else 7)


@pytest.mark.parametrize("same_unit", [True, False])
def test_librevna_is_reconnected_after_its_gui_restarts_unless_it_is_another_unit(caplog, same_unit):
    caplog.set_level(logging.INFO, "dmactl.events")
    tap = Tap(LibreVnaGui())
    tap.instrument.connected = True
    with serve_lines(tap) as address, open_vna(vna_bench(address, "librevna")) as vna:
        tap.instead[":VNA:ACQ:FIN?"] = [lambda: "garbled"]
        with pytest.raises(EquipmentError, match="garbled"):
            vna.sweep()
        tap.instrument = LibreVnaGui() if same_unit else LibreVnaGui("999")
        tap.instrument.path = 5
        if same_unit:
            assert vna.sweep().real.tolist() == [5] * 3
        else:
            for _ in range(2):
                with pytest.raises(EquipmentError, match=r"another instrument.*999"):
                    vna.sweep()
        assert "206039903350" in vna.describe().identity
    assert [record.kind for record in caplog.records] == ["reconnection"]


@pytest.mark.slow
def test_librevna_is_connected_again_after_its_usb_cable_was_out():
    gui = LibreVnaGui()
    with serve_lines(gui.respond) as address, open_vna(vna_bench(address, "librevna", timeout=SHORT_TIMEOUT)) as vna:
        gui.connected = False
        with pytest.raises(EquipmentError, match="did not finish a sweep"):
            vna.sweep()
        gui.path = 2
        assert vna.sweep().real.tolist() == [2] * 3


def test_a_profile_of_the_first_release_takes_one_sweep_for_each_reading(tmp_path):
    (tmp_path / "old.yaml").write_text(
        'format: 1\nmodel: Old\nidentity: Keysight\ndata: "CALC1:DATA? SDATA"\ndata_format: text\n'
        "setup: [\"CALC1:PAR:EXT 'm',S21\", \"CALC1:PAR:SEL 'm'\", 'SENS1:FREQ:STAR {start}',\n"
        "  'SENS1:FREQ:STOP {stop}', 'SENS1:SWE:POIN {points}']\n"
        'read_back: {start: "SENS1:FREQ:STAR?", stop: "SENS1:FREQ:STOP?", points: "SENS1:SWE:POIN?"}\n'
        'trigger: ["SENS1:SWE:MODE SING"]\n',
        encoding="utf-8",
    )
    tap = Tap(noisy_pna())
    with serve_lines(tap) as address, open_vna(vna_bench(address, str(tmp_path / "old.yaml"))) as vna:
        for _ in range(3):
            np.testing.assert_allclose(vna.sweep(), [3.4, 3.5, 3.6], rtol=1e-8)
        tap.instrument.respond("SENS1:FREQ:STAR 1e9")
        with pytest.raises(EquipmentError, match="its start changed"):
            vna.sweep()
    assert tap.heard.count("SENS1:SWE:MODE SING") == 4
