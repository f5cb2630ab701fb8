"""`run` and `measure` from one number."""

import json
import math
import shlex
import subprocess
import sys

import numpy as np
import pytest
from one_number import FLAGS, SHAPE, Room, bench

import dmactl
from dmactl.sims.twin.array import SimArray


class Lab:
    """A modem that sees the simulated array's codes, which outlast a run as a board's do."""

    def __init__(self, monkeypatch):
        self.room, self.codes, self.count = Room(), np.eye(*SHAPE, dtype=int), 0
        monkeypatch.setattr(SimArray, "write_frame", lambda array, codes: setattr(self, "codes", codes))
        monkeypatch.setattr(SimArray, "read_frame", lambda array: self.codes)

    def __call__(self):
        self.count += 1
        return self.room.read(self.codes)


@pytest.fixture
def lab(monkeypatch):
    return Lab(monkeypatch)


@pytest.mark.slow
def test_a_run_tunes_watches_and_tunes_again_when_the_number_falls(lab, tmp_path):
    def move(cycle):
        assert lab.room.short_db(lab.codes) < 1.2
        lab.room = Room(5) if cycle.index == 1 else lab.room

    run = dmactl.run(bench(), cycles=3, out=tmp_path, source=lab, on_cycle=move)
    assert [cycle.state for cycle in run.cycles] == ["applied", "kept", "applied"]
    first, watching, again = (cycle.figures["readings"] for cycle in run.cycles)
    assert (first, watching) == (100, 5) and again <= 100 and lab.count == first + watching + again
    assert np.array_equal(np.load(tmp_path / "design.npz")["codes"], lab.codes)
    assert run.cycles[0].measured_ee is None and len(run.readings(0)["level_db"]) == 100
    assert "Gain against readings" in (tmp_path / "report.html").read_text("utf-8")


def test_the_pattern_found_stays_if_it_is_the_better(lab, tmp_path):
    lab.codes = lab.room.best.astype(int)
    run = dmactl.run(bench({"sounder.captures": 30}), cycles=1, out=tmp_path, source=lab)
    assert run.cycles[0].state == "kept"
    assert np.array_equal(np.load(tmp_path / "design.npz")["codes"], lab.room.best)
    assert np.array_equal(lab.codes, lab.room.best)


KILLED = """
import os, sys, dmactl, one_number
values = iter(range(1000))
def source():
    if (count := next(values)) == 20:
        os._exit(9)
    return -70 + count * 7 % 13
dmactl.run(one_number.bench({"sounder.captures": 40, "sounder.lag": "0 s"}), cycles=1, out=sys.argv[1], source=source)
"""


@pytest.mark.slow
def test_a_kill_loses_no_reading(lab, tmp_path, root):
    done = subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=root / "tests/support", check=False)
    assert done.returncode == 9
    run = dmactl.run(bench({"sounder.captures": 40, "sounder.lag": "0 s"}), cycles=1, out=tmp_path, source=lab)
    assert run.readings(0)["level_db"][:20].tolist() == [-70 + count * 7 % 13 for count in range(20)]
    assert lab.count == 20


@pytest.mark.parametrize(
    ("said", "message"),
    [(None, "no number 12 times running"), ("BUSY", "'BUSY', and not a number in dBm"), (-70, "never moves")],
)
def test_a_useless_source_is_named_and_changes_nothing(lab, tmp_path, monkeypatch, said, message):
    monkeypatch.setattr("dmactl.measuring.levels.LevelReader.wait", lambda reader, seconds: None)
    with pytest.raises(dmactl.DmactlError, match=message):
        dmactl.run(bench(), cycles=1, out=tmp_path, source=lambda: said)
    assert np.array_equal(lab.codes, np.eye(*SHAPE)) and not (tmp_path / "design.npz").exists()


@pytest.mark.slow
def test_a_source_that_dies_is_taken_up_where_it_did(lab, tmp_path):
    calls = iter(range(1000))
    run = dmactl.run(bench(), cycles=2, out=tmp_path, source=lambda: None if 50 <= next(calls) < 90 else lab())
    assert [cycle.state for cycle in run.cycles] == ["failed", "applied"]
    assert lab.count == 100


@pytest.mark.parametrize(("unit", "number"), [("dB SNR", 10 * math.log10(15)), ("Mbit/s", 40)])
def test_ee_follows_from_an_snr_or_a_rate_of_one_user(unit, number):
    watts = 10 + 1 + 0.1 + 10**-1.5 / 0.3  # the station, an RF chain, the user's circuit and its amplifier
    (design,) = dmactl.measure(bench({"sounder.unit": unit}), source=lambda: number).designs
    assert design.measured_ee == pytest.approx(40 / watts) and design.user_rates == pytest.approx((40,))
    several = dmactl.measure(bench({"sounder.unit": unit, "link.users": 2}), source=lambda: number)
    assert several.designs[0].measured_ee is None and "2 users" in several.ee_method


def test_measure_compares_designs_in_turns(lab, tmp_path):
    for name, codes in {"best": lab.room.best.astype(int), "all": np.ones(SHAPE, int)}.items():
        np.savez(tmp_path / name, codes=codes)
    (pair,) = dmactl.measure(bench(), [tmp_path / "best.npz", tmp_path / "all.npz"], source=lab).comparisons
    assert pair.significant and abs(pair.difference_db + lab.room.short_db(np.ones(SHAPE))) < 3 * pair.error_db
    assert np.array_equal(lab.codes, np.eye(*SHAPE))


@pytest.mark.parametrize(("goal", "best"), [("maximise", 0), ("minimise", 1)])
def test_the_best_design_follows_the_goal(lab, goal, best):
    designs = [lab.room.best.astype(int), np.ones(SHAPE, int)]
    assert dmactl.measure(bench({"sounder.goal": goal}), designs, source=lab).best == best


@pytest.mark.slow
def test_a_person_may_slip_stop_and_go_on(cli, tmp_path):
    command = "run", "--ask", "--cycles", "1", "--out", "r", "--json", *FLAGS
    typed = [f"-{60 + count * 7 % 13},5" for count in range(39)]
    assert "That is no number" in cli(*command, input="\n".join([*typed[:9], "oops", "-", typed[9], ""])).stderr
    (cycle,) = json.loads(cli(*command, input="\n".join([*typed[10:], ""])).stdout)["cycles"]
    db = dmactl.load_run(tmp_path / "r").readings(0)["level_db"]
    assert cycle["figures"]["readings"] == 40 and db[0] == -60.5 and np.isnan(db[9])


def test_a_program_on_the_command_line(cli):
    program = shlex.join([sys.executable, "-S", "-c", "print('-61.5 dBm')"])
    done = cli("measure", "--program", program, "--captures", "2", "--json", "--set", "sounder.timeout=60s")
    assert json.loads(done.stdout)["designs"][0]["level_db"] == -61.5
    assert "there is no program 'no-such-one'" in cli("run", "--program", "no-such-one", status=2).stderr


@pytest.mark.slow
def test_the_twin_offers_a_source(cli):
    done = cli("run", "--cycles", "1", "--captures", "80", *FLAGS)
    assert "dB over the pattern found" in done.stdout and "Simulated: array and sounder" in done.stdout
