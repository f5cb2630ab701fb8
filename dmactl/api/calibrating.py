"""`dmactl calibrate`: from VNA sweeps to a calibration with its verdict."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike

from dmactl import calibration
from dmactl.api.calibrated import Calibrated, checked_output, keep_previous, sweeps_path, write_fitted
from dmactl.equipment import DMAArray, NetworkAnalyser, describe_equipment, open_array, reserve_array
from dmactl.errors import EquipmentError, InputError, ParkedError, warn
from dmactl.model import Progress, no_progress
from dmactl.settings import Bench
from dmactl.store import check_output, holds_anything

Connect = Callable[[int], None]  # returns once the VNA listens to that microstrip

_FEWEST_POINTS, _POINTS, _MOST_POINTS = 4, 12, 256


def calibrate(
    bench: Bench,
    out: str | PathLike[str],
    *,
    points: int = _POINTS,
    seed: int = 0,
    restart: bool = False,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Measure the array, and write the model for `array.frequency` that predicts it better: a table or a network.

    Each output takes `points` sweeps for each of its elements, or fewer where many share it. Sweeps are saved beside
    `out` as they arrive, and the same call continues after an interruption, unless `restart`. An earlier calibration
    there is kept beside it.
    Without an RF switch, `move_cable(microstrip)` must return once the VNA is on that microstrip.
    However it ends, the array is left at its safe bias.
    """
    if not _FEWEST_POINTS <= points <= _MOST_POINTS:
        raise InputError(f"--points is {points}. Take {_FEWEST_POINTS} to {_MOST_POINTS} sweeps for each element.")
    if (
        points != _POINTS
        and points > (codes := bench.array.bias.top_code + 1)
        and not bench.array.calibrated_by_patterns
    ):
        warn(
            f"--points is {points}, but each element has only {codes} codes, and is swept once at each. For elements "
            "with states, set array.element to switched: --points then counts patterns."
        )
    _check_rig(bench, move_cable)
    out = checked_output(out, bench.array.response)
    unfinished, finished = out.with_suffix(".sweeps.partial"), sweeps_path(out)
    check_output(unfinished)
    check_output(finished)
    if holds_anything(finished) and not calibration.is_journal(finished):
        raise InputError(f"{finished} is not a file of dmactl's sweeps, which would replace it. Choose another --out.")
    with (
        reserve_array(bench) as reservation,
        open_array(bench, reservation) as array,
        _open_analyser(bench, array, seed, move_cable) as (vna, connect),
    ):
        calibration.check_covers(vna.frequencies_hz, bench.array.frequency, "the VNA")
        equipment = describe_equipment(array=array, VNA=vna)
        settings = calibration.campaign_settings(bench, points, seed) | {"frequencies_hz": vna.frequencies_hz.tolist()}
        with calibration.open_sweeps(unfinished) as journal:
            plan = calibration.begin_or_continue(journal, bench, settings, equipment, restart=restart)
            try:
                calibration.measure(array, vna, connect, journal, plan, progress)
            except ParkedError as stop:
                journal.record_stop(str(stop))
                raise ParkedError(f"{stop} The sweeps so far are saved: the same command continues.") from None
            journal.record_stop(None)
            sweeps = journal.sweeps()
    try:
        fitted = calibration.fit_calibration(sweeps, bench, fit_progress)
    except InputError as fault:
        raise EquipmentError(f"{fault} Then measure again with --restart.") from None
    previous = keep_previous(out, with_sweeps=True)
    figure = write_fitted(out, fitted, bench, {"settings": settings, **equipment})
    # Only now is the job done: the next call measures afresh.
    unfinished.replace(finished)
    simulated = tuple(equipment["simulated"])
    return Calibrated(fitted.table, fitted.verdict, "microstrip", figure, finished, simulated, previous=previous)


def _check_rig(bench: Bench, move_cable: Connect | None) -> None:
    simulated_array, vna = bench.array_backend.simulated, bench.vna
    if vna.address is None and not simulated_array:
        raise InputError(
            "the bench has an array but no VNA to measure it with. Set vna.address and vna.profile, or import "
            "measurements with --from. `dmactl emulate --vna` serves a virtual VNA."
        )
    if vna.address is not None and simulated_array:
        raise InputError(
            "the bench names a VNA, but array.backend is sim, which no VNA can see. Set array.backend to your board's, "
            "or remove vna.address to calibrate the twin."
        )
    if not (simulated_array or vna.microstrip_switch or move_cable or bench.array.outputs == 1):
        raise InputError("the VNA must reach each microstrip in turn. Set vna.microstrip_switch, or pass move_cable.")


@contextmanager
def _open_analyser(
    bench: Bench, array: DMAArray, seed: int, move_cable: Connect | None
) -> Iterator[tuple[NetworkAnalyser, Connect]]:
    if bench.vna.address is None:
        from dmactl.sims import TwinAnalyser

        twin = TwinAnalyser(bench, array, seed)
        yield twin, twin.select
        return
    from dmactl.drivers import open_switch, open_vna

    with ExitStack() as stack:
        vna = stack.enter_context(open_vna(bench))
        if bench.vna.microstrip_switch:
            yield vna, stack.enter_context(open_switch(bench.vna.microstrip_switch)).select
        else:
            yield vna, move_cable if move_cable and bench.array.outputs > 1 else lambda microstrip: None
