"""`dmactl safe`: park the array."""

from dataclasses import replace
from functools import partial

from dmactl.api.frames import Frame, held_frame
from dmactl.drivers import BoardMismatchError
from dmactl.equipment import Reservation, open_array, take_over
from dmactl.errors import warn
from dmactl.settings import Bench


def safe(bench: Bench) -> Frame:
    """Put every element at the safe bias, and verify it. This needs no calibration and no run.

    A job that has the array, in any process, is stopped first: it gets ParkedError, and `stopped` names it.
    """
    frame, holder = take_over(bench, partial(_park_any_board, bench))
    return replace(frame, stopped=holder)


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
