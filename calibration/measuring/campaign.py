"""What a set of sweeps depends on, so that sweeps made in different ways are never mixed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dmactl.calibration.measuring.journal import Journal, open_journal
from dmactl.calibration.measuring.plan import steps_per_microstrip
from dmactl.calibration.sweeps import Sweeps, check_covers
from dmactl.core import Bench, InputError, dotted_values

# How equipment is reached may change between sittings, as when a USB port gets a new name.
_LINK_KEYS = {"port", "address", "library", "baud", "timeout", "boot_time", "dtr", "watchdog"}
# A refit may correct the probe's place or the spacings, but not which elements were at which volts.
_FIXED_KEYS = ("array.microstrips", "array.elements", "array.bias.bits", "array.bias.min", "array.bias.max")


def campaign_settings(bench: Bench, points: int, seed: int) -> dict[str, Any]:
    """By dotted bench key, or by the flag that sets it."""
    sections = {"array", "vna", "twin"} if bench.array.backend == "sim" else {"array", "vna"}
    values = dotted_values(bench.model_dump(mode="json", include=sections), _LINK_KEYS)
    return values | {"--points": points, "--seed": seed}


def begin_or_continue(
    journal: Journal, path: Path, settings: Mapping[str, Any], equipment: Mapping[str, Any], *, restart: bool
) -> None:
    if restart or not journal.count():
        journal.begin(settings, equipment)
        return
    before, equipment_before = journal.header()
    changed = [key for key in {**settings, **before} if before.get(key) != settings.get(key)]
    changes = [f"{key} was {before.get(key)}, not {settings.get(key)}" for key in changed if key != "frequencies_hz"]
    if equipment_before["simulated"] != equipment["simulated"]:
        changes.append("other parts of the bench were simulated")
    if changed or changes:
        raise InputError(
            f"{path} holds an unfinished calibration with other settings: "
            f"{'; '.join(changes[:4]) or 'the VNA swept other frequencies'}. Restore them to continue it, or give "
            "--restart to discard it."
        )


def read_campaign(path: Path, bench: Bench) -> tuple[Sweeps, list[str]]:
    """Saved sweeps to fit again, and the parts that were simulated when they were taken."""
    with open_journal(path) as journal:
        settings, equipment = journal.header()
        now = campaign_settings(bench, 0, 0)
        for key in _FIXED_KEYS:
            if settings and settings[key] != now[key]:
                raise InputError(f"{path} was measured with {key} {settings[key]}, not {now[key]}. Correct {key}.")
        needed = bench.array.microstrips * steps_per_microstrip(bench.array, settings.get("--points", 2))
        if journal.count() < needed:
            raise InputError(f"{path} is unfinished. Continue it with the `dmactl calibrate` command that began it.")
        sweeps = journal.sweeps()
    check_covers(sweeps.frequencies_hz, bench.array.frequency, path)
    return sweeps, equipment["simulated"]
