"""Pushes to models of the three published boards, through the benches that `init --board` writes, with faults.

python benchmarks/own_firmware_faults.py [PUSHES]
"""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dmactl.equipment import open_array
from dmactl.errors import DmactlWarning, EquipmentError

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/support"))
from public_boards import MODELS, once, public_board

Fault = tuple[str, Callable[[bytes, int], bytes | None]]  # which way, and what becomes of the data at a byte
FAULTS: dict[str, Fault] = {
    "lost byte": ("spoil_in", lambda data, at: data[:at] + data[at + 1 :]),
    "doubled byte": ("spoil_in", lambda data, at: data[: at + 1] + data[at:]),
    "changed byte": ("spoil_in", lambda data, at: data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]),
    "lost answer": ("spoil_out", lambda data, at: b""),
    "dropped connection": ("spoil_out", lambda data, at: None),
}
_OVER_TCP = ("lost answer", "dropped connection")  # it damages no bytes


def soak(name: str, fault: Fault, pushes: int) -> Counter[str]:
    """One fault in each push. A success is wrong if the board then holds anything else."""
    rng, (way, spoil) = np.random.default_rng(0), fault
    tally = Counter({"failed": 0, "wrong": 0, "left half-way": 0})
    with (
        tempfile.TemporaryDirectory() as folder,
        public_board(name, Path(folder), {"array.timeout": 0.05, "array.boot_time": 2.5}) as (bench, board),
        open_array(bench) as array,
    ):
        for _ in range(pushes):
            codes = rng.integers(0, 2, bench.array.shape)
            is_chosen = (lambda data: len(data) > 12) if way == "spoil_in" else bool
            setattr(board, way, once(lambda data: spoil(data, rng.integers(len(data))), is_chosen))
            try:
                array.apply(codes)
            except EquipmentError:
                tally["failed"] += 1
            else:
                tally["wrong"] += not np.array_equal(board.patterns[-1], codes)
                tally["left half-way"] += bool(board.pending)
    return tally


def main(pushes: int = 100) -> None:
    warnings.simplefilter("ignore", DmactlWarning)
    for name, model in MODELS.items():
        for label in _OVER_TCP if model.over_tcp else list(FAULTS)[:-1]:
            print(f"{name}, {label}: pushes {pushes}, {dict(soak(name, FAULTS[label], pushes))}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
