"""What `dmactl show` says of a codebook."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dmactl.api.show_arrays import model_for
from dmactl.api.show_facts import Contents, bias_facts, recorded, resized
from dmactl.calibration import nominal_calibration
from dmactl.errors import warn
from dmactl.model import Calibration
from dmactl.readers import ArrayFile, shaped, stored_frequency_hz
from dmactl.report import draw_codebook
from dmactl.settings import Bench

_AIM = ("azimuth_deg", "elevation_deg")
_COLUMNS = ("peak_azimuth_deg", "peak_elevation_deg", "beamwidth_deg", "sidelobe_db", "gain_db", "gain_dbi")


def codebook_contents(file: ArrayFile, bench: Bench) -> Contents:
    """The table is the one that `steer` recorded. The patterns need the array's model, which the file lacks."""
    file.require("codebook", "codes", "volts")
    said, sizes = file.provenance(), dict[str, int]()
    codes, volts = shaped(file, "codes", "BKL", sizes, "whole"), shaped(file, "volts", "BKL", sizes, "real")
    array, switched = resized(bench, file, codes.shape[1:], {}).array, said.get("array_element") == "switched"
    model: Calibration | None = model_for(bench, array, codes, volts, file.path)
    if model is None and said.get("weights") == "nominal" and array.geometry == bench.array.geometry:
        nominal = nominal_calibration(bench.array)
        model = nominal.for_array(bench.array) if said.get("tables") == [nominal.fingerprint] else None
    if model is None:
        warn("the figure has no patterns. Give the --bench and --calibration of this codebook's array.")
    table = _table(said.get("beams"), len(codes))
    facts = {
        "beams": len(codes),
        "microstrips": array.microstrips,
        "elements": array.elements,
        "frequency_hz": stored_frequency_hz(file),
        "made_for": said.get("weights"),
        **bias_facts(volts, switched),
        "table": table,
    }
    aims_deg = np.array([[row["azimuth_deg"], row["elevation_deg"]] for row in table]) if table else None
    bias = volts, "State" if switched else "Bias (V)"
    return Contents(facts, partial(draw_codebook, codes, bias, aims_deg, model, Path(file.path).name))


def _table(said: Any, count: int) -> list[dict[str, Any]]:
    """Empty unless the provenance is as we write it."""
    beams = recorded(list[dict[str, Any]], said) or []
    rows = [{key: recorded(float, beam.get(key)) for key in (*_AIM, *_COLUMNS)} for beam in beams]
    if len(rows) != count or any(None in (row["azimuth_deg"], row["elevation_deg"]) for row in rows):
        return []
    return [{"beam": at, **row, "formed": bool(beams[at].get("formed"))} for at, row in enumerate(rows)]
