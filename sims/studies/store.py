"""A study's folder: the settings that made it, and one small file for each point that has ended."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from dmactl.errors import InputError
from dmactl.settings import dotted_values
from dmactl.sims.studies.declaration import is_study_name
from dmactl.sims.studies.job import Point, PointResult
from dmactl.store import atomic_write, check_output, check_resumable, holding_lock

FORMAT_VERSION = 1
_OVERRIDE = "Or choose another --out, or add --overwrite to discard what is there."


class Store:
    def __init__(self, folder: Path) -> None:
        self._points = folder / "points"

    def load(self, point: Point) -> PointResult | None:
        """None if the point is still to be measured. So is one whose file is damaged or belongs elsewhere."""
        saved = _read_json(self._path(point))
        if saved.get("seed") != point.seed or not isinstance(saved.get("results"), list):
            return None
        return PointResult(point, saved["results"], saved.get("warning", ""))

    def save(self, outcome: PointResult) -> None:
        """A failed point is not kept, so the same command tries it again."""
        if not outcome.error:
            saved = {"seed": outcome.point.seed, "results": outcome.results, "warning": outcome.warning}
            _write_json(self._path(outcome.point), saved)

    def has_drop(self, drop: int, points: int) -> bool:
        return all((self._points / f"drop{drop}-point{index}.json").exists() for index in range(points))

    def _path(self, point: Point) -> Path:
        return self._points / f"drop{point.drop}-point{point.index}.json"


def result_paths(folder: Path, study: str) -> tuple[Path, Path, Path]:
    """The table, the PNG and the PDF."""
    return folder / "results.csv", folder / f"{study}.png", folder / f"{study}.pdf"


@contextmanager
def open_store(folder: Path, settings: Mapping[str, Any], *, overwrite: bool) -> Iterator[Store]:
    """The folder, held for this run alone. InputError if it holds results that `settings` would not have made."""
    busy = InputError(f"another study is writing to {folder}. Wait for it, or choose another --out.")
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding_lock(folder / ".study.lock", busy))
        except OSError as fault:
            raise InputError(f"{folder} cannot be used as a folder: {fault.strerror}. Choose another --out.") from None
        _claim(folder, json.loads(json.dumps({"format_version": FORMAT_VERSION, **settings})), overwrite)
        (folder / "points").mkdir(exist_ok=True)
        yield Store(folder)


def _claim(folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
    record = folder / "study.json"
    for path in (record, *result_paths(folder, settings["study"])):
        check_output(path)
    before = _read_json(record)
    if "format_version" in before and not overwrite:
        check_resumable(folder, _flattened(before), _flattened(settings), _OVERRIDE)
        return
    ours = [*folder.glob("points/drop*-point*.json"), *result_paths(folder, settings["study"])]
    if is_study_name(before.get("study")):
        ours += result_paths(folder, before["study"])
    present = [path for path in (*ours, record) if path.exists()]
    if present and not overwrite:
        raise InputError(f"{present[-1]} exists, and nothing says which settings made it. Move it away. {_OVERRIDE}")
    for path in present:  # the record goes last, so that an interruption cannot pass old points off as new
        path.unlink(missing_ok=True)
    _write_json(record, settings)


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """As the resume check takes it: the bench by dotted key."""
    return {"settings": {key: record[key] for key in record if key != "bench"} | dotted_values(record.get("bench", {}))}


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1).encode())
