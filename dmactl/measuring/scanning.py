"""Beams on a turntable: all of them are read at each angle, since turning is what takes the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from dmactl.equipment import DMAArray, LevelSounder, Turntable
from dmactl.errors import EquipmentError
from dmactl.measuring.levels import Lag, LevelReader
from dmactl.measuring.timeline import Timeline
from dmactl.model import Progress
from dmactl.store import ScanJournal

_MOST_MISSING = 2  # readings of one beam with no number, after which it counts as below the source's floor


@dataclass(frozen=True)
class Receiver:
    """What reads the beams. `read(output, codes)` is a complex amplitude, or NaN if it has none."""

    read: Callable[[int, np.ndarray], complex]
    outputs: int  # whose amplitudes are summed
    repeats_within: float  # of the amplitude, while nothing is disturbed
    by_hand: bool = False  # whether somebody moves a cable for each output


def level_receiver(array: DMAArray, sounder: LevelSounder, timeline: Timeline, lag: Lag, readings: int) -> Receiver:
    """Its amplitudes have no phase, and are the mean in dB of that many readings."""

    def read(output: int, codes: np.ndarray) -> complex:
        # A new reader waits out the lag even for the same codes, as it must after a turn. And a long stretch with no
        # number is no fault here: that is the back of the pattern.
        reader, levels = LevelReader(array, sounder, timeline, lag), []
        for _ in range(readings):
            levels.append(reader.read(codes))
            if np.isnan(levels).sum() >= min(_MOST_MISSING, readings):
                return complex(np.nan)
        return complex(10 ** (np.nanmean(levels) / 20))

    return Receiver(read, 1, repeats_within=0.4)


def scan(
    turntable: Turntable,
    receiver: Receiver,
    codes: np.ndarray,
    azimuths_deg: Sequence[float],
    journal: ScanJournal,
    progress: Progress,
) -> np.ndarray:
    """[B,A] complex amplitudes of beams [B,K,L], summed over the outputs. Only what `journal` lacks is measured."""
    outputs, rising = range(receiver.outputs), sorted(azimuths_deg)  # one way only, so that backlash is the same
    steps = list(product(rising, outputs))
    if receiver.by_hand:
        steps.sort(key=lambda step: step[1])

    def read(azimuth_deg: float, output: int, beams: np.ndarray) -> np.ndarray:
        if turntable.azimuth_deg != azimuth_deg:
            turntable.turn_to(azimuth_deg)
        amplitudes = np.array([receiver.read(output, beam) for beam in beams])
        turntable.check_still()
        return amplitudes

    known = journal.readings()
    if earlier := [step for step in steps if step in known and np.isfinite(known[step]).any()]:
        step = max(earlier, key=lambda step: np.nanmax(abs(known[step])))
        beam = int(np.nanargmax(abs(known[step])))
        ratio = read(*step, codes[[beam]])[0] / known[step][beam]
        if not abs(ratio - 1) <= receiver.repeats_within:
            raise EquipmentError(
                f"the set-up has changed since the scan was interrupted: beam {beam} at {step[0]:g}° differs by "
                f"{20 * np.log10(abs(ratio)):+.1f} dB and {np.degrees(np.angle(ratio)):.0f}°. Put it back as it was, "
                "or begin again with --restart."
            )
    for done, step in enumerate(steps, 1):
        if step not in known:
            known[step] = read(*step, codes)
            journal.add(*step, known[step])
            if not turntable.by_hand:  # a bar would run through the prompts
                progress(done, len(steps))
    return np.array([sum(known[azimuth, output] for output in outputs) for azimuth in azimuths_deg]).T
