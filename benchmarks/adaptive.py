"""The share of the genie's EE that a run delivers over 90 s, probing included, with 5 ms captures and `every: 1 s`.

    python benchmarks/adaptive.py [BOARD ...] [--scenes jump drift] [--seeds 3] [--sounding always] [--calibrations DIR]

A board is `simple` or `twin` (the coupled twin), which run on virtual time. With ../shared/rig it may be `weak`,
`medium`, `strong` or `hollow`, served on loopback in real time, so that computing counts too. Each is calibrated by
plain `calibrate`, unless DIR holds BOARD.npz. In `jump` all users jump once; the rig then goes from one set of
reference channels to the other. In `drift` they turn by --drift degrees a second.

"true" follows every frame that the array held, on the true board. "reported" is the run's own `delivered_ee`.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np
from boards import RIG_BOARDS, SHARED, import_rig, rig_board, sounding_with, true_calibration, true_ee

import dmactl
from dmactl.control.loop import RunRequest, run_loop
from dmactl.equipment.clock import SystemClock, VirtualClock
from dmactl.model.link import uniform_covariances
from dmactl.settings.bench import change_bench
from dmactl.sims.twin.referee import TwinReferee
from dmactl.sims.twin.scene import open_scene

SECONDS, JUMP_S, CAPTURE_S, GENIE_EVERY_S = 90, 45.3, 5e-3, 15
RECOVERED = 0.9  # of the genie's EE


class Twin:
    def __init__(self, name: str, scene: dict, seed: int) -> None:
        self.bench = dmactl.load_bench(None, scene | {"twin.model": "coupled" if name == "twin" else "simple"})
        self.scene, self.referee = open_scene(self.bench, seed), TwinReferee(self.bench, seed)
        self.clock, self.frames, self.seconds = VirtualClock(), [], 0.0

    @contextmanager
    def running(self) -> Iterator[dmactl.Bench]:
        def opener(bench, array, seed):
            sounder = dmactl.open_sounder(bench, array, seed)
            capture, write = sounder.capture, array.write_frame

            def timed_capture(index):
                if self.frames and self.frames[-1][0] == self.seconds:  # sent for this capture, so after any idle wait
                    self.frames.pop()
                self.frames.append((index * CAPTURE_S, array.read()))
                self.seconds = (index + 1) * CAPTURE_S
                return capture(index)

            sounder.capture = timed_capture
            array.write_frame = lambda codes: (write(codes), self.frames.append((self.seconds, codes)))
            return sounder

        with sounding_with(opener):
            yield self.bench

    def channels(self, seconds: float) -> np.ndarray:
        return self.scene.ensemble(int(seconds / CAPTURE_S))

    def ee(self, codes: np.ndarray, covariances: np.ndarray, channels: np.ndarray) -> float:
        return true_ee(self.bench, channels, codes, covariances)

    def genie_ee(self, seconds: float) -> float:
        anything = dmactl.Design(None, uniform_covariances(self.bench.system), self.bench.array.safe_codes)
        return self.referee(anything, int(seconds / CAPTURE_S)).genie_ee


class ServedRig:
    def __init__(self, name: str, scene: dict, seed: int) -> None:
        self.rig, self.board, self.seed = import_rig(), rig_board(name), seed
        self.scene = None if "twin.jump_every" in scene else open_scene(dmactl.load_bench(None, scene), seed)
        files = ("uma_a.npy", "uma_b.npy")[:: -1 if seed % 2 else 1]
        self.files = [np.load(SHARED / "data" / name).astype(complex)[: self.rig.FITTED] for name in files]
        self.clock, self.frames, self.origin = SystemClock(), [], multiprocessing.Value("d", 0)

    @property
    def seconds(self) -> float:
        """Since the first capture."""
        return time.monotonic() - self.origin.value if self.origin.value else 0.0

    def serve(self, folder: Path) -> None:
        served = self.rig.Rig(self.board, self.files[0])
        served.rng, capture = np.random.default_rng(self.seed), served.capture

        def timed_capture():
            began = time.monotonic()
            self.origin.value = self.origin.value or began
            if self.scene is None:
                served.channels = self.channels(self.seconds)
            else:
                served.channels = [self.scene.snapshot(int(self.seconds / CAPTURE_S))]
            reading = capture()
            time.sleep(max(began + CAPTURE_S - time.monotonic(), 0))
            return reading

        served.capture = timed_capture
        with redirect_stdout(None):
            self.rig.serve(served, folder)

    @contextmanager
    def running(self) -> Iterator[dmactl.Bench]:
        def opener(bench, array, seed):
            write = array.write_frame
            array.write_frame = lambda codes: (write(codes), self.frames.append((self.seconds, codes)))
            return dmactl.open_sounder(bench, array, seed)

        with tempfile.TemporaryDirectory() as folder, sounding_with(opener):
            server = multiprocessing.get_context("fork").Process(target=self.serve, args=(Path(folder),), daemon=True)
            server.start()
            try:
                bench = Path(folder, "bench.yaml")
                while not (bench.exists() and bench.stat().st_size):
                    time.sleep(0.05)
                yield dmactl.load_bench(bench)
            finally:
                server.terminate()

    def channels(self, seconds: float) -> np.ndarray:
        return self.scene.ensemble(int(seconds / CAPTURE_S)) if self.scene else self.files[int(seconds >= JUMP_S)]

    def ee(self, codes: np.ndarray, covariances: np.ndarray, channels: np.ndarray) -> float:
        return self.rig.true_ee(self.board, codes, covariances, channels)

    def genie_ee(self, seconds: float) -> float:
        system, channels = dmactl.Bench().system, self.channels(seconds)
        statistics = dmactl.average_snapshots(channels, system)
        best = dmactl.optimize_design(statistics, system, true_calibration(self.board), starts=12, bound=False).design
        return self.ee(best.codes, best.covariances, channels)


def trial(world: Twin | ServedRig, calibration: Path, changes: dict, seed: int, jumps: bool) -> list[float]:
    """The figures of one line of the table."""
    decided = []  # when each cycle's last frame went out
    with world.running() as bench, tempfile.TemporaryDirectory() as folder:
        if not calibration.exists():
            dmactl.calibrate(bench, calibration)
        bench = change_bench(bench, changes | {"calibration": str(calibration)})
        run_loop(
            RunRequest(
                bench,
                dmactl.load_calibration(bench),
                Path(folder),
                seed,
                cycles=None,
                on_cycle=lambda cycle: decided.append(_last_change(world.frames)),
                should_stop=lambda: world.seconds >= SECONDS,
                clock=world.clock,
            )
        )
        run = dmactl.load_run(folder)
        cycles, reported = run.cycles, run.delivered_ee
        designs = [(decided[cycle.index], run.design(cycle.index)) for cycle in cycles if cycle.state == "applied"]
    if jumps:
        before, after = world.genie_ee(0), world.genie_ee(SECONDS - 1)
        genie = (before * JUMP_S + after * (SECONDS - JUMP_S)) / SECONDS
        good = (
            at
            for at, design in designs
            if at > JUMP_S and world.ee(design.codes, design.covariances, world.channels(at)) >= RECOVERED * after
        )
        recovery_s = next(good, np.inf) - JUMP_S
    else:
        genie, recovery_s = np.mean([world.genie_ee(at) for at in np.arange(0.5, 6) * GENIE_EVERY_S]), np.nan
    probing = sum(cycle.probing_s for cycle in cycles) / sum(cycle.period_s for cycle in cycles)
    true = _delivered(world, designs, uniform_covariances(bench.system))
    soundings_s = [cycle.probing_s for cycle in cycles if cycle.full_sounding]
    return [true / genie, reported / genie, probing, len(soundings_s), soundings_s[-1], recovery_s]


def _last_change(frames: list[tuple[float, np.ndarray]]) -> float:
    place = len(frames) - 1
    while place and np.array_equal(frames[place - 1][1], frames[-1][1]):
        place -= 1
    return frames[place][0]


def _delivered(world: Twin | ServedRig, designs: list[tuple[float, dmactl.Design]], even: np.ndarray) -> float:
    """Mean true EE, sampled each millisecond. A pattern that is held briefly is scored on a few snapshots."""
    starts, rng = np.array([at for at, _ in world.frames]), np.random.default_rng(0)
    spent: dict[tuple, list] = {}
    for moment in np.arange(0.5, 1000 * SECONDS) / 1000:
        codes = world.frames[max(np.searchsorted(starts, moment, "right") - 1, 0)][1]
        key = int(moment), moment >= JUMP_S, sum(at <= moment for at, _ in designs), codes.tobytes()
        spent.setdefault(key, [moment, codes, 0])[2] += 1
    total = 0.0
    for (*_, applied, _), (moment, codes, milliseconds) in spent.items():
        known = [design for _, design in designs[: applied + 1] if np.array_equal(design.codes, codes)]
        covariances = known[-1].covariances if known else designs[applied - 1][1].covariances if applied else even
        channels = world.channels(moment)
        chosen = channels if milliseconds > 200 else channels[rng.permutation(len(channels))[:milliseconds]]
        total += milliseconds * world.ee(codes, covariances, chosen)
    return total / 1000 / SECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("boards", nargs="*", default=["simple", "twin"])
    parser.add_argument("--scenes", nargs="+", choices=["jump", "drift"], default=["jump", "drift"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--drift", type=float, default=0.2)
    parser.add_argument("--sounding", choices=["adaptive", "always"], default="adaptive")
    parser.add_argument("--calibrations", type=Path)
    arguments = parser.parse_args()
    sys.path.insert(0, str(SHARED / "rig/plugin"))
    scenes = {"jump": {"twin.drift": 0, "twin.jump_every": JUMP_S}, "drift": {"twin.drift": arguments.drift}}
    print("board   scene  seed    true  reported  probing  full soundings  the last  recovery")
    with tempfile.TemporaryDirectory() as scratch:
        for board in arguments.boards:
            calibration = Path(arguments.calibrations or scratch, f"{board}.npz")
            for scene in arguments.scenes:
                for seed in range(arguments.seeds):
                    world = (ServedRig if board in RIG_BOARDS else Twin)(board, scenes[scene], seed)
                    figures = trial(
                        world, calibration, {"schedule.sounding": arguments.sounding}, seed, scene == "jump"
                    )
                    line = "{:8.1%}{:10.1%}{:9.1%}{:16}{:8.1f} s{:8.1f} s".format(*figures).replace("nan s", "")
                    print(f"{board:8}{scene:7}{seed:4}{line}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
