"""`dmactl safe`: park the array."""

import time
from dataclasses import replace
from functools import partial

from dmactl.api.frames import Frame, held_frame
from dmactl.drivers import BoardMismatchError
from dmactl.equipment import POLL_S, InUseError, Reservation, open_array, open_turntable, take_over
from dmactl.errors import DmactlError, warn
from dmactl.settings import Bench

_HAND_OVER_S = 2.0  # for a stopped job to let go of the turntable


def safe(bench: Bench) -> Frame:
    """Put every element at the safe bias, and verify it. This needs no calibration and no run.

    A job that has the array, in any process, is stopped first: it gets ParkedError, and `stopped` names it.
    A turntable is stopped where it is.
    """
    try:
        frame, holder = take_over(bench, partial(_park_any_board, bench))
    finally:
        if bench.turntable:
            _stop_turntable(bench)
    return replace(frame, stopped=holder)


def _stop_turntable(bench: Bench) -> None:
    """Its faults are warnings: they must not hide what became of the array."""
    deadline = time.monotonic() + _HAND_OVER_S
    while True:
        try:
            with open_turntable(bench) as turntable:
                if not (turntable.stop() or turntable.by_hand):
                    warn("the turntable has no `stop` command, so it finishes any move that it has begun.")
            return
        except (DmactlError, OSError) as fault:
            if not isinstance(fault, InUseError) or time.monotonic() > deadline:
                warn(f"the turntable could not be told to stop: {fault}")
                return
        time.sleep(POLL_S)


def _park_any_board(bench: Bench, reservation: Reservation) -> Frame:
    try:
        return _park(bench, reservation)
    except BoardMismatchError as mismatch:
        frame = _park(bench.model_copy(update={"array": mismatch.own_settings}), reservation)
        warn(
            f"the board is parked at its own safe bias, {mismatch.own_settings.bias.named(frame.codes)}. But {mismatch}"
        )
        return frame


def _park(bench: Bench, reservation: Reservation) -> Frame:
    with open_array(bench, reservation) as array:
        return held_frame(array, array.safe())
