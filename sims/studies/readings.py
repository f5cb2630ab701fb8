"""Gain against readings of one number: our method and two baselines, on a board with one feed and no calibration."""

from collections.abc import Iterator

import numpy as np

from dmactl.calibration import nominal_calibration
from dmactl.model import decibels, performance, uniform_covariances
from dmactl.power import Level, Role, Uncalibrated, tune
from dmactl.settings import Bench, change_bench
from dmactl.sims.level_baselines import flip_each, vote
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import Trial
from dmactl.sims.twin.levels import TwinModem

FIT, BASELINES = "fit and probe", {"flip one at a time": flip_each, "random patterns, then a vote": vote}
_ELEMENTS = "switched", "varactor"
_RANDOM_PATTERNS = 50  # whose mean power is the gain's reference


def compare_methods(bench: Bench, readings: int, seed: int, found: np.ndarray | None = None) -> Iterator[Row]:
    """Each method starts from the [K,L] codes `found`, or else parked. Gains are true ones, over a random pattern."""
    rng, levels = np.random.default_rng(seed), list[Level]()
    found = bench.array.safe_codes if found is None else found
    held, response = [found], Uncalibrated(bench.array.geometry, nominal_calibration(bench.array))
    modem = TwinModem(bench, lambda: held[0], seed)

    def read(codes: np.ndarray, role: Role) -> float:
        held[0] = codes
        levels.append(Level(codes, modem.level(len(levels)), role))
        return levels[-1].db

    usual_w = np.mean([modem.true_w(each) for each in rng.choice(response.codes, (_RANDOM_PATTERNS, *found.shape))])
    for method in (FIT, *BASELINES):
        levels.clear()
        if method == FIT:
            codes = tune(response, read, levels, found, readings, rng).codes
        else:
            codes = BASELINES[method](read, found, response.codes, readings, rng)
        signal_w = modem.true_w(codes)
        se = np.log2(1 + signal_w / (bench.system.noise_w + bench.system.receiver_noise_w))
        ee = performance(se, uniform_covariances(bench.system), bench.system).ee
        yield {"method": method, "gain_db": decibels(signal_w, usual_w), "ee": ee, "true_dbm": decibels(signal_w, 1e-3)}


def one_feed(bench: Bench, element: str) -> Bench:
    """That bench's geometry and twin, with one user who stands still."""
    first = {"link.max_power": f"{bench.link.max_power[0]} W", "power.user_circuit": f"{bench.power.user_circuit[0]} W"}
    first |= {"power.amplifier_efficiency": str(bench.power.amplifier_efficiency[0])}
    board = {} if element == bench.array.element else {"array.element": element, "array.bias": {}}
    still = {"link.users": 1, "link.antennas": 1, "twin.drift": 0, "twin.jump_every": None}
    return change_bench(bench, {"array.feed": "combined", **board, **first, **still})


def _points(trial: Trial) -> list[Row]:
    return grid(element=_ELEMENTS, readings=(50, 150) if trial.quick else (50, 100, 250, 500, 1000))


def _measure(trial: Trial, element: str, readings: int) -> list[Row]:
    return list(compare_methods(one_feed(trial.bench, element), readings, int(trial.rng.integers(1 << 31))))


STUDY = Study(
    name="readings",
    title="Tuning from one number, with one feed and no calibration",
    points=_points,
    measure=_measure,
    panels=[
        Panel(
            "readings",
            "Readings",
            f"{element.title()} elements",
            {"element": element},
            "method",
            log_x=True,
            y="gain_db",
            y_label="Gain over a random pattern (dB)",
        )
        for element in _ELEMENTS
    ],
)
