"""show, on every kind of file and without the bench that made it."""

import json
import shutil

import numpy as np
import pytest
from small_bench import small_bench

import dmactl
from dmactl import show, steer
from dmactl.sims.twin import twin_hardware
from dmactl.store.stored import write_calibration, write_statistics


@pytest.fixture
def released(root, tmp_path):
    return shutil.copytree(root / "tests/formats/version_1", tmp_path / "released")


@pytest.mark.parametrize(
    ("name", "kind", "facts"),
    [
        ("calibration.npz", "calibration", {"model": "table", "codes": 4, "volts": [0, 6]}),
        ("captures.npz", "captures", {"captures": 3, "elements": 2, "simulated": ["array", "sounder"]}),
        ("killed.npz.journal", "captures", {"captures": 2, "planned": 3}),
        ("statistics.npz", "statistics", {"users": 1, "elements": 2}),
        ("design.npz", "design", {"designs": 1, "elements": 2}),
        ("plan.npz", "plan", {"probe_patterns": 3, "pilot_symbols": 32}),
        ("steps.npz", "steps", {"steps": 65}),
        ("cal.sweeps.sqlite", "sweeps", {"frequencies": 11, "volts": [0, 20]}),
        (".", "run", {"cycles": 2, "applied": 1, "newest_predicted_ee": 0.08115308042432937}),
        ("bench.yaml", "bench", {"bits": 2, "users": 1}),
    ],
)
def test_each_released_file_is_summarised_drawn_and_left_as_it_was(released, name, kind, facts):
    before = {path: path.read_bytes() for path in released.iterdir()}
    summary = show(released / name, dmactl.load_bench(released / "bench.yaml") if kind == "statistics" else None)
    assert (summary.kind, {key: summary.facts[key] for key in facts}) == (kind, facts)
    assert json.loads(json.dumps(summary.facts, allow_nan=False)) == summary.facts
    assert summary.figure.read_bytes().startswith(b"\x89PNG")
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_a_designs_beams_peak_where_its_weights_point(tmp_path, cli):
    array = small_bench({"array.elements": 8}).array
    weights = array.geometry.steering(np.radians([-20, 35]), 0)[:, :8].conj()
    dmactl.write_design(tmp_path / "d$^.mat", dmactl.Design(weights, np.full((1, 1, 1), 0.1)), array)
    result = json.loads(cli("show", "d$^.mat", "--figure=d.svg", "--json").stdout)
    assert (result["microstrips_peak_azimuth_deg"], result["users_power_dbm"]) == ([-20, 35], [20])
    assert "Azimuth" in (tmp_path / "d.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_coupled_designs_beam_needs_its_calibration(tmp_path):
    changes = {"twin.model": "coupled", "array.microstrips": 1, "array.elements": 8, "array.element_spacing": 0.3}
    write_calibration(tmp_path / "cal.npz", twin_hardware(small_bench(changes)).table())
    bench = small_bench(changes | {"calibration": tmp_path / "cal.npz"})
    beam = steer(bench, tmp_path / "beam.npz", azimuth_deg=-15)
    assert show(tmp_path / "beam.npz", bench).facts["gain_db"] == pytest.approx(beam.quality.gain_db)
    with pytest.warns(dmactl.DmactlWarning, match="leave out any mutual coupling"):
        assert show(tmp_path / "beam.npz", figure=False).facts["spacings"] == [0.3, 0.2]
    assert show(tmp_path / "cal.npz", figure=False).facts["model"] == "coupled"


def test_captures_are_printed_with_their_noise_taken_off(tmp_path, cli):
    outputs = np.full((3, 1, 1, 1), np.sqrt(1.1e-12))
    np.savez(tmp_path / "c.npz", captures=outputs, probes=np.ones((3, 1, 2)), noise_variance=np.full((3, 1), 1e-13))
    lines = [" ".join(line.split()) for line in cli("show", "c.npz", "--no-figure").stdout.splitlines()]
    assert {"users' gain (dB) -120", "outputs' SNR (dB) 10"} <= set(lines)
    assert [path.name for path in tmp_path.iterdir()] == ["c.npz"]


def test_statistics_of_an_unknown_layout_get_no_misleading_figure(tmp_path):
    gains = np.array([[[8e-9], [1.5e-9], [0.5e-9]]]) * 3
    write_statistics(tmp_path / "csi.npz", dmactl.Statistics(np.eye(3)[None], np.ones((1, 1, 1)), gains))
    with pytest.warns(dmactl.DmactlWarning, match="how its 3 elements are laid out"):
        summary = show(tmp_path / "csi.npz")
    assert (summary.figure, summary.facts["users_gain_db"], summary.facts["modes_for_90_percent"]) == (None, [-80], [2])


def measure(trial, x):
    return {"ee": x}


def test_a_study_shows_its_own_figure(tmp_path):
    study = dmactl.Study("mine", "Mine", dmactl.grid(x=[1, 2]), measure, (dmactl.Panel("x", "X"),))
    dmactl.run_study(study, tmp_path / "s", drops=1, jobs=1)
    summary = show(tmp_path / "s/results.csv")
    assert (summary.kind, summary.facts["rows"], summary.figure) == ("study", 2, tmp_path / "s/mine.png")
    assert summary.facts["failed_rows"] == 0
    assert show(tmp_path / "s", figure=tmp_path / "copy.pdf").figure.read_bytes().startswith(b"%PDF")


def test_other_files_are_named_and_no_figure_replaces_one(released):
    np.save(released / "channels.npy", np.ones((3, 2)))
    (released / "cut.npz").write_bytes((released / "design.npz").read_bytes()[:500])
    (released / "empty").mkdir()
    (released / "photo.png").write_bytes(b"\x89PNG")
    for name, message in {
        "channels.npy": "dmactl estimate",
        "cut.npz": "damaged",
        "stores.json": "nothing that dmactl can show",
        "empty": "holds no run",
        "absent": "does not exist",
    }.items():
        with pytest.raises(dmactl.InputError, match=message):
            show(released / name)
    with pytest.raises(dmactl.InputError, match="is kept"):
        show(released / "design.npz", figure=released / "photo.png")


def test_a_calibration_of_another_frequency_is_used_if_it_is_the_designs_and_otherwise_named(tmp_path):
    high = {"array.frequency": "5.8GHz"}
    write_calibration(tmp_path / "high.npz", twin_hardware(small_bench(high)).table())
    write_calibration(tmp_path / "low.npz", twin_hardware(small_bench()).table())
    design = tmp_path / "beam.npz"
    steer(small_bench(high | {"calibration": tmp_path / "high.npz"}), design, azimuth_deg=0, force=True)
    shown = show(design, small_bench({"calibration": tmp_path / "high.npz"}), figure=False)
    assert "high.npz" in shown.facts["beams_through"]
    with pytest.warns(dmactl.DmactlWarning) as caught:
        shown = show(design, small_bench({"calibration": tmp_path / "low.npz"}), figure=False)
    assert "low.npz is not used" in str(caught[0].message) and "made at 3.5 GHz" in str(caught[0].message)
    assert shown.facts["beams_through"] == "the file's weights"
