"""The bench's M elements, left where they are and wired into K microstrips, for every K that divides M."""

from dmactl.sims.studies.axes import METHOD_TITLES
from dmactl.sims.studies.declaration import Panel, Row, Study, grid
from dmactl.sims.studies.trial import METHODS, WEIGHT_SETS, Trial


def _points(trial: Trial) -> list[Row]:
    size = trial.bench.system.snapshot_shape[1]
    counts = [count for count in range(1, size + 1) if size % count == 0]
    if trial.quick:
        counts = sorted({*counts[::2], size})
    return grid(method=METHODS, weights=[weights.upper() for weights in WEIGHT_SETS], microstrips=counts)


def _measure(trial: Trial, method: str, weights: str, microstrips: int) -> Row:
    elements = trial.bench.system.snapshot_shape[1] // microstrips
    wiring = {"array.microstrips": microstrips, "array.elements": elements, "twin.dead": [], "twin.stuck": []}
    return trial.changed(wiring, same_channels=True).score("statistical", weights.lower(), method=method)


STUDY = Study(
    name="microstrips",
    title="The same elements in more or fewer microstrips, with statistical CSI",
    points=_points,
    measure=_measure,
    panels=[
        Panel("microstrips", "Microstrips, K", title, {"method": method}, "weights", log_x=True)
        for method, title in METHOD_TITLES.items()
    ],
)
