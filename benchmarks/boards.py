"""For the benchmarks of measuring and of the loop: boards whose truth is known, and sounders with bursts.

The reference rig, where there is one, is imported from ../shared/rig and run in this process.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from unittest import mock

import numpy as np

import dmactl
from dmactl.control.connections import Connections
from dmactl.model.network import Network
from dmactl.sims.twin import twin_hardware

SHARED = Path(__file__).resolve().parents[2] / "shared"
RIG_BOARDS = ("weak", "medium", "strong", "hollow")


def import_rig():
    if not (SHARED / "rig").is_dir():
        sys.exit(f"The rig's boards need {SHARED / 'rig'}. The twin's need nothing.")
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(SHARED / "rig"))
    import rig

    return rig


def rig_board(name: str):
    """One of the rig's boards, which remembers its newest combiners."""
    rig = import_rig()
    board = rig.Board(rig.BOARDS[name])
    solve = board.combiner
    cached = lru_cache(8)(lambda codes, *hz: solve(np.array(codes), *hz))
    board.combiner = lambda codes, *hz: cached(tuple(np.ravel(codes).tolist()), *hz)
    return board


def true_calibration(board) -> Network:
    """A rig board's own network, for its genie."""
    codes, (admittance, ports) = np.arange(256), board.network()
    loads = 1j * board.susceptance(codes[:, None]).T.reshape(8, 8, -1)
    return Network(
        admittance, -1j * ports, board.size.reshape(8, 8).astype(complex), loads, codes, codes, codes * 20 / 255
    )


_hardware = lru_cache(1)(twin_hardware)


def true_ee(bench: dmactl.Bench, snapshots: np.ndarray, codes: np.ndarray, covariances: np.ndarray) -> float:
    hardware = _hardware(bench)
    return dmactl.evaluate(hardware.incident(snapshots), codes, covariances, bench.system, hardware).ee


class RigSounder(dmactl.Sounder):
    """The rig's receivers without their socket, behind any array."""

    def __init__(self, rig, array: dmactl.DMAArray) -> None:
        self.rig, self.array = rig, array

    def describe(self) -> dmactl.Description:
        return dmactl.Description("the rig's receivers", simulated=True)

    def capture(self, index: int) -> dmactl.Reading:
        self.rig.codes = self.array.read().ravel()
        outputs, noise = (np.array(pairs) @ [1, 1j] for pairs in self.rig.capture().values())
        return dmactl.Reading(outputs, noise.diagonal().real, noise)

    def close(self) -> None:
        """There is no connection to release."""


def with_bursts(sounder: dmactl.Sounder, seed: int, share: float = 0.01) -> dmactl.Sounder:
    """Bursts of +20 to +40 dB that the sounder does not report: a glitch of gain, or interference over the signal."""
    capture, rng = sounder.capture, np.random.default_rng([seed, 0xB0257])

    def disturbed(index: int) -> dmactl.Reading:
        reading = capture(index)
        if rng.random() >= share:
            return reading
        gain, outputs = 10 ** rng.uniform(1, 2), reading.outputs
        noise = rng.standard_normal((*outputs.shape, 2)) @ [1, 1j] * np.sqrt(np.mean(abs(outputs) ** 2) / 2)
        outputs = outputs * gain if rng.random() < 0.5 else outputs + gain * noise
        return dmactl.Reading(outputs, reading.noise_variance, reading.noise_covariance)

    sounder.capture = disturbed
    return sounder


@contextmanager
def sounding_with(opener: Callable[[dmactl.Bench, dmactl.DMAArray, int], dmactl.Sounder]) -> Iterator[None]:
    """`measure` and `run` open this sounder, as they would a plug-in."""
    with (
        mock.patch("dmactl.api.measuring.open_sounder", opener),
        mock.patch("dmactl.control.loop.Connections", lambda bench, seed, _: Connections(bench, seed, opener)),
    ):
        yield
