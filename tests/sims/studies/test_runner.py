"""Continuing, refusing and reporting."""

import json
from dataclasses import replace

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench
from studies_examples import NOISE, PANELS, read_table

from dmactl.api.study import run_study
from dmactl.errors import DmactlWarning, InputError, warn
from dmactl.sims.channels.drop import draw_drop
from dmactl.sims.studies import runner
from dmactl.sims.studies.declaration import Panel, Study, grid
from dmactl.sims.studies.plots import draw_study, mean_and_band


@pytest.fixture
def run(tmp_path, monkeypatch):
    """run(study, folder, bench changes, **options). Saving figures is slow, and the built-in studies' tests do it."""
    monkeypatch.setattr(runner, "write_figure", lambda path, figure: path.touch())
    return lambda study=NOISE, folder="out", changes=None, **options: run_study(
        study, tmp_path / folder, small_bench(changes), **{"jobs": 1, **options}
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def save_channels(path, seed, count=120):
    rng = np.random.default_rng(seed)
    np.save(path, draw_drop(small_bench(), rng).snapshots(count, rng))
    return {"sounder.channels": str(path)}


def test_an_interrupted_study_continues_to_the_same_table(run, tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    (tmp_path / "out/points/drop0-point1.json").write_text('{"seed": ', encoding="utf-8")
    continued, unbroken = run(), run(folder="unbroken")
    assert (continued.reused, continued.measured) == (3, 3)
    assert continued.table.read_bytes() == unbroken.table.read_bytes()
    assert len({row["seed"] for row in unbroken.rows}) == len({row["ee"] for row in unbroken.rows}) == 6


def test_drops_can_be_added_and_asking_for_fewer_loses_none(run):
    first, more, fewer = run(), run(drops=4), run(drops=1)
    assert (more.reused, more.measured) == (6, 6)
    assert more.rows[:6] == first.rows
    assert (fewer.rows, fewer.measured) == (more.rows, 0)


def other_measure(trial, step):
    return {"ee": 1.0}


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"seed": 1}, "seed = 0, and now it is 1"),
        ({"quick": True}, "quick"),
        ({"changes": {"link.bandwidth": "20 MHz"}}, "link.bandwidth"),
        ({"study": replace(NOISE, name="other")}, "study"),
        ({"study": replace(NOISE, points=grid(step=[3, 2, 1]))}, "points"),
        ({"study": replace(NOISE, measure=other_measure)}, "measure"),
    ],
)
def test_other_settings_are_refused_until_the_user_says_overwrite(run, tmp_path, other, named):
    run()
    (tmp_path / "out/notes.txt").write_text("mine", encoding="utf-8")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"was begun with {named}.*--overwrite"):
        run(**other)
    assert contents(tmp_path) == before
    result = run(**other, overwrite=True)
    assert (result.reused, result.rows) == (0, run(folder="fresh", **other).rows)
    assert list(tmp_path.glob("out/*.png")) == [result.figures[0]]
    assert (tmp_path / "out/notes.txt").exists()


def test_editing_a_study_that_has_no_source_file_is_noticed(run):
    def typed(ee):
        return replace(NOISE, measure=eval(f"lambda trial, step: {{'ee': {ee}}}"))

    run(typed(1.0))
    assert run(typed(1.0)).measured == 0
    with pytest.raises(InputError, match="begun with measure"):
        run(typed(2.0))


def test_channels_count_by_their_content_and_equipment_does_not_count(run, tmp_path):
    run(changes=save_channels(tmp_path / "a.npy", 0))
    moved = save_channels(tmp_path / "moved.npy", 0) | {"array.backend": "serial", "array.port": str(tmp_path / "no")}
    assert run(changes=moved).measured == 0
    with pytest.raises(InputError, match="begun with channels"):
        run(changes=save_channels(tmp_path / "a.npy", 1))


def test_a_table_that_no_study_made_is_left_alone(run, tmp_path):
    (tmp_path / "results.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=r"results\.csv exists"):
        run(folder=".")
    with pytest.raises(InputError, match="cannot be used as a folder"):
        run(folder="results.csv")
    assert (tmp_path / "results.csv").read_text(encoding="utf-8") == "mine"


@pytest.mark.slow
def test_a_second_writer_is_turned_away(run, cli):
    def intrude(done, total):
        if done == 2:
            assert "another study is writing" in cli("study", "csi", "--out=out", "--overwrite", status=2).stderr

    assert run(progress=intrude).rows == run(folder="alone").rows


def test_a_failed_point_has_a_row_and_is_tried_again(run, tmp_path):
    results = {1: {"ee": 1.5}, 2: {"ee": float("nan")}, 3: {"se": 1}, 4: {"ee": np.ones(2)}, 5: None}

    def measure(trial, step):
        if step == 1:
            warn("=a doubt")
        return results[step]

    study = Study("faulty", "Faulty", grid(step=range(1, 7)), measure, PANELS, drops=1)
    with pytest.warns(DmactlWarning, match="1 of 6 points have a warning"):
        assert run(study).failed == 5
    table = read_table(tmp_path / "out")
    assert [(row["ee"], row["warning"]) for row in table] == [("1.5", "'=a doubt")] + [("", "")] * 5
    for row, cause in zip(table[1:], ["finite", "'ee'", "ndarray", "'ee'", "KeyError: 6"], strict=True):
        assert cause in row["error"]
    results.update(dict.fromkeys(range(2, 7), results[1]))
    with pytest.warns(DmactlWarning):
        again = run(study)
    assert (again.reused, again.measured, again.failed) == (1, 5, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"study": "architecture"}, "Did you mean 'architectures'"),
        ({"drops": 0}, "at least 1"),
        ({"drops": 10**9}, "at most 66666 drops"),
        ({"jobs": 0}, "--jobs"),
        ({"scheduler": ""}, "empty"),
        ({"study": replace(NOISE, points=[])}, "no points"),
        ({"study": replace(NOISE, points=grid(step=[1, 1]))}, "twice"),
        ({"study": replace(NOISE, points=grid(drop=[1]))}, "'drop'"),
        ({"study": "hardware", "changes": {"sounder.pilot_symbols": 3}}, "pilot_symbols is 3.* 4 user antennas"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
    assert not (tmp_path / "out").exists()


def test_a_short_file_is_refused_or_warned_of(run, tmp_path):
    with pytest.raises(InputError, match="at least 2"):
        run(changes=save_channels(tmp_path / "one.npy", 0, count=1))
    with pytest.warns(DmactlWarning, match="only 6 snapshots"):
        run(changes=save_channels(tmp_path / "six.npy", 0, count=6))


def test_bands_are_students_interval_for_drops_and_the_range_for_one_file():
    values = [1.0, 2.0, 3.0, 4.0, 10.0]  # standard error 1.581; t(4) = 2.776
    assert mean_and_band(values) == pytest.approx((4, 4 - 4.39, 4 + 4.39), abs=0.01)
    assert mean_and_band(values, from_file=True) == (4, 1, 10)


def test_the_figure_draws_the_means_and_owns_up_to_failures():
    rows = [{"step": step, "ee": ee, "kind": kind, "error": None} for step, ee, kind in
            [(2, 5, "a"), (1, 1, "a"), (1, 3, "a"), (2, 7, "a"), (1, 90, "b")]]  # fmt: skip
    rows.append({"step": 1, "ee": None, "kind": "a", "error": "broke"})
    study = replace(NOISE, panels=[Panel("step", "Step", where={"kind": "a"})])
    figure = draw_study(study, rows, drops=2, from_file=False, quick=False)
    assert [line.get_xydata().tolist() for line in figure.axes[0].lines] == [[[1, 2], [2, 6]]]
    assert "1 points failed" in figure.get_supxlabel()


def test_the_command_runs_a_plug_in_on_a_file_and_fails_if_a_point_does(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab.py").write_text(
        "from dmactl.sims.studies import Panel, Study, grid\n"
        "def measure(trial, users):\n"
        "    return {'ee': 1e12 * (abs(trial.changed({'link.users': users}).snapshots) ** 2).mean()}\n"
        "STUDY = Study('crowd', 'Crowd', grid(users=[2, 3]), measure, [Panel('users', 'Users')])\n",
        encoding="utf-8",
    )
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n", encoding="utf-8")
    (info / "entry_points.txt").write_text("[dmactl.studies]\ncrowd = lab:STUDY\n", encoding="utf-8")
    np.savez(tmp_path / "h.npz", other=np.ones(3), h=np.full((8, 2, 2, 120), 1j))
    reading = ["--channels=h.npz", "--variable=h", "--axes=MNUT", "--path-loss=110dB"]
    done = cli("study", "crowd", "--out=out", "--drops=1", "--jobs=1", "--json", *reading, *SMALL_FLAGS, status=1)
    answer = json.loads(done.stdout)
    assert (answer["measured"], answer["failed"]) == (1, 1)
    assert "built-in channel model" in answer["errors"][0]
    assert float(read_table(tmp_path / "out")[0]["ee"]) == pytest.approx(10)
