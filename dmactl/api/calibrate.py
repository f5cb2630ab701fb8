"""`dmactl calibrate`: from VNA sweeps, taken now or earlier, to a table with its verdict."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl import calibration
from dmactl.calibration import Fitted, Meaning, Sweeps, Verdict
from dmactl.core import (
    Bench,
    Calibration,
    DMAArray,
    EquipmentError,
    InputError,
    NetworkAnalyser,
    Progress,
    describe_equipment,
    no_progress,
    open_array,
    warn,
)
from dmactl.formats import check_output, check_replaceable, write_calibration, write_figure
from dmactl.report.calibration_figure import draw_calibration

Connect = Callable[[int], None]  # returns once the VNA listens to that microstrip

_FEWEST_POINTS, _MOST_POINTS = 4, 256


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A table that has been written, and how far it can be trusted."""

    table: Calibration
    verdict: Verdict
    s21: Meaning  # what S21 was taken for: an element's own response, or the sum over a microstrip
    figure: Path
    sweeps: Path | None = None  # the raw sweeps, if they were measured now
    simulated: tuple[str, ...] = ()  # of "array" and "VNA"


def calibrate(
    bench: Bench,
    out: str | PathLike[str],
    *,
    points: int = 12,
    seed: int = 0,
    restart: bool = False,
    move_cable: Connect | None = None,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Sweep each element through `points` biases, and write the table for `array.frequency` to `out`.

    Sweeps are saved beside `out` as they arrive, and the same call continues after an interruption, unless `restart`.
    Without an RF switch, `move_cable(microstrip)` must return once the VNA is on that microstrip.
    However it ends, the array is left at its safe bias.
    """
    if not _FEWEST_POINTS <= points <= _MOST_POINTS:
        raise InputError(f"--points is {points}. Take {_FEWEST_POINTS} to {_MOST_POINTS} bias points an element.")
    _check_rig(bench, move_cable)
    out = _checked_output(out, bench.array.response)
    unfinished, finished = out.with_suffix(".sweeps.partial"), out.with_suffix(".sweeps.sqlite")
    check_output(unfinished)
    check_output(finished)
    with open_array(bench) as array, _open_analyser(bench, array, seed, move_cable) as (vna, connect):
        calibration.check_covers(vna.frequencies_hz, bench.array.frequency, "the VNA")
        equipment = describe_equipment(array=array, VNA=vna)
        settings = calibration.campaign_settings(bench, points, seed) | {"frequencies_hz": vna.frequencies_hz.tolist()}
        with calibration.open_journal(unfinished, create=True) as journal:
            calibration.begin_or_continue(journal, unfinished, settings, equipment, restart=restart)
            calibration.measure(array, vna, connect, journal, points=points, seed=seed, progress=progress)
            sweeps = journal.sweeps()
    try:
        fitted = calibration.fit_table(sweeps, bench, fit_progress)
    except InputError as fault:
        raise EquipmentError(f"{fault} Then measure again with --restart.") from None
    figure = _write(out, fitted, bench, {"settings": settings, **equipment})
    # Only now is the job done: the next call measures afresh.
    unfinished.replace(finished)
    return Calibrated(fitted.table, fitted.verdict, "microstrip", figure, finished, tuple(equipment["simulated"]))


def import_calibration(
    bench: Bench,
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    s21: Meaning | None = None,
    progress: Progress = no_progress,
    fit_progress: Progress = no_progress,
) -> Calibrated:
    """Write the table for `array.frequency` from a folder of Touchstone files, a CSV, or sweeps that `calibrate` saved.

    `s21` says what files that name their element hold; by default the data decide. No equipment is opened.
    """
    source = Path(source)
    if s21 not in (None, "element", "microstrip"):
        raise InputError(f"s21 is '{s21}'. Write 'element' or 'microstrip', or leave it out.")
    if not source.exists():
        raise InputError(f"{source} does not exist. Name a folder of Touchstone files, or a CSV.")
    out = _checked_output(out, source)
    sweeps, simulated = _read(source, bench, s21, progress)
    try:
        fitted = calibration.fit_table(sweeps, bench, fit_progress)
    except InputError as fault:
        raise InputError(f"{source}: {fault}") from None
    meaning: Meaning = "microstrip" if sweeps.summed else "element"
    figure = _write(out, fitted, bench, {"source": source, "s21": meaning, "simulated": simulated})
    return Calibrated(fitted.table, fitted.verdict, meaning, figure, simulated=tuple(simulated))


def _read(source: Path, bench: Bench, s21: Meaning | None, progress: Progress) -> tuple[Sweeps, list[str]]:
    if source.is_dir():
        return calibration.interpret(calibration.import_folder(source, bench.array, progress), bench.array, s21), []
    if not source.is_file() or source.suffix.lower() in (".s1p", ".s2p", ".npz", ".zip"):
        raise InputError(f"{source} is neither a folder nor a CSV. Name the folder that holds all Touchstone files.")
    if calibration.is_journal(source):
        if s21 == "element":
            raise InputError(f"{source} holds sums over microstrips. Leave out --s21.")
        return calibration.read_campaign(source, bench)
    return calibration.interpret(calibration.import_csv(source, bench.array), bench.array, s21 or "element"), []


def _check_rig(bench: Bench, move_cable: Connect | None) -> None:
    simulated_array, vna = bench.array.backend == "sim", bench.vna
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
    if not (simulated_array or vna.microstrip_switch or move_cable or bench.array.microstrips == 1):
        raise InputError("the VNA must reach each microstrip in turn. Set vna.microstrip_switch, or pass move_cable.")


@contextmanager
def _open_analyser(
    bench: Bench, array: DMAArray, seed: int, move_cable: Connect | None
) -> Iterator[tuple[NetworkAnalyser, Connect]]:
    if bench.vna.address is None:
        from dmactl.sims.twin.analyser import TwinAnalyser

        twin = TwinAnalyser(bench, array, seed)
        yield twin, twin.select
        return
    from dmactl.drivers.switch import open_switch
    from dmactl.drivers.vna import open_vna

    with ExitStack() as stack:
        vna = stack.enter_context(open_vna(bench))
        if bench.vna.microstrip_switch:
            yield vna, stack.enter_context(open_switch(bench.vna.microstrip_switch)).select
        else:
            yield vna, move_cable if move_cable and bench.array.microstrips > 1 else lambda microstrip: None


def _checked_output(out: str | PathLike[str], source: Path | None) -> Path:
    path = Path(out)
    check_output(path, source)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: a calibration is a .npz or .mat file. Give --out a name such as cal.npz.")
    check_replaceable(path, "calibration")
    check_output(_figure_path(path), source)
    return path


def _figure_path(out: Path) -> Path:
    return out.with_suffix(".verdict.png")


def _write(out: Path, fitted: Fitted, bench: Bench, origin: dict[str, Any]) -> Path:
    """The table and its figure, whose path is returned."""
    write_calibration(out, fitted.table, {**origin, "probe": bench.vna.probe.model_dump(), **asdict(fitted.verdict)})
    write_figure(_figure_path(out), draw_calibration(fitted, simulated=bool(origin["simulated"])))
    for message in fitted.verdict.warnings:
        warn(message)
    return _figure_path(out)
