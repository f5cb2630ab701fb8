import csv

import numpy as np
import pytest
from small_bench import SMALL_FLAGS, small_bench

import dmactl
from dmactl.cli.measure_sweep import parse_sweep

BRIGHT = np.array([[40, 60, 30, 50], [55, 35, 45, 65]])


def test_a_scaled_point_is_what_a_bench_at_that_power_measures():
    swept = dmactl.measure_sweep(small_bench(), BRIGHT, sweep=("link.max_power", [5, 15], "dBm"), captures=40)
    assert [point.basis for point in swept.points] == ["scaled", "measured"]
    for point in swept.points:
        bench = small_bench({"link.max_power": f"{point.value} dBm"})
        (alone,) = dmactl.measure(bench, BRIGHT, captures=40).designs
        assert (point.ee, point.standard_error) == pytest.approx((alone.measured_ee, alone.standard_error))


@pytest.mark.slow
def test_baselines_give_a_table_and_a_plot(cli, tmp_path):
    cli("measure", *SMALL_FLAGS, "--sweep", "link.max_power=5:15:10dBm", "--baselines", "--captures", 60)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["design"] for row in rows[::2]] == ["dmactl", "paper", "steered", "uniform", "random"]
    assert [row["basis"] for row in rows[4:]] == ["scaled", "measured"] * 3
    ee = {row["design"]: row for row in rows[1::2]}
    assert float(ee["dmactl"]["low"]) > max(float(ee[name]["high"]) for name in ("uniform", "random"))
    assert all(float(row["low"]) < float(row["ee"]) < float(row["high"]) for row in rows)
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "swept"),
    [
        ({"link.direction": "downlink", "array.feed": "combined", "link.users": 1}, "link.station_power"),
        ({"link.subbands": 8, "link.bandwidth": "40 MHz", "link.receiver": "lmmse"}, "link.max_power"),
    ],
)
def test_baselines_on_other_links(keys, swept):
    found = dmactl.measure_sweep(small_bench(keys), sweep=(swept, [0, 20], "dBm"), baselines=True, captures=24)
    ee = {(point.design, point.value): point.ee for point in found.points}
    assert ee["dmactl", 20] > ee["dmactl", 0] > ee["random", 0] > 0


def test_typed_sweeps():
    assert parse_sweep("link.max_power=-10:0:5dBm") == ("link.max_power", [-10, -5, 0], "dBm")
    assert parse_sweep("link.max_power = 1e1 mW, 20 mW") == ("link.max_power", [10, 20], "mW")
    assert parse_sweep("power.amplifier_efficiency=0.2,0.4") == ("power.amplifier_efficiency", [0.2, 0.4], "")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--sweep", "link.max_power=0:10:5"), "needs a unit"),
        (("--sweep", "link.max_power=0dBm,1W"), "in one unit"),
        (("--sweep", "link.max_power=0:10:4dBm"), "do not end at 10"),
        (("--sweep", "link.bandwidth=1,2MHz"), "cannot tell"),
        (("--sweep", "link.station_power=0,10dBm"), "link.max_power"),
        (("--sweep", "link.max_power=0:100:1dBm"), "Give 1 to 41"),
        (("--baselines", "--out", "notes.csv"), "so it is kept"),
        (("--baselines", "--out", "sweep.npz"), "must end in .csv"),
        (("--out", "sweep.csv"), "--sweep or --baselines"),
    ],
)
def test_refusals(cli, tmp_path, flags, words):
    (tmp_path / "notes.csv").write_text("date,remark\n")
    assert words in " ".join(cli("measure", *SMALL_FLAGS, *flags, status=2).stderr.split())
    assert [path.name for path in tmp_path.glob("*.csv")] == ["notes.csv"]
