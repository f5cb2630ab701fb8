"""`dmactl show`: a summary and a figure of any file of ours."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from dmactl.api import show_arrays, show_stores
from dmactl.api.show_codebook import codebook_contents
from dmactl.api.show_facts import Contents
from dmactl.calibration import SWEEPS_FORMAT
from dmactl.errors import InputError, warn
from dmactl.readers import holds_arrays, open_arrays
from dmactl.run_store import STORE_NAME
from dmactl.settings import Bench
from dmactl.store import PLAN_NAME, check_figure, copy_file, file_kind, write_figure

_KINDS = "a calibration, captures, statistics, a design, a codebook, a sounding plan, sweeps, a run, a study or a bench"
_ARRAY_FILES = {
    "calibration": show_arrays.calibration_contents,
    "captures": show_arrays.captures_contents,
    "statistics": show_arrays.statistics_contents,
    "design": show_arrays.design_contents,
    "codebook": codebook_contents,
    "plan": show_arrays.plan_contents,
    "steps": show_arrays.steps_contents,
}


@dataclass(frozen=True)
class Summary:
    """What a file holds. `facts` are plain JSON values, each with its unit at the end of its name."""

    kind: str
    facts: dict[str, Any]
    figure: Path | None


def show(
    path: str | PathLike[str], bench: Bench | None = None, *, figure: str | PathLike[str] | bool = True
) -> Summary:
    """Summarise and draw a file of dmactl's, or the folder of a run, a study or a sounding plan. It is only read.

    Sizes come from the file. `bench` gives the spacings where the file lacks them, and a design's mutual coupling.
    figure: a .png, .pdf or .svg file; True is NAME.show.png beside the file, and False is none.
    """
    source = _file_in(Path(path))
    if not isinstance(figure, bool):
        check_figure(figure, source)
    kind, contents = _read(source, bench or Bench())
    facts = _plain(contents.facts)
    if figure is False:
        return Summary(kind, facts, None)
    if isinstance(contents.figure, Path):
        return Summary(kind, facts, _drawn_before(contents.figure, figure))
    target = source.with_suffix(".show.png") if figure is True else Path(figure)
    try:
        check_figure(target, source)
        write_figure(target, contents.figure())
    except InputError as fault:
        if figure is not True:
            raise
        warn(f"there is no figure: {fault}")  # such as on a colleague's read-only share
        return Summary(kind, facts, None)
    return Summary(kind, facts, target)


def _file_in(path: Path) -> Path:
    """The file that stands for a folder, or for a study's table."""
    if path.name == "results.csv" and path.with_name(show_stores.STUDY_NAME).is_file():
        path = path.parent
    if not path.is_dir():
        return path
    for name in (STORE_NAME, show_stores.STUDY_NAME, PLAN_NAME):
        if (path / name).is_file():
            return path / name
    raise InputError(f"{path} holds no run, study or sounding plan. Name a file in it.")


def _read(path: Path, bench: Bench) -> tuple[str, Contents]:
    if holds_arrays(path):
        with open_arrays(path) as file:
            kind = file.text("format") if "provenance" in file else file.stored_kind()
            if kind not in _ARRAY_FILES:
                raise InputError(
                    f"{path} is no file of dmactl's: it holds {file.contents()}. For snapshots of a channel, "
                    "`dmactl estimate` draws their statistics; for weights, `dmactl push --dry-run` prints the codes."
                )
            return kind, _ARRAY_FILES[kind](file, bench)
    if SWEEPS_FORMAT.marks(path):
        return "sweeps", show_stores.sweeps_contents(path)
    if path.suffix == ".journal":
        return "captures", show_stores.campaign_contents(path)
    if path.name == STORE_NAME:
        return "run", show_stores.run_contents(path.parent)
    if path.name == show_stores.STUDY_NAME:
        return "study", show_stores.study_contents(path)
    if file_kind(path) == "bench":
        return "bench", show_stores.bench_contents(path)
    raise InputError(f"{path} is nothing that dmactl can show. Name {_KINDS}.")


def _drawn_before(png: Path, wanted: str | PathLike[str] | bool) -> Path | None:
    """A study's figure needs the study's own code, so the one that it drew is named, or copied."""
    drawn = png if isinstance(wanted, bool) else png.with_suffix(Path(wanted).suffix.lower())
    if not drawn.is_file():
        warn(f"there is no figure {drawn}. A study draws a .png and a .pdf when its last point is done.")
        return None
    if isinstance(wanted, bool):
        return drawn
    copy_file(drawn, wanted)
    return Path(wanted)


def _plain(value: Any) -> Any:
    """As JSON holds it. What is not finite, such as the decibels of silence, becomes None."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
