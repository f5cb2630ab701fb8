"""What `dmactl show` says of journals, run and study folders, and bench files. Unfinished ones are shown too."""

import csv
import json
from functools import partial
from pathlib import Path

import numpy as np

from dmactl.api.show_arrays import sounded_contents
from dmactl.api.show_facts import Contents, bias_facts, origin_facts, time_facts
from dmactl.calibration import SWEEPS_FORMAT, SweepsJournal
from dmactl.control import REPORT_NAME
from dmactl.errors import InputError
from dmactl.readers import load_bench, read_text
from dmactl.report import Timeline, draw_curves, draw_layout, draw_run
from dmactl.run_store import channel_changes, condition, load_run, newest_cycles, totals
from dmactl.settings import dbm_from_watts
from dmactl.store import CAMPAIGN, CapturesJournal, read_journal

STUDY_NAME = "study.json"
_MOST_CHANGES = 100
_EE_NAMES = "predicted_ee", "measured_ee", "true_ee", "genie_ee"


def sweeps_contents(path: Path) -> Contents:
    with read_journal(path, SWEEPS_FORMAT) as opened:
        journal = SweepsJournal(opened)
        header = journal.header()
        if not header or not journal.count():
            raise InputError(f"{path} holds no sweep yet. Continue the `dmactl calibrate` command that began it.")
        settings = header["settings"]
        combined = settings.get("array.feed") == "combined"
        strips = range(1 if combined else settings["array.microstrips"])
        counts = [journal.count(strip) for strip in strips]
        parked = {strip: s21.mean(0) for strip in strips if len(s21 := journal.s21(strip, "parked"))}
        times = opened.rows("SELECT min(unix_time), max(unix_time) FROM sweeps")[0]
        stopped = opened.rows("SELECT stopped FROM header")[0][0]
    frequencies_hz = np.array(settings["frequencies_hz"])
    facts = {
        "sweeps": sum(counts),
        "microstrips_sweeps": None if combined else counts,
        "stopped": stopped,
        **{name: settings[f"array.{name}"] for name in ("microstrips", "elements")},
        **bias_facts(
            [settings["array.bias.min"], settings["array.bias.max"]], settings.get("array.element") == "switched"
        ),
        "span_hz": frequencies_hz[[0, -1]],
        "frequencies": len(frequencies_hz),
        **time_facts(*times),
        **origin_facts(header),
    }
    curves = {
        "The feed" if combined else f"Microstrip {k}": (frequencies_hz / 1e9, 20 * np.log10(abs(s21) + 1e-12))
        for k, s21 in parked.items()
    }
    return Contents(facts, partial(draw_curves, curves, path.name, "Frequency (GHz)", "S21 at the safe bias (dB)"))


def campaign_contents(path: Path) -> Contents:
    """The journal that a killed `dmactl sound` leaves."""
    with read_journal(path, CAMPAIGN) as opened:
        journal = CapturesJournal(opened)
        captures, said = journal.captures(), journal.provenance() or {}
    if captures is None:
        raise InputError(f"{path} holds no capture yet. Continue the `dmactl sound` command that began it.")
    said |= {"stopped": "it was cut off, and the same command continues it"}
    shape = captures.probes.shape[1:]
    return sounded_contents(
        path, captures.captures, captures.noise_variance, shape, captures.times, said, captures.frequencies_hz
    )


def run_contents(folder: Path) -> Contents:
    run = load_run(folder)
    sums, starts, newest = totals(run), run.starts, newest_cycles(run, 1, ("applied", "kept"))
    facts = {
        "state": condition(run).text,
        **{name: getattr(sums, name) for name in ("cycles", "applied", "failed")},
        **{name: starts[-1].bench["array"][name] for name in ("microstrips", "elements")},
        "began": time_facts(starts[0].started_at, 0)["began"],
        **{f"newest_{name}": getattr(cycle, name, None) for cycle in newest for name in _EE_NAMES},
        "channel_changes": sums.changes,
        **origin_facts(vars(starts[-1])),
        "report": str(folder / REPORT_NAME) if (folder / REPORT_NAME).exists() else None,
    }
    timeline, changes = Timeline.of(run, sums.cycles), channel_changes(run, _MOST_CHANGES)
    return Contents(facts, partial(draw_run, timeline, changes, folder.resolve().name))


def study_contents(path: Path) -> Contents:
    from dmactl.sims import is_study_name, result_paths

    try:
        settings = dict(json.loads(read_text(path)))
        grid = list(settings["points"])
    except (ValueError, TypeError, KeyError, RecursionError):
        settings = {}
    if not is_study_name(settings.get("study")):
        raise InputError(f"{path} is damaged, or is not a study's. Run `dmactl study` again with --overwrite.")
    table, png, _ = result_paths(path.parent, settings["study"])
    rows = list(csv.DictReader(read_text(table).splitlines())) if table.is_file() else []
    facts = {
        **{name: settings.get(name) for name in ("study", "quick", "seed", "channels")},
        "points_in_a_drop": len(grid),
        "points_done": sum(1 for _ in path.parent.glob("points/drop*-point*.json")),
        "rows": len(rows),
        "failed_rows": sum(bool(row.get("error")) for row in rows),
        "columns": list(rows[0]) if rows else None,
        "table": str(table) if rows else None,
    }
    return Contents(facts, png)


def bench_contents(path: Path) -> Contents:
    bench = load_bench(path)
    array, bias = bench.array, bench.array.bias
    facts = {
        "array": array.backend,
        "microstrips": array.microstrips,
        "elements": array.elements,
        "frequency_hz": array.frequency,
        "spacings": [array.element_spacing, array.microstrip_spacing],
        "bits": bias.bits,
        "feed": array.feed,
        **bias_facts([bias.min, bias.max], bias.switched),
        **({"safe_state": bias.safe_code} if bias.switched else {"safe_volts": bias.safe}),
        "calibration": str(bench.calibration or "the nominal element model"),
        "sounder": bench.sounder.backend,
        "vna": bench.vna.address,
        "users": bench.link.users,
        "antennas": bench.link.antennas,
        "max_power_dbm": [dbm_from_watts(watts) for watts in bench.link.max_power],
        "period_s": bench.schedule.every,
    }
    return Contents(facts, partial(draw_layout, array, path.name))
