"""Kill a run at random moments, and check each time that nothing recorded was lost, changed or left unreadable.

python benchmarks/kills.py [--kills 50] [--sounding always]
"""

import argparse
import hashlib
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import dmactl

KEYS = ["array.microstrips=2", "array.elements=4", "link.users=2", "link.antennas=2", "sounder.captures=40"]
# With users who often jump, many cycles rewrite design.npz too, so that more kills fall inside a write.
KEYS += ["schedule.every=0s", "schedule.keep_captures=5", "twin.jump_every=2s", "schedule.probe_share=10%"]


def fingerprints(folder: Path) -> list[str]:
    """One for each recorded cycle, with its design. Opens every file in the folder on the way."""
    if not (folder / "run.sqlite").exists():
        return []
    with closing(sqlite3.connect(f"file:{folder / 'run.sqlite'}?mode=ro", uri=True)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = database.execute('SELECT * FROM cycles LEFT JOIN designs ON cycle = "index" ORDER BY 1').fetchall()
    assert [cycle.index for cycle in dmactl.load_run(folder).cycles] == list(range(len(rows)))
    if (folder / "design.npz").exists():
        with np.load(folder / "design.npz") as design:
            assert dict(design)["codes"].shape == (2, 4)
    if (folder / "report.html").exists():
        assert (folder / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>")
    return [hashlib.sha256(repr(row).encode()).hexdigest() for row in rows]


def kill_once(command: list[str], rng: random.Random, start_up_s: float | None) -> int:
    """Kill during start-up, or else once cycles are flowing. Returns how many cycles the run had announced."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        printed = "" if start_up_s else process.stdout.readline()
        time.sleep(rng.uniform(0, start_up_s or 0.5))
        assert process.poll() is None, "the run ended by itself"
        process.kill()
        printed += process.stdout.read()
    indices = [int(line.split()[0]) for line in printed.splitlines() if line.lstrip()[:1].isdigit()]
    return max(indices, default=-1) + 1


def decisions(run: dmactl.Run) -> list[tuple]:
    return [(cycle.state, cycle.full_sounding, cycle.measured_ee, cycle.true_ee) for cycle in run.cycles]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--sounding", choices=["adaptive", "always"], default="adaptive")
    arguments, rng = parser.parse_args(), random.Random(0)
    kills, keys = arguments.kills, [*KEYS, f"schedule.sounding={arguments.sounding}"]
    with tempfile.TemporaryDirectory() as scratch:
        folder, recorded = Path(scratch, "run"), []
        command = [sys.executable, "-m", "dmactl", "run", f"--out={folder}", *(f"--set={key}" for key in keys)]
        for kill in range(kills):
            announced = kill_once(command, rng, 2.0 if kill % 4 == 0 else None)
            before, recorded = recorded, fingerprints(folder)
            assert recorded[: len(before)] == before, f"kill {kill} lost or changed a cycle"
            assert len(recorded) >= announced, f"kill {kill} lost a cycle that had been announced"
        subprocess.run([*command, f"--cycles={len(recorded) + 2}"], check=True, stdout=subprocess.DEVNULL)
        assert fingerprints(folder)[:-2] == recorded
        assert np.array_equal(np.load(folder / "design.npz")["codes"], dmactl.load_run(folder).design().codes)
        assert not list(folder.glob(".*")), "a draft was left behind"
        bench = dmactl.load_bench(None, dict(key.split("=") for key in keys))
        unbroken = dmactl.run(bench, cycles=len(recorded) + 2, out=Path(scratch, "unbroken"))
        assert decisions(dmactl.load_run(folder)) == decisions(unbroken), "the kills changed the run's course"
    print(f"{kills} kills, {len(recorded)} cycles: none lost or changed, and the run equals an unbroken one")


if __name__ == "__main__":
    main()
