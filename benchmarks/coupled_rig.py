"""The whole path on the reference rig, a coupled board that shares no code with dmactl. It needs ../shared/rig.

    python benchmarks/coupled_rig.py [BOARD ...] [--keep DIR]

Each board is served on loopback, calibrated by plain `dmactl calibrate`, tuned for three cycles of `dmactl run`, and
scored by the rig's own program.
"""

import argparse
import shutil
from pathlib import Path

from rigs import best_known, served


def trial(board: str, keep: Path | None) -> str:
    with served("rig.py", "--board", board) as rig:
        verdict = rig.dmactl("calibrate --out cal.npz")
        last = rig.dmactl("run --calibration cal.npz --cycles 3 --every 0s --out run")["cycles"][-1]
        true = rig.score("run/design.npz")
        if keep:
            shutil.copy(rig.folder / "cal.npz", keep / f"{board}.npz")
    sweeps, genie = rig.counts["sweeps"], best_known(board, "genie.json")
    return (
        f"{board:8}{sweeps:7}{verdict['table_nmse_db']:9.1f}{verdict['coupled_nmse_db']:11.1f}"
        f"{true / genie:10.1%}{last['predicted_ee'] / true:16.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=["weak", "medium", "strong", "hollow"])
    parser.add_argument("--keep", type=Path, help="a folder for each board's calibration")
    arguments = parser.parse_args()
    print("board    sweeps table dB coupled dB  of genie  predicted/true")
    for board in arguments.boards:
        print(trial(board, arguments.keep), flush=True)


if __name__ == "__main__":
    main()
