"""The virtual VNA, and the driver and the `vna` sounder through it, against the twin."""

from contextlib import contextmanager

import numpy as np
import pytest
import pyvisa
from instruments_bench import SHORT_TIMEOUT, Tap, vna_bench

from dmactl.csi.captures import fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.csi.snapshots import average_snapshots
from dmactl.drivers.analysers.switch import open_switch
from dmactl.drivers.analysers.vna import open_vna
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, InputError
from dmactl.measuring.sounding import sound_patterns
from dmactl.model.link import evaluate
from dmactl.optimize.design import optimize_design
from dmactl.readers.settings_file import load_bench
from dmactl.settings.bench import change_bench
from dmactl.sims.twin import twin_hardware
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.sims.twin.scene import open_scene
from dmactl.sims.virtual.analyser import serve_analyser
from dmactl.sims.virtual.analyser_pna import VirtualPna
from dmactl.sims.virtual.scpi import serve_lines

# Ten antennas with the probe need a cascade of switches, and the users differ in their antenna counts.
SMALL = {"array.microstrips": 3, "array.elements": 4, "link.users": 3, "link.antennas": [4, 2, 3]}


@contextmanager
def wired(changes=None, snr_db=40.0):
    bench = load_bench(None, SMALL | {"sounder.backend": "vna"} | (changes or {}))
    with open_array(bench) as array, serve_analyser(bench, array.read, seed=5, snr_db=snr_db) as served:
        array.apply(np.random.default_rng(0).integers(20, 120, bench.array.shape))
        yield change_bench(bench, served.overrides), array


def true_outputs(bench, codes, index):
    hardware = TwinHardware(bench)
    channel = (hardware.coupling @ open_scene(bench, 5).snapshot(index)).reshape(bench.link.users, *codes.shape, -1)
    return np.einsum("kl,ukln->ukn", hardware.weights(codes), channel)


def assert_close(measured, true):
    assert np.linalg.norm(measured - true) < 1e-6 * np.linalg.norm(true)


def test_the_trace_is_old_unless_triggered_and_mixed_unless_awaited():
    level = iter([1, 2])
    pna = VirtualPna(lambda axis: np.full(len(axis), next(level), complex))
    with (
        serve_lines(pna.respond) as address,
        pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n", timeout=20_000) as client,
    ):
        client.write("CALC1:PAR:EXT 'm',S21\nCALC1:PAR:SEL 'm'\nSENS1:SWE:POIN 4\nSENS1:SWE:MODE SING")
        client.query("*OPC?")
        for _ in range(2):
            assert client.query_ascii_values("CALC1:DATA? SDATA")[::2] == [1, 1, 1, 1]
        client.write("SENS1:SWE:MODE SING")
        assert client.query_ascii_values("CALC1:DATA? SDATA")[::2] == [2, 2, 1, 1]
        client.write("SENS1:SWE:POIN 0")
        assert client.query("SYST:ERR?").startswith("-222")


def test_each_sweep_is_fresh_whatever_state_the_analyser_was_left_in():
    levels = iter([1, 2, 3])
    pna = VirtualPna(lambda axis: np.full(len(axis), 1j * next(levels)))
    for message in ("SENS1:AVER ON", "TRIG:SOUR EXT", "nonsense"):
        pna.respond(message)
    with serve_lines(pna.respond) as address, open_vna(vna_bench(address, "keysight-pna")) as vna:
        for level in (1, 2, 3):
            assert vna.sweep().tolist() == [1j * level] * 3
            pna.respond("CALC1:PAR:SEL 'CH1_S11_1'")


@pytest.mark.slow
def test_an_analyser_that_restarts_is_set_up_again():
    tap = Tap(VirtualPna(lambda axis: axis / 1e9 + 0j))
    with serve_lines(tap) as address, open_vna(vna_bench(address, "keysight-pna", timeout=SHORT_TIMEOUT)) as vna:
        tap.instead["*OPC?"] = [lambda: setattr(tap, "instrument", VirtualPna(lambda axis: axis / 1e9 + 0j))]
        with pytest.raises(EquipmentError, match=r"did not answer `\*OPC"):
            vna.sweep()
        assert vna.sweep().tolist() == [3.4, 3.5, 3.6]


def test_sweeps_show_the_selected_microstrip_at_the_present_bias():
    with (
        wired({"array.microstrips": 10}, snr_db=200) as (bench, array),
        open_vna(bench) as vna,
        open_switch(bench.vna.microstrip_switch) as switch,
    ):
        assert vna.describe().simulated and switch.describe().simulated
        assert vna.frequencies_hz[len(vna.frequencies_hz) // 2] == bench.array.frequency
        for microstrip in (9, 0, 8, 3):
            codes = array.apply(np.roll(array.read(), 1))
            switch.select(microstrip)
            assert_close(vna.sweep(), TwinHardware(bench).s21(codes, microstrip, vna.frequencies_hz))


def test_the_noise_is_snr_db_below_one_resonant_element():
    lone = {"array.microstrips": 1, "array.elements": 1, "vna.points": 4001}
    with wired(lone, snr_db=25) as (bench, array), open_vna(bench) as vna:
        clean = TwinHardware(bench).s21(array.read(), 0, vna.frequencies_hz)
        noise_db = 20 * np.log10(np.std(vna.sweep() - clean))
    free_space_db = 20 * np.log10(299_792_458 / 3.5e9 / (4 * np.pi))
    assert noise_db == pytest.approx(free_space_db - 25, abs=1.5)


def test_sounding_and_calibrating_each_select_their_own_antenna():
    with wired(snr_db=200) as (bench, array):
        codes = array.read()
        for first in (0, 2):
            with open_sounder(bench, array) as sounder:
                for index in (first, first + 1):
                    assert_close(sounder.capture(index).outputs, true_outputs(bench, codes, index))
            with open_vna(bench) as vna, open_switch(bench.vna.microstrip_switch) as switch:
                switch.select(1)
                assert_close(vna.sweep(), TwinHardware(bench).s21(codes, 1, vna.frequencies_hz))


def test_the_measured_noise_variance_is_that_of_the_errors():
    errors, variances = [], []
    with wired({"sounder.points": 5}, snr_db=10) as (bench, array), open_sounder(bench, array) as sounder:
        mask = np.broadcast_to(bench.system.antenna_mask[:, None], (3, 3, 4))
        for index in range(20):
            reading = sounder.capture(index)
            assert not reading.outputs[~mask].any()
            errors.append((reading.outputs - true_outputs(bench, array.read(), index))[mask])
            variances.append(reading.noise_variance)
    assert np.mean(variances) == pytest.approx(np.mean(np.abs(errors) ** 2), rel=0.12, abs=0)


def test_over_a_band_each_point_is_kept_with_its_noise_and_without_its_cables_delay():
    wide = {"link.users": 1, "link.antennas": 2, "link.bandwidth": "80 MHz", "link.subbands": 40}
    errors, variances = [], []
    with wired(wide, snr_db=20) as (bench, array):
        hardware, scene, hertz = twin_hardware(bench), open_scene(bench, 5), 3.5e9 + 2e6 * np.arange(-19.5, 20)
        cable = np.exp(-2j * np.pi * np.outer(hertz - 3.5e9, [0, 5e-9]))[:, None, None]
        with open_sounder(change_bench(bench, {"sounder.delay": [0, "5 ns"]}), array) as sounder:
            for index in range(8):
                reading = sounder.capture(index)
                true = hardware.over(array.read(), hertz).apply(hardware.incident(scene.over(index, hertz)))
                errors.append(np.mean(abs(reading.outputs * cable - true) ** 2))
                variances.append(reading.noise_variance)
    assert reading.frequencies_hz == pytest.approx(hertz, abs=1)
    assert variances[-1] == pytest.approx([np.mean(errors)] * 3, rel=0.2, abs=0)
    assert np.mean(abs(true - true.mean(0)) ** 2) > 10 * np.mean(errors)


def test_a_coupled_twin_is_sounded_through_its_combiner_with_noise_that_its_outputs_do_not_share():
    coupled = {"twin.model": "coupled", "array.microstrips": 2, "link.users": 1, "link.antennas": 1}
    errors = []
    with wired(coupled, snr_db=10) as (bench, array), open_sounder(bench, array) as sounder:
        hardware, scene = twin_hardware(bench), open_scene(bench, 5)
        for index in range(100):
            reading = sounder.capture(index)
            true = hardware.combiner(array.read()) @ hardware.incident(scene.snapshot(index))
            errors.append((reading.outputs - true)[0, :, 0] / np.sqrt(reading.noise_variance))
    assert reading.noise_covariance is None
    np.testing.assert_allclose(np.cov(np.transpose(errors)), np.eye(2), atol=0.35)


@pytest.mark.slow
def test_a_design_made_through_the_vna_is_nearly_as_good_as_one_from_the_true_statistics():
    with wired({"link.users": 2, "link.antennas": 2}) as (bench, array), open_sounder(bench, array) as sounder:
        hardware, system = TwinHardware(bench), bench.system
        table = hardware.table()
        captures = sound_patterns(array, sounder, table, probe_codes(table, 100, np.random.default_rng(0)))
    channels = hardware.coupling @ open_scene(bench, 5).ensemble(0)

    def true_ee(statistics):
        design = optimize_design(statistics, system, table, bound=False).design
        return evaluate(channels, hardware.weights(design.codes), design.covariances, system).ee

    assert true_ee(fit_captures(captures, bench).statistics) > 0.95 * true_ee(average_snapshots(channels, system))


def test_each_antennas_feed_is_divided_out():
    feed = {"link.users": 1, "link.antennas": 2, "sounder.gain": "20 dB", "sounder.phase": [0, 90]}
    with wired(feed, snr_db=200) as (bench, array), open_sounder(bench, array) as sounder:
        assert_close(sounder.capture(0).outputs, true_outputs(bench, array.read(), 0) / [10, 10j])


def test_one_antenna_and_one_microstrip_need_no_switch():
    lone = {"array.microstrips": 1, "link.users": 1, "link.antennas": 1, "sounder.backend": "vna"}
    with serve_lines(VirtualPna(lambda axis: np.full(len(axis), 0.5j)).respond) as address:
        bench = change_bench(vna_bench(address, "keysight-pna"), lone)
        with open_array(bench) as array, open_sounder(bench, array) as sounder:
            reading = sounder.capture(0)
    assert reading.outputs.tolist() == [[[0.5j]]]
    assert 0 < reading.noise_variance[0] < 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vna.antenna_switch": None}, "needs vna.antenna_switch to step through 9 antennas"),
        ({"vna.microstrip_switch": None}, "needs vna.microstrip_switch"),
        ({"link.antennas": 4}, "no port for antenna 9"),
        ({"sounder.gain": [1, 2]}, "2 values for 9 antennas"),
        ({"vna.microstrip_switch.switch": "SP8T:2"}, "SP8T:2 .* is in both"),
    ],
)
def test_a_bench_that_cannot_be_sounded_is_refused(changes, message):
    with wired() as (bench, array), pytest.raises(InputError, match=message):
        open_sounder(change_bench(bench, changes), array)


def test_calibrating_through_an_antenna_switch_with_no_probe_warns():
    with wired() as (bench, _), pytest.warns(DmactlWarning, match="no `probe` port"):
        open_vna(change_bench(bench, {"vna.antenna_switch.ports": [0, 1]})).close()
