"""The whole path in the reference rig's rooms, where all noise is the receivers'. It needs ../shared/rig.

    python benchmarks/rooms.py [ROOM ...] [--seeds 1] [--keep DIR]

Plain `dmactl calibrate`, three cycles of `dmactl run`, `dmactl measure`, and the rig's own score.
"""

import argparse
from pathlib import Path

from rigs import Rig, best_known, served


def trial(rig: Rig, room: str, seed: int) -> str:
    cycles = rig.dmactl(f"run --calibration cal.npz --cycles 3 --every 0s --seed {seed} --out run{seed}")["cycles"]
    true, last = rig.score(f"run{seed}/design.npz")["sic"]["ee"], cycles[-1]
    measured = rig.dmactl(f"measure run{seed}/design.npz --set calibration=cal.npz")
    warnings = sorted({code for each in (*cycles, measured) for code in each["warning_codes"]})
    return (
        f"{room:9}{seed:4}{true / best_known(room)['sic_ee']:9.1%}{last['predicted_ee'] / true:16.3f}"
        f"{measured['designs'][0]['measured_ee'] / true:15.3f}  {' '.join(warnings) or 'none'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rooms", nargs="*", default=["still", "one-feed", "uneven"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder for each room's calibration, which is then made once")
    arguments = parser.parse_args()
    print("room     seed  of best  predicted/true  measured/true  warnings")
    for room in arguments.rooms:
        with served("room.py", "--room", room) as rig:
            rig.calibrate(arguments.keep and arguments.keep / f"{room}.npz")
            for seed in range(arguments.seeds):
                print(trial(rig, room, seed), flush=True)


if __name__ == "__main__":
    main()
