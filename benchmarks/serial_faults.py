"""Pushes through the real serial back end to the virtual board, over a line that damages bytes.

python benchmarks/serial_faults.py [PUSHES]
"""

import sys
import warnings

import numpy as np

from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.virtual.board import serve_board


def soak(bench: Bench, pushes: int, fault_rate: float, reboot_every: int = 0, partial: bool = True) -> dict[str, float]:
    """Every frame that the board latches must be the one being pushed, the one before it, or the safe one at a boot.

    With `partial`, every second push changes only some microstrips.
    """
    rng, settings = np.random.default_rng(0), bench.array
    tally = {"failed": 0, "wrong successes": 0, "mixed frames": 0}
    codes, latched = settings.safe_codes, []
    with warnings.catch_warnings(), serve_board(bench, fault_rate=fault_rate) as board:
        warnings.simplefilter("ignore", DmactlWarning)  # about the reboots
        with open_array(change_bench(bench, board.overrides | {"array.bias.settle": 0})) as array:
            board.on_latch = latched.append
            opening = board.to_board.bytes_sent + board.to_host.bytes_sent
            for push in range(pushes):
                rebooted = reboot_every > 0 and push % reboot_every == reboot_every - 1
                if rebooted:
                    board.reboot()
                changed = rng.random((settings.microstrips, 1)) < (0.5 if partial and push % 2 else 1)
                fresh = rng.integers(0, settings.bias.top_code + 1, settings.shape)
                previous, codes = codes, np.where(changed, fresh, codes)
                try:
                    array.apply(codes)
                    tally["wrong successes"] += not np.array_equal(board.codes(), codes)
                except EquipmentError:
                    tally["failed"] += 1
                whole = [previous, codes] + [settings.safe_codes] * rebooted
                while latched:
                    frame = latched.pop()
                    tally["mixed frames"] += not any(np.array_equal(frame, allowed) for allowed in whole)
        traffic = board.to_board.bytes_sent + board.to_host.bytes_sent - opening
    return {"faults": board.to_board.faults + board.to_host.faults, **tally, "bytes a push": round(traffic / pushes, 1)}


def main(pushes: int = 10_000) -> None:
    large = change_bench(Bench(), {"array.microstrips": 16, "array.elements": 16, "array.bias.bits": 16})
    for label, bench, count, options in (
        ("8×8×8, full frames, clean line", Bench(), pushes // 10, {"fault_rate": 0, "partial": False}),
        ("8×8×8, full frames, 0.2 %", Bench(), pushes, {"fault_rate": 0.002, "partial": False}),
        ("8×8×8, partial too, 0.2 %, reboots", Bench(), pushes, {"fault_rate": 0.002, "reboot_every": 50}),
        ("8×8×8, full frames, 1 %", Bench(), pushes // 10, {"fault_rate": 0.01, "partial": False}),
        ("16×16×16, partial too, 0.2 %, reboots", large, pushes // 10, {"fault_rate": 0.002, "reboot_every": 50}),
    ):
        results = ", ".join(f"{name} {value}" for name, value in soak(bench, count, **options).items())
        print(f"{label}: pushes {count}, {results}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
