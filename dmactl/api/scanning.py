"""Opening what measures an antenna pattern: the turntable, and the VNA or a source of one number."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dmactl.api.station import Connect, open_station
from dmactl.calibration import at_frequency, nominal_calibration
from dmactl.equipment import (
    LevelSounder,
    OpenSounder,
    SystemClock,
    Turntable,
    describe_equipment,
    open_array,
    reserve_array,
    restoring,
)
from dmactl.measuring import Lag, LevelReader, Receiver, find_lag, level_receiver, timeline_for
from dmactl.settings import Bench, LevelSettings, ProbeSettings

_MOST_FOR_LAG = 80

Opened = Iterator[tuple[Receiver, dict[str, Any]]]  # with what `describe_equipment` says


def centre_path(bench: Bench, probe: ProbeSettings) -> float:
    """The free-space amplitude gain from the probe antenna to the array's centre."""
    wavelengths = np.linalg.norm([probe.along, probe.across, probe.distance]) / bench.array.geometry.wavelength_m
    return float(10 ** (probe.gain / 20) / (4 * np.pi * wavelengths))


@contextmanager
def vna_receiver(bench: Bench, turntable: Turntable, readings: int, seed: int, move_cable: Connect | None) -> Opened:
    """The array gets its codes back afterwards."""
    scale = centre_path(bench, bench.vna.probe) * np.sqrt(bench.array.outputs)
    with open_station(bench, seed, move_cable, turntable) as station:

        def read(output: int, codes: np.ndarray) -> complex:
            s21 = np.mean([station.sweep(output, codes) for _ in range(readings)], 0)
            return complex(at_frequency(station.vna.frequencies_hz, s21, bench.array.frequency) / scale)

        equipment = describe_equipment(array=station.array, VNA=station.vna, turntable=turntable)
        with restoring(station.array):
            yield Receiver(read, bench.array.outputs, repeats_within=0.15, by_hand=station.by_hand), equipment


@contextmanager
def power_receiver(
    bench: Bench, turntable: Turntable, readings: int, seed: int, opener: OpenSounder, beam: np.ndarray, aim_deg: float
) -> Opened:
    """An unknown lag is found with the turntable at `aim_deg`, where the [K,L] codes `beam` should be strong."""
    assert isinstance(bench.sounder, LevelSettings)
    with reserve_array(bench) as held, open_array(bench, held) as array, opener(bench, array, seed) as sounder:
        assert isinstance(sounder, LevelSounder)
        sounder.stands_on(turntable)
        equipment = describe_equipment(array=array, sounder=sounder, turntable=turntable)
        timeline, given = timeline_for(bench, SystemClock()), bench.sounder.lag
        reader = LevelReader(array, sounder, timeline, None if given is None else Lag(given))
        with restoring(array):
            if (lag := reader.lag) is None:
                turntable.turn_to(aim_deg)
                reader.hold(beam)
                codes = nominal_calibration(bench.array).codes
                lag = find_lag(reader, codes, np.random.default_rng(seed), _MOST_FOR_LAG)
            yield level_receiver(array, sounder, timeline, lag, readings), equipment
