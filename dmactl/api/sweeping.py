"""`dmactl measure --sweep --baselines`: designs against one figure of the link, as a table and a plot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from dmactl.api.inputs import bench_files, load_tunable
from dmactl.api.measuring import AnyDesign, Session, listed_entries, measuring_session
from dmactl.control import BASELINES, RANDOM_PATTERNS, designed, fixed_patterns, sound_once
from dmactl.csi import check_fit_size
from dmactl.equipment import restoring
from dmactl.errors import InputError, suggest
from dmactl.measuring import Entry, Step, SweepPoint, sweep_designs
from dmactl.model import Calibration, Progress, System, no_progress
from dmactl.readers import BitOrder, Rows, Unit
from dmactl.settings import Bench, LevelSettings, change_bench, dbm_from_watts
from dmactl.store import check_figure, check_output, check_table_replaceable, write_csv, write_figure

# Captures tell what these would change. They cannot tell it for the noise, the bandwidth or the array.
_KEYS = (
    *(f"link.{key}" for key in ("max_power", "station_power", "snr_gap", "min_rate")),
    *(f"power.{key}" for key in ("amplifier_efficiency", "user_circuit", "station_circuit", "rf_chain")),
)
_MOST_POINTS = 41
_COLUMNS = ("design", "key", "value", "unit", "basis", "ee", "standard_error", "low", "high", "se", "power_w")


@dataclass(frozen=True)
class Sweep:
    """What `measure_sweep` found."""

    key: str
    unit: str
    points: tuple[SweepPoint, ...]
    simulated: tuple[str, ...]  # which of "array" and "sounder" were
    warnings: tuple[str, ...]
    table: Path | None
    figure: Path | None


def measure_sweep(
    bench: Bench,
    designs: Sequence[AnyDesign] | AnyDesign = (),
    *,
    sweep: tuple[str, Sequence[float], str] | None = None,
    baselines: bool = False,
    out: str | PathLike[str] | None = None,
    captures: int | None = None,
    seed: int = 0,
    variable: str | None = None,
    snapshot: int | None = None,
    unit: Unit | None = None,
    rows: Rows | None = None,
    bit_order: BitOrder | None = None,
    progress: Progress = no_progress,
) -> Sweep:
    """`measure` at each value of a bench key. Every pattern gets the best covariances for each value.

    sweep: the key, its values and their unit, as ("link.max_power", [0, 10, 20], "dBm"). Default: the bench's budget.
    baselines: sound the channel first, and add our design and the paper's for each value, a steered beam, the best
        uniform pattern, and the mean of some random ones.
    out: a CSV file to write, with a PNG of the same name beside it. The rest are as in `measure`.
    """
    if isinstance(bench.sounder, LevelSettings):
        raise InputError(
            "--sweep and --baselines need the channel, and a power sounder gives one number. Leave them out."
        )
    key, values, value_unit = sweep or _own_budget(bench)
    systems = _systems(bench, key, values, value_unit) if sweep else [bench.system]
    options = {"variable": variable, "snapshot": snapshot, "unit": unit, "rows": rows, "bit_order": bit_order}
    given = [replace(entry, covariances=None) for entry in listed_entries(bench, designs, options)]
    if len({entry.name for entry in given} - set(BASELINES * baselines)) < len(given):
        raise InputError(
            "each curve of a sweep needs a name of its own. Give each file once, and none a baseline's name."
        )
    header = [*_COLUMNS, "captures", *(f"user_{user}_rate" for user in range(bench.link.users)), "warnings"]
    table, figure = _outputs(out, header, bench)
    calibration = None
    if baselines:
        check_fit_size(bench.system)
        calibration = load_tunable(bench)
    more = baselines * (2 * len(systems) + 2 + RANDOM_PATTERNS)
    with measuring_session(bench, given, captures, seed, more, calibration) as session:
        steps, fixed = _steps(values, systems, session, calibration, progress)
        points = sweep_designs(session.capturer, session.meter, steps, session.entries + fixed, session.most, progress)
    found = Sweep(key, value_unit, points, session.simulated, tuple(session.meter.warnings.values()), table, figure)
    if table and figure:
        _write(found, header, table, figure)
    return found


def _own_budget(bench: Bench) -> tuple[str, Sequence[float], str]:
    budgets_w = bench.system.max_power_w
    key, watts = ("station_power", sum(budgets_w)) if bench.system.downlink else ("max_power", max(budgets_w))
    return f"link.{key}", [round(dbm_from_watts(watts), 6)], "dBm"


def _systems(bench: Bench, key: str, values: Sequence[float], unit: str) -> list[System]:
    if key not in _KEYS:
        raise InputError(
            f"--sweep: captures cannot tell what {key} would change. {suggest(key, _KEYS)} For a key that changes the "
            "equipment or the noise, run `dmactl measure --set` for each value."
        )
    if not 1 <= len(set(values)) == len(values) <= _MOST_POINTS:
        raise InputError(f"--sweep has {len(values)} values. Give 1 to {_MOST_POINTS}, each once.")
    try:
        systems = [change_bench(bench, {key: f"{float(value)!r} {unit}".strip()}).system for value in values]
    except ValidationError as fault:
        raise InputError(f"--sweep {key}: {fault.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    systems = [replace(system, objective=bench.system.objective) for system in systems]  # which may be a function
    if len(set(systems)) == 1 < len(systems):
        other = "link.station_power" if bench.system.downlink else "link.max_power"
        raise InputError(f"--sweep: {key} changes nothing on this link. Its budget is {other}.")
    return systems


def _outputs(out: str | PathLike[str] | None, header: list[str], bench: Bench) -> tuple[Path | None, Path | None]:
    if out is None:
        return None, None
    table = Path(out)
    if table.suffix.lower() != ".csv":
        raise InputError(f"--out {table} is a table, so its name must end in .csv.")
    check_output(table, *bench_files(bench))
    check_table_replaceable(table, header)
    check_figure(figure := table.with_suffix(".png"))
    return table, figure


def _steps(
    values: Sequence[float], systems: list[System], session: Session, baselines: Calibration | None, progress: Progress
) -> tuple[list[Step], list[Entry]]:
    """With the patterns that are made for each step through that calibration, and then those that serve all steps."""
    bench, steps = session.bench, [Step(value, system, ()) for value, system in zip(values, systems, strict=True)]
    if baselines is None:
        return steps, []
    with restoring(session.capturer.array):
        estimate, captures = sound_once(bench, baselines, session.capturer, session.meter, session.seed, progress)
    for at, step in enumerate(steps):
        steps[at] = replace(step, made=designed(estimate, captures, baselines, step.system))
        progress(at + 1, len(steps))
    return steps, fixed_patterns(estimate, baselines, bench, session.seed)


def _write(found: Sweep, header: list[str], table: Path, figure: Path) -> None:
    from dmactl.report import draw_sweep

    def row(point: SweepPoint) -> list[object]:
        place = point.design, found.key, point.value, found.unit, point.basis
        figures = point.ee, point.standard_error, *point.interval, point.se, point.power_w, point.captures
        return [*place, *figures, *point.user_rates, " ".join(point.warning_codes)]

    write_csv(table, header, map(row, found.points))
    across = f"{found.key} ({found.unit})" if found.unit else found.key
    write_figure(figure, draw_sweep(found.points, across, found.simulated))
