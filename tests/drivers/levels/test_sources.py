"""Each source of one number, through real sockets, files and processes."""

import json
import sys
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st
from one_number import SHAPE, bench
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

import dmactl
from dmactl.drivers import Program, level_of
from dmactl.equipment import NoReadingError
from dmactl.sims.virtual.scpi import serve_lines


@contextmanager
def opened(**keys):
    settings = bench({f"sounder.{key}": value for key, value in keys.items()})
    with dmactl.open_array(settings) as array, dmactl.open_sounder(settings, array) as sounder:
        yield sounder


@pytest.mark.parametrize(
    ("said", "keys", "db"),
    [
        ("-6.75E+01\r\n", {}, -67.5),
        ("−67 dBm", {}, -67),
        (np.float32(-3), {}, -3),
        ("2e-6", {"unit": "W"}, -26.99),
        ("10 Mbps", {"unit": "Mbit/s"}, 0),  # 1 bit/s/Hz
        ("12 dB", {"unit": "snr"}, 12),
        ("+CSQ: 15,99", {"match": r"CSQ: (\d+)"}, 15),
        ('{"a": [{"rsrp": "-90"}]}', {"field": "rsrp"}, -90),
    ],
)
def test_numbers_as_sources_write_them(said, keys, db):
    assert level_of(said, bench({f"sounder.{k}": v for k, v in keys.items()})) == pytest.approx(db, abs=0.01)


@pytest.mark.parametrize("said", ["ERROR 5", "", "nan", "9.91E37", "-999", "3 mW", "-67,5", "99", None, True, 10**400])
def test_anything_else_is_unknown_and_never_zero(said):
    with pytest.raises(NoReadingError):
        level_of(said, bench({"sounder.unknown": [99]}))


@given(st.sampled_from(["dBm", "W", "mW", "bit/s", "Mbit/s"]), st.floats(-60, 60))
def test_units_convert_both_ways(unit, db):
    settings = dmactl.settings.LevelSettings(unit=unit)
    assert settings.level_db(settings.number(db, 1e7), 1e7) == pytest.approx(db, abs=1e-6)


def test_a_query_sends_nothing_else_and_outlives_a_silence():
    heard, replies = [], iter(["-61", None, "-62"])
    with serve_lines(lambda line: heard.append(line) or next(replies)) as address:
        port = address.split("::")[2]
        with opened(address=f"tcp://127.0.0.1:{port}", query="RSSI?", timeout="0.5 s") as sounder:
            assert sounder.describe().identity and sounder.level(0) == -61
            with pytest.raises(NoReadingError, match=r"silent for 0\.5 s after `RSSI\?`"):
                sounder.level(1)
            assert sounder.level(2) == -62
    assert heard == ["RSSI?"] * 3


def report(snr):
    return {"cells": [{"ue_list": [{"rnti": 70, "snr_db": 1}, {"rnti": 71, "snr_db": snr}]}]}


@contextmanager
def repeating(action):
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.005):
            action()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.slow
def test_a_growing_file_gives_only_new_reports(tmp_path, indent):
    path = tmp_path / "report.json"
    keys = {"file": path, "field": "snr_db", "where": {"rnti": 71}}

    def append(text):
        with path.open("a", newline="\r\n") as file:
            file.write(text)

    append(json.dumps(report(-5)) + '\n{"cut off": [\n')
    with opened(**keys, timeout="0.05 s") as sounder, pytest.raises(NoReadingError, match="was silent"):
        sounder.level(0)
    with opened(**keys) as sounder:
        append(json.dumps(report(-6)) + "\nrestarting\n")
        with repeating(lambda: append(json.dumps(report(12), indent=indent) + "\n")):
            assert [sounder.level(index) for index in range(3)] == [12] * 3
            with opened(file=path, field="snr_db") as both, pytest.raises(dmactl.InputError, match="2 times"):
                both.level(0)
            with opened(file=path, field="snr", timeout="0.5 s") as typo, pytest.raises(NoReadingError, match="snr_db"):
                typo.level(0)


def test_a_websocket_is_subscribed_to():
    def handle(client):
        if json.loads(client.recv()) == {"cmd": "metrics_subscribe"}:
            with suppress(ConnectionClosed):
                while True:
                    client.send('{"cmd": "metrics_subscribe"}')
                    client.send(json.dumps(report(17.5), indent=2))
                    with suppress(TimeoutError):
                        client.recv(0.005)

    with serve(handle, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with opened(address=f"ws://127.0.0.1:{server.socket.getsockname()[1]}", field="ue_list.1.snr_db") as sounder:
            assert [sounder.level(index) for index in range(2)] == [17.5] * 2


def test_s21_agrees_with_the_analysers_own_sweep():
    settings = bench({"sounder.backend": "sim"})
    with dmactl.emulate(settings, vna=True) as served:
        document = served.bench.model_dump(mode="json") | {"sounder": {"backend": "power", "s21": True, "unit": "dB"}}
        reached = dmactl.Bench.model_validate(document)
        with dmactl.open_array(reached) as array:
            array.apply(np.eye(*SHAPE))
            with dmactl.drivers.open_vna(reached) as vna:
                sweep = vna.sweep()
            with dmactl.open_sounder(reached, array) as sounder:
                assert sounder.level(0) == pytest.approx(20 * np.log10(abs(sweep[len(sweep) // 2])), abs=0.5)


def test_a_program_gets_no_shell_and_no_bench_names_one():
    echo = [sys.executable, "-S", "-c", "import sys; print(sys.argv[1])", "$HOME; *"]
    assert Program(echo, 60)().strip() == b"$HOME; *"
    with pytest.raises(NoReadingError, match=r"status 1\. no modem"):
        Program([sys.executable, "-S", "-c", "raise SystemExit('no modem')"], 60)()
    with pytest.raises(dmactl.InputError, match="unknown key 'program'"):
        bench({"sounder.program": "true"})
