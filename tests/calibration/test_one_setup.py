"""A probe antenna or a cable that moves during a calibration never reaches its file."""

import numpy as np
import pytest
from calibration_rigs import bench_with

from dmactl.calibration import Station, begin_or_continue, campaign_settings, measure, open_sweeps
from dmactl.equipment import open_array
from dmactl.errors import DmactlWarning, EquipmentError
from dmactl.settings.bench import change_bench
from dmactl.sims import TwinAnalyser

BENCH = {"array.microstrips": 3, "array.elements": 4, "vna.points": 11}
NEARER, ACROSS, ALONG = {"vna.probe.distance": 0.986}, {"vna.probe.across": 0.1}, {"vna.probe.along": 0.1}


class Lab:
    """The twin behind a VNA. `script` says what happens after so many sweeps: new keys, or an interruption."""

    def __init__(self, folder, keys=BENCH, by_hand=False):
        self.bench, self.path, self.by_hand = bench_with(keys), folder / "sweeps", by_hand
        self.array, self.output, self.visits = open_array(self.bench), 0, []
        self.place({})
        self.frequencies_hz = self.vna.frequencies_hz

    def place(self, keys):
        self.vna = TwinAnalyser(change_bench(self.bench, keys), self.array, seed=len(self.visits))

    def connect(self, output):
        self.output = output
        self.visits.append(output)

    def sweep(self):
        self.vna.select(self.output)
        return self.vna.sweep()

    def measure(self, script=(), **options):
        script = dict(script)

        def progress(done, total):
            if (event := script.pop(done, None)) == "stop":
                raise KeyboardInterrupt
            if event is not None:
                self.place(event)

        with open_sweeps(self.path) as journal:
            settings = campaign_settings(self.bench, 4, 0) | {"frequencies_hz": self.frequencies_hz.tolist()}
            plan = begin_or_continue(journal, self.bench, settings, {}, restart=False)
            self.doubts = measure(
                Station(self.array, self, self.connect, self.by_hand), journal, plan, progress, **options
            )
            return journal.sweeps()

    def assert_all_of_now(self, sweeps):
        for patterns in (sweeps.training, sweeps.held_out):
            for codes, then in zip(patterns.codes[[0, -1]], patterns.s21[[0, -1]], strict=True):
                self.array.apply(codes)
                for self.output, s21 in enumerate(then):
                    assert np.linalg.norm(self.sweep() - s21) < 0.15 * np.linalg.norm(s21)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("at", [70, 92, 133])  # microstrip 0 takes 50 sweeps, and the others 42
def test_after_a_move_towards_the_array_the_earlier_microstrips_are_measured_again(tmp_path, at, by_hand):
    lab = Lab(tmp_path, by_hand=by_hand)
    with pytest.warns(DmactlWarning, match="microstrips 0, 1.* have changed"):
        lab.assert_all_of_now(lab.measure({at: NEARER}))


def test_so_they_are_after_an_interruption_at_a_boundary(tmp_path):
    lab = Lab(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        lab.measure({92: "stop"})
    lab.place(NEARER)
    with pytest.warns(DmactlWarning, match="microstrips 0, 1 have changed"):
        lab.assert_all_of_now(lab.measure())


@pytest.mark.filterwarnings("ignore::dmactl.DmactlWarning")
@pytest.mark.parametrize(("at", "move"), [(1, NEARER), (50, NEARER), (30, ACROSS), (100, ACROSS), (100, ALONG)])
def test_a_move_that_may_be_sideways_is_refused_until_it_is_undone(tmp_path, at, move):
    lab = Lab(tmp_path)
    for script in ({at: move}, {}):
        with pytest.raises(EquipmentError, match="a cable has moved"):
            lab.measure(script)
        assert np.array_equal(lab.array.read(), lab.bench.array.safe_codes)
    lab.place({})
    lab.assert_all_of_now(lab.measure())


def test_so_is_one_during_a_stop_inside_the_first_microstrip(tmp_path):
    lab = Lab(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        lab.measure({30: "stop"})
    lab.place(ACROSS)
    with pytest.raises(EquipmentError, match=r"a cable has moved.*correct vna\.probe and give --restart"):
        lab.measure()
    lab.place({})
    lab.assert_all_of_now(lab.measure())


def test_one_feed_is_measured_again_and_a_set_up_that_keeps_moving_is_refused(tmp_path):
    lab = Lab(tmp_path, BENCH | {"array.feed": "combined", "array.element": "switched", "array.bias.bits": 1})
    with pytest.warns(DmactlWarning, match="the array has changed"):
        lab.assert_all_of_now(lab.measure({40: NEARER}))
    lab.path.unlink()
    sweep, turns = lab.sweep, iter(range(10**6))
    lab.sweep = lambda: sweep() * np.exp(0.002j * next(turns))
    with pytest.warns(DmactlWarning), pytest.raises(EquipmentError, match=r"changed again.*--insist"):
        lab.measure()
    lab.measure(insist=True)
    assert "may join two set-ups" in lab.doubts[0]


def test_a_steady_set_up_costs_a_hand_one_more_move(tmp_path):
    lab = Lab(tmp_path, by_hand=True)
    lab.measure()
    assert lab.visits == [0, 1, 2, 0]
