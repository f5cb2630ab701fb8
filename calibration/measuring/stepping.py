"""Stepping an array through the plan in front of a VNA."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from dmactl.calibration.measuring.journal import SweepsJournal
from dmactl.calibration.measuring.plan import PARKED_SWEEPS, PATTERNS, CalibrationPlan, Step, is_silent, shows_coupling
from dmactl.equipment import DMAArray, NetworkAnalyser
from dmactl.errors import EquipmentError, ParkedError, warn
from dmactl.model import Progress, no_progress

_DRIFT = 0.03  # of S21: a change this large across an interruption would show in the calibration


def measure(
    array: DMAArray,
    vna: NetworkAnalyser,
    connect: Callable[[int], None],
    journal: SweepsJournal,
    plan: CalibrationPlan,
    progress: Progress = no_progress,
) -> None:
    """Take the sweeps that `journal` lacks. The array is at the safe bias whenever `connect(microstrip)` is called."""
    counts = [plan.count(strip) for strip in range(array.settings.outputs)]

    def take(strip: int, steps: list[Step]) -> None:
        for position, step in islice(enumerate(steps), journal.count(strip), None):
            journal.add(strip, position, step, _sweep(array, vna, step.codes))
            progress(sum(counts[:strip]) + position + 1, sum(counts))

    for strip, count in enumerate(counts):
        if journal.count(strip) == count:
            continue
        with _parked_afterwards(array):
            array.safe()
            connect(strip)
            if journal.count(strip) and not _as_it_was(array, vna, journal, strip):
                journal.forget(strip)
            take(strip, plan.opening(strip))
            if is_silent(*_opening(journal, strip)[:2]):  # said now, not after an hour of sweeping noise
                warn(f"{_port(array, strip)} does not answer to its bias. Check its cable, the antenna and the supply.")
            coupled = plan.tests_coupling and shows_coupling(*_opening(journal, 0))
            take(strip, plan.opening(strip) + plan.remainder(strip, coupled=coupled))


def _port(array: DMAArray, strip: int) -> str:
    return "the array" if array.settings.feed == "combined" else f"microstrip {strip}"


def _opening(journal: SweepsJournal, strip: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return journal.s21(strip, "parked"), journal.s21(strip, "training")[:PATTERNS], journal.s21(strip, "half")


def _sweep(array: DMAArray, vna: NetworkAnalyser, codes: np.ndarray) -> np.ndarray:
    array.apply(codes)
    s21 = np.asarray(vna.sweep(), complex)
    if s21.shape != vna.frequencies_hz.shape or not np.isfinite(s21).all():
        raise EquipmentError("the VNA gave a sweep with missing or non-finite points. Check it with `dmactl doctor`.")
    # Read back after the sweep: a board that restarted or parked itself meanwhile would spoil it unseen.
    if not np.array_equal(array.read(), codes):
        raise EquipmentError(
            "the array did not hold its pattern during a sweep, so that sweep was dropped. Check the board's supply, "
            "and that its watchdog is longer than a sweep; the same command then continues."
        )
    return s21


def _as_it_was(array: DMAArray, vna: NetworkAnalyser, journal: SweepsJournal, strip: int) -> bool:
    """Whether a half-measured microstrip still looks the same: a cable may have been moved in between."""
    before = journal.s21(strip, "parked")
    if len(before) < PARKED_SWEEPS:
        return False
    now = _sweep(array, vna, array.settings.safe_codes)
    allowed = 4 * before.var(0, ddof=1).mean() + _DRIFT**2 * (abs(before) ** 2).mean()
    if (abs(now - before.mean(0)) ** 2).mean() <= allowed:
        return True
    warn(f"{_port(array, strip)} has changed since the calibration was interrupted, so it is measured from its start.")
    return False


@contextmanager
def _parked_afterwards(array: DMAArray) -> Iterator[None]:
    """A failure to park never hides the failure that came first."""
    try:
        yield
        array.safe()
    except ParkedError:
        raise
    except BaseException:
        try:
            array.safe()
        except (EquipmentError, KeyboardInterrupt) as fault:
            warn(f"the array may not be at its safe bias ({str(fault) or 'interrupted again'}). Run `dmactl safe`.")
        raise
