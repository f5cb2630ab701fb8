"""The `visa` back end on virtual sources, judged by the voltages that they hold."""

from contextlib import contextmanager

import numpy as np
import pytest
from instruments_bench import SHORT_TIMEOUT, Tap, visa_bench

from dmactl.control.connections import Connections
from dmactl.drivers.sources.visa_array import VisaArray
from dmactl.drivers.sources.visa_source import BiasSource
from dmactl.equipment.array import open_array
from dmactl.equipment.clock import VirtualClock
from dmactl.errors import EquipmentError, StateUnknownError
from dmactl.readers.settings_file import load_bench
from dmactl.settings.backends import find_backend
from dmactl.settings.bench import change_bench
from dmactl.sims.virtual.bias_sources import VirtualQdac, serve_bias_sources
from dmactl.sims.virtual.scpi import ScpiInstrument, serve_lines
from dmactl.testing import ArrayContract


class TestVisaContract(ArrayContract):
    @pytest.fixture(
        params=[{}, {"array.elements": 2, "array.bias": {"bits": 12, "min": -30, "max": -1, "safe": -1}}],
        ids=["paper", "negative"],
    )
    def bench(self, request):
        bench = load_bench(None, request.param)
        with serve_bias_sources(bench) as served:
            yield change_bench(bench, served.overrides)


@contextmanager
def two_sources(**keys):
    """A 2×2 array at 1 V, with one microstrip on channels 1 and 2 of each source."""
    taps = [Tap(VirtualQdac(1.0)), Tap(VirtualQdac(1.0))]
    with serve_lines(taps[0]) as first, serve_lines(taps[1]) as second:
        sources = [{"address": address, "profile": "qdac2", "channels": "1-2"} for address in (first, second)]
        yield visa_bench(sources, (2, 2), **keys), taps


def volts(taps):
    return [tap.instrument.volts[:2].round(4).tolist() for tap in taps]


def settings_of(tap, channel):
    return [float(line.split()[1]) for line in tap.commands if line.startswith(f"sour{channel}:volt ")]


def test_each_element_reaches_its_own_channel_through_its_amplifier():
    first, second = VirtualQdac(), VirtualQdac()
    with serve_lines(first.respond) as plain, serve_lines(second.respond) as amplified:
        sources = [
            {"address": plain, "profile": "qdac2", "channels": "24-23, 5", "drives": [1, 3, 0]},
            {"address": amplified, "profile": "qdac2", "channels": [7], "drives": 2, "gain": -2, "offset": "1 V"},
        ]
        with open_array(visa_bench(sources, (2, 2))) as array:
            array.apply([[1, 2], [7, 4]])
            assert array.read().tolist() == [[1, 2], [7, 4]]
    assert {n + 1: round(v, 4) for n, v in enumerate(first.volts) if v} == {5: 1, 24: 2, 23: 4}
    assert {n + 1: round(v, 4) for n, v in enumerate(second.volts) if v} == {7: -3}


def test_the_top_code_is_the_top_of_the_range_and_the_twin_sees_it():
    bench = load_bench(None, {"array.microstrips": 1, "array.elements": 2, "array.bias": {"bits": 12, "max": 10}})
    with serve_bias_sources(bench) as served, open_array(change_bench(bench, served.overrides)) as array:
        array.apply([[4095, 0]])
        assert served.instruments[0].volts[:2].tolist() == [10, 0]
        assert served.codes().tolist() == [[4095, 0]]
        assert array.describe().simulated


def test_the_preview_is_what_is_sent():
    with two_sources() as (bench, taps), open_array(bench) as array:
        codes = array.apply([[1, 2], [3, 7]])
    sent = ["".join(f"{line}\n" for line in tap.commands).encode() for tap in taps]
    assert find_backend("array", "visa").preview(bench, codes) == sent


@pytest.mark.parametrize(
    ("misbehave", "message"),
    [
        (lambda source: source.errors.append('-240,"Hardware error"'), "while setting its outputs: -240"),
        (lambda source: None, r"channel 2 .*\(microstrip 1, element 1\) reads back 1\S* V, not 5 V"),
    ],
    ids=["reported", "ignored"],
)
def test_a_partial_write_is_rolled_back(misbehave, message):
    with two_sources() as (bench, taps), open_array(bench) as array:
        taps[1].instead["sour2:volt 5"] = [lambda: misbehave(taps[1].instrument)]
        with pytest.raises(EquipmentError, match=f"{message}.*back at its previous bias") as caught:
            array.apply([[2, 3], [4, 5]])
        assert not isinstance(caught.value, StateUnknownError)
        assert settings_of(taps[0], 1)[0] == 2
        assert volts(taps) == [[1, 1], [1, 1]]
        array.apply([[2, 3], [4, 5]])
        assert volts(taps) == [[2, 3], [4, 5]]


def test_a_source_lost_in_mid_write_leaves_the_state_unknown_and_the_others_as_they_were():
    with two_sources() as (bench, taps), open_array(bench) as array:
        taps[1].instead["sour2:volt 5"] = [lambda: setattr(taps[1], "dead", True)]
        with pytest.raises(StateUnknownError, match=r"state is unknown.*dmactl safe"):
            array.apply([[2, 3], [4, 5]])
    assert volts(taps) == [[1, 1], [4, 1]]


def test_ctrl_c_in_mid_write_rolls_back(monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    with two_sources() as (bench, taps), open_array(bench) as array:
        monkeypatch.setattr(BiasSource, "confirm", interrupt)
        with pytest.raises(KeyboardInterrupt):
            array.apply([[2, 3], [4, 5]])
    assert settings_of(taps[1], 2) == pytest.approx([5, 1], abs=1e-4)


def test_old_errors_and_a_sweeping_channel_do_not_fail_a_write():
    with two_sources() as (bench, taps), open_array(bench) as array:
        array.apply([[1, 1], [1, 1]])
        taps[0].instrument.respond("nonsense from another program")
        taps[0].instrument.respond("sour1:volt:mode swe")
        array.apply([[2, 3], [4, 5]])
    assert volts(taps) == [[2, 3], [4, 5]]


def test_ramps_start_from_the_real_voltage_and_keep_to_the_slew_limit():
    clock = VirtualClock()
    with two_sources(slew={"step": "1.5 V", "every": "1 s"}) as (bench, taps), VisaArray(bench, clock) as array:
        array.read()
        taps[0].instrument.volts[0] = 7  # turned by hand since
        array.apply([[1, 3], [1, 1]])
        assert settings_of(taps[0], 1) == [5.5, 4, 2.5, 1]
        assert settings_of(taps[0], 2) == [1.5, 2, 2.5, 3]
        assert clock.now() == 3
        array.apply([[2, 3], [1, 1]])
        assert clock.now() == 4


@pytest.mark.parametrize(
    ("stray", "message"),
    [(2.4, r"at 2.4 V, between codes 2 \(2 V\) and 3 \(3 V\)"), (9.5, "at 9.5 V, outside"), (-0.2, "outside")],
)
def test_a_stray_voltage_is_not_rounded_and_can_be_parked(stray, message):
    with two_sources(slew={"step": 2, "every": 0}) as (bench, taps), open_array(bench) as array:
        taps[1].instrument.volts[0] = stray
        with pytest.raises(EquipmentError, match=rf"microstrip 1, element 0\) is .*{message}.*dmactl safe"):
            array.read()
        assert array.safe().tolist() == array.read().tolist() == [[0, 0], [0, 0]]
    assert volts(taps) == [[0, 0], [0, 0]]
    assert abs(np.diff([stray, *settings_of(taps[1], 1)])).max() <= 2


def test_a_push_starts_from_between_codes_but_not_from_outside_the_range():
    with two_sources() as (bench, taps), open_array(bench) as array:
        taps[1].instrument.volts[0] = 9.5
        with pytest.raises(EquipmentError, match="outside"):
            array.apply([[2, 3], [4, 5]])
        assert taps[0].commands == taps[1].commands == []
        taps[1].instrument.volts[0] = 2.4
        array.apply([[2, 3], [4, 5]])
    assert volts(taps) == [[2, 3], [4, 5]]


def test_safe_ramps_down_from_beyond_the_profiles_limits():
    with two_sources(slew={"step": 0.25, "every": 0}) as (bench, taps), open_array(bench) as array:
        taps[0].instrument.volts[0] = 10.3
        array.safe()
    assert settings_of(taps[0], 1)[0] == 9.75
    assert volts(taps) == [[0, 0], [0, 0]]


def test_safe_ramps_all_sources_together():
    clock = VirtualClock()
    with two_sources(slew={"step": 0.25, "every": "1 s"}) as (bench, taps), VisaArray(bench, clock) as array:
        array.safe()
    assert (clock.now(), volts(taps)) == (3, [[0, 0], [0, 0]])


def test_safe_parks_the_sources_that_answer():
    with two_sources() as (bench, taps):
        taps[0].dead = True
        with open_array(bench) as array, pytest.raises(StateUnknownError, match="1 of 2 bias sources"):
            array.safe()
    assert volts(taps) == [[1, 1], [0, 0]]


@pytest.mark.slow
def test_a_run_that_gives_up_parks_the_sources_that_answer():
    with two_sources() as (bench, taps), Connections(bench, seed=0) as connections:
        assert connections.hold(np.full((2, 2), 3))
        taps[0].dead = True
        connections.disconnect()
        assert not connections.park()
    assert volts(taps) == [[3, 3], [0, 0]]


def test_the_range_is_read_from_the_instrument_on_each_connection_and_never_changed():
    with two_sources() as (bench, taps), open_array(bench) as array:
        array.read()
        array.close()
        taps[1].instrument.ranges[1] = "LOW"
        with pytest.raises(EquipmentError, match=r"'low' range, channel 2 .* gives -2 to 2 V, but .* needs 0 to 7 V"):
            array.apply([[1, 1], [1, 1]])
        assert taps[0].commands == taps[1].commands == []
        array.safe()
    assert taps[1].instrument.ranges[1] == "LOW"
    assert volts(taps) == [[0, 0], [0, 0]]


@pytest.mark.slow
def test_a_supply_at_its_current_limit_is_named():
    replies = {r"OUTP\? .*": lambda: "ON", r"VOLT\? .*": lambda: "5", r"MEAS:VOLT\? .*": lambda: "0.7"}
    with serve_lines(ScpiInstrument("Keysight,E36312A,1,2.1", replies).respond) as address:
        bench = visa_bench([{"address": address, "profile": "e36312a", "channels": 2}], (1, 1), timeout="0.7 s")
        with open_array(bench) as array, pytest.raises(EquipmentError, match=r"set to 5 V but measures 0\.7 V"):
            array.read()


@pytest.mark.parametrize("slew", [None, {"step": 3, "every": 0}], ids=["alone", "beside our ramp"])
@pytest.mark.slow
def test_a_source_that_slews_by_itself_is_waited_for_beyond_the_timeout(slew):
    source = VirtualQdac(slew_rate=8)
    with serve_lines(source.respond) as address:
        sources = [{"address": address, "profile": "qdac2", "channels": "1-2"}]
        with open_array(visa_bench(sources, slew=slew, timeout=SHORT_TIMEOUT)) as array:
            array.apply([[7, 1]])
            assert source.volts[:2] == pytest.approx([7, 1], abs=1e-4)
            array.safe()
    assert source.volts[:2] == pytest.approx([0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("amplifier", "top", "ends"),
    [({}, 10, [0, 9.996]), ({"offset": 10}, 20, [-9.996, 9.996]), ({"gain": -2}, 20, [0, -9.996])],
)
def test_a_calibrated_limit_just_short_of_the_range_still_gives_the_end_codes(amplifier, top, ends):
    source = VirtualQdac(shortfall=0.004)
    with serve_lines(source.respond) as address:
        sources = [{"address": address, "profile": "qdac2", "channels": "1-2", **amplifier}]
        bench = visa_bench(sources, bias={"bits": 8, "max": top})
        with open_array(bench) as array:
            array.apply([[0, 255]])
            assert array.read().tolist() == [[0, 255]]
            assert source.volts[:2] == pytest.approx(ends, abs=1e-4)
        with open_array(bench) as array:
            array.safe()
    assert source.volts[:2] == pytest.approx(2 * ends[:1], abs=1e-4)


def test_a_calibrated_limit_that_loses_codes_is_refused_with_the_range_to_use():
    with serve_lines(VirtualQdac(shortfall=0.004).respond) as address:
        bench = visa_bench([{"address": address, "profile": "qdac2", "channels": "1-2"}], bias={"bits": 12, "max": 10})
        with open_array(bench) as array, pytest.raises(EquipmentError, match=r"within -9\.996 to 9\.996 V"):
            array.apply([[0, 1]])


def test_the_commands_work_over_visa(cli, tmp_path):
    np.savez(tmp_path / "design.npz", codes=[[2, 3], [4, 5]])
    with two_sources() as (bench, taps):
        (tmp_path / "bench.yaml").write_text(bench.model_dump_json(), encoding="utf-8")
        taps[0].instrument.volts[0] = 8.2
        assert "dmactl safe" in cli("read", status=1).stderr
        cli("safe")
        cli("push", "design.npz")
    assert volts(taps) == [[2, 3], [4, 5]]
