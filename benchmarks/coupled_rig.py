"""The whole path on the reference rig, a coupled board that shares no code with dmactl. It needs ../shared/rig.

    python benchmarks/coupled_rig.py [BOARD ...] [--keep DIR]

Each board is served on loopback, calibrated by plain `dmactl calibrate`, tuned for three cycles of `dmactl run`, and
scored by the rig's own program.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

RIG = Path(__file__).resolve().parents[2] / "shared" / "rig"


def trial(board: str, folder: Path) -> str:
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(RIG / "plugin")}, "text": True}
    rig = [sys.executable, "-B", str(RIG / "rig.py"), "--board", board]

    def dmactl(arguments: str) -> dict:
        command = [sys.executable, "-m", "dmactl", *arguments.split(), "--json"]
        done = subprocess.run(command, capture_output=True, check=False, **options)
        if done.returncode:
            sys.exit(done.stderr)
        return json.loads(done.stdout)

    def interruptible() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it as ignored

    with subprocess.Popen([*rig, "serve"], stdout=subprocess.PIPE, preexec_fn=interruptible, **options) as server:
        try:
            server.stdout.readline()
            verdict = dmactl("calibrate --out cal.npz")
            last = dmactl("run --calibration cal.npz --cycles 3 --every 0s --out run")["cycles"][-1]
        finally:
            server.send_signal(signal.SIGINT)
        sweeps = json.loads(server.stdout.readline())["sweeps"]
    true = float(subprocess.check_output([*rig, "score", "run/design.npz"], **options))
    genie = json.loads((RIG / "genie.json").read_text(encoding="utf-8"))[board]
    return (
        f"{board:8}{sweeps:7}{verdict['table_nmse_db']:9.1f}{verdict['coupled_nmse_db']:11.1f}"
        f"{true / genie:10.1%}{last['predicted_ee'] / true:16.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=["weak", "medium", "strong", "hollow"])
    parser.add_argument("--keep", type=Path, help="a folder for each board's calibration")
    arguments = parser.parse_args()
    if not RIG.is_dir():
        sys.exit(f"This benchmark needs the reference rig in {RIG}. coupled_twins.py needs nothing.")
    print("board    sweeps table dB coupled dB  of genie  predicted/true")
    for board in arguments.boards:
        with tempfile.TemporaryDirectory() as folder:
            print(trial(board, Path(folder)), flush=True)
            if arguments.keep:
                shutil.copy(Path(folder, "cal.npz"), arguments.keep / f"{board}.npz")


if __name__ == "__main__":
    main()
