"""What a set of sweeps depends on, so that sweeps made in different ways are never mixed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dmactl.calibration.measuring.journal import SWEEPS_FORMAT, SweepsJournal
from dmactl.calibration.measuring.plan import CalibrationPlan
from dmactl.calibration.sweeps import Sweeps, check_covers
from dmactl.errors import InputError
from dmactl.settings import RATING_CAUTION, Bench
from dmactl.store import check_resumable, lasting_settings, open_journal, read_journal

# A refit may correct the probe antenna's place or the spacings, but not which elements were at which volts.
_FIXED_KEYS = [
    f"array.{key}" for key in ("microstrips", "elements", "element", "feed", "bias.bits", "bias.min", "bias.max")
]


def campaign_settings(bench: Bench, points: int, seed: int) -> dict[str, Any]:
    """By dotted bench key, or by the flag that sets it."""
    return lasting_settings(bench.model_dump(mode="json"), "sweeps") | {"--points": points, "--seed": seed}


@contextmanager
def open_sweeps(path: Path) -> Iterator[SweepsJournal]:
    """For writing, by one process at a time. A missing file is made."""
    with open_journal(path, SWEEPS_FORMAT) as journal:
        yield SweepsJournal(journal)


def is_journal(path: Path) -> bool:
    return SWEEPS_FORMAT.marks(path)


def begin_or_continue(
    journal: SweepsJournal, bench: Bench, settings: Mapping[str, Any], equipment: Mapping[str, Any], *, restart: bool
) -> CalibrationPlan:
    """The plan to follow; InputError if the journal's sweeps were taken with other settings or equipment."""
    if restart or not journal.count():
        journal.begin(settings, equipment, CalibrationPlan.version)
    advice = "Or give --restart to discard its sweeps."
    check_resumable(journal.path, journal.header(), {"settings": settings, **equipment}, advice)
    return _plan(journal.header(), bench)


def read_campaign(path: Path, bench: Bench) -> tuple[Sweeps, list[str]]:
    """Saved sweeps to fit again, and the parts that were simulated when they were taken."""
    with read_journal(path, SWEEPS_FORMAT) as opened:
        journal = SweepsJournal(opened)
        header, now = journal.header(), campaign_settings(bench, 0, 0)
        before = campaign_settings(Bench(), 0, 0) | header.get("settings", now)  # a newer key had its default
        for key in _FIXED_KEYS:
            if (then := before[key]) != now[key]:
                caution = f" {RATING_CAUTION}" if key.endswith(("min", "max")) else ""
                raise InputError(f"{path} was measured with {key} {then}, not {now[key]}. Correct {key}.{caution}")
        if not header or journal.count() < sum(map(_plan(header, bench).count, range(bench.array.outputs))):
            raise InputError(f"{path} is unfinished. Continue it with the `dmactl calibrate` command that began it.")
        sweeps = journal.sweeps()
    check_covers(sweeps.frequencies_hz, bench.array.frequency, path)
    return sweeps, header["simulated"]


def _plan(header: Mapping[str, Any], bench: Bench) -> CalibrationPlan:
    return CalibrationPlan(bench.array, header["settings"]["--points"], header["settings"]["--seed"], header["plan"])
