"""Run the six studies in full, and rewrite the pictures and the tables of docs/paper.md from them.

    python benchmarks/paper_claims.py [--out runs/paper] [--drops 20] [--jobs N] [--overwrite]

An interrupted run continues. After a change to the optimiser, pass --overwrite.
"""

import argparse
import re
from collections import defaultdict
from importlib.metadata import distribution
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from PIL import Image

from dmactl.api.study import run_study
from dmactl.cli.common import progress_bar
from dmactl.settings.bench import Bench
from dmactl.settings.units import dbm_from_watts
from dmactl.sims.studies.trial import CSI_KINDS

DOCS = Path(__file__).resolve().parents[1] / "docs"
NEGLIGIBLE, CLOSE = 2, 10  # per cent: how the paper's words are read
DMAS = ("DMA UC", "DMA AO", "DMA BA", "DMA LP")


class Results:
    """The studies' rows for one method. The conventional arrays have none, and belong to both."""

    def __init__(self, studies: dict, method: str) -> None:
        self._rows = {name: [r for r in done.rows if r["method"] in (method, None)] for name, done in studies.items()}

    def mean(self, study: str, column: str = "ee", **where) -> float:
        return float(self.by(study, (), column, **where)[0])

    def by(self, study: str, axes: tuple, column: str = "ee", **where) -> np.ndarray:
        """Means over drops, one for each combination of `axes`, in sorted order."""
        groups = defaultdict(list)
        for row in self._rows[study]:
            if where.items() <= row.items() and None not in (key := tuple(row[axis] for axis in axes)):
                groups[key].append(row[column])
        return np.array([np.mean(groups[key]) for key in sorted(groups)])

    def arrays(self, *names: str, **where) -> np.ndarray:
        """[architecture, kind of CSI × budget] EE."""
        return np.array([self.by("architectures", ("csi", "budget_dbm"), architecture=name, **where) for name in names])


def above(ours, theirs) -> np.ndarray:
    """Per cent."""
    return 100 * (np.asarray(ours) / theirs - 1)


def span(percent, digits: int = 0) -> str:
    low, high = (f"{value:+z.{digits}f}".replace("-", "−") for value in (np.min(percent), np.max(percent)))
    return f"{low} %" if low == high else f"{low} to {high} %"


# Each claim returns its cases, true where it holds, and our number. Its docstring is its line in the table.


def fast_convergence(r):
    """The alternation converges quickly."""
    where = {"study": "convergence", "axes": ("csi", "budget_dbm"), "iteration": 3}
    gap = above(r.by(column="iterate_ee", **where), r.by(column="final_iterate_ee", **where))
    return gap > -NEGLIGIBLE, f"after 3 iterations, {span(gap, 1)} from its end"


def accurate_equivalent(r):
    """The deterministic equivalent's gap to Monte Carlo is negligible."""
    gap = r.by("convergence", ("budget_dbm",), "equivalent_error_percent", curve="Monte Carlo: channel")
    return abs(gap) < NEGLIGIBLE, span(gap, 1)


def _statistical_gap(r):
    instant, statistical = (r.by("csi", ("budget_dbm",), csi=csi, oriented="EE-oriented") for csi in CSI_KINDS)
    return above(statistical, instant)


def instantaneous_is_better(r):
    """Instantaneous CSI beats statistical CSI."""
    return _statistical_gap(r) < 0, f"statistical is {span(_statistical_gap(r))}"


def statistical_is_close(r):
    """Statistical CSI comes quite close to it."""
    gap = _statistical_gap(r)
    return gap > -CLOSE, f"{span(gap[0])} at 0 dBm, {span(gap[-1])} at 40 dBm"


def _oriented(r, dbm):
    return [r.by("csi", ("csi",), budget_dbm=dbm, oriented=f"{aim}-oriented") for aim in ("SE", "EE")]


def objectives_agree(r):
    """EE- and SE-oriented designs are alike at low and medium budgets."""
    gap = np.array([above(*_oriented(r, dbm)) for dbm in (0, 10, 15, 20)])
    return abs(gap) < NEGLIGIBLE, f"up to 20 dBm, {span(gap, 1)}"


def objectives_part(r):
    """At high budgets the EE-oriented design levels off, and the SE-oriented one falls."""
    fast, efficient = above(_oriented(r, 40), _oriented(r, 30))
    return [*(abs(efficient) < NEGLIGIBLE), *(fast < 0)], f"from 30 to 40 dBm, {span(efficient)} and {span(fast)}"


def beats_digital(r):
    """A DMA beats a fully digital array."""
    lead = above(r.arrays(*DMAS), r.arrays("fully digital"))
    return lead > 0, span(lead)


def beats_digital_most_at_high_power(r):
    """It does so especially at high budgets. (UC, as a difference and as a ratio.)"""
    low, high = (r.arrays("DMA UC", "fully digital", budget_dbm=dbm).mean(1) for dbm in (10, 40))
    leads = [f"{dma - digital:.1f} Mbit/J or {span(above(dma, digital))}" for dma, digital in (low, high)]
    cases = [high[0] - high[1] > low[0] - low[1], above(*high) > above(*low)]
    return cases, f"{leads[0]} at 10 dBm, {leads[1]} at 40 dBm"


def _against_hybrid(r, hybrid):
    lead = above(r.arrays(*DMAS), r.arrays(hybrid))
    return lead > CLOSE, ", ".join(f"{name[4:]} {span(each)}" for name, each in zip(DMAS, lead, strict=True))


def beats_hybrid(r):
    """A DMA is notably better than the paper's hybrid, which keeps U outputs."""
    return _against_hybrid(r, "hybrid (U outputs)")


def beats_whole_hybrid(r):
    """The same, against a hybrid that keeps the K outputs that it pays for."""
    return _against_hybrid(r, "hybrid (K outputs)")


def hybrid_beats_digital(r):
    """The hybrid beats the fully digital array."""
    lead = above(*r.arrays("hybrid (U outputs)", "fully digital"))
    return lead > 0, span(lead)


def saturates_sooner(r):
    """A DMA's EE saturates at a lower power than the fully digital array's."""
    bench = Bench()

    def radiated_dbm(name, chains):
        static_w = bench.system.static_power_w + (chains - bench.array.microstrips) * bench.power.rf_chain
        drawn_w = r.mean("architectures", "power_w", architecture=name, budget_dbm=40) - static_w
        return dbm_from_watts(drawn_w * bench.power.amplifier_efficiency[0] / bench.link.users)

    dma, digital = radiated_dbm("DMA UC", 8), radiated_dbm("fully digital", 64)
    return dma < digital, f"a user sends {dma:.1f} against {digital:.1f} dBm"


def unconstrained_is_best(r):
    """UC is the best weight set."""
    gap = above(r.arrays(*DMAS[1:]).max(0), r.arrays("DMA UC"))
    return gap < 0, f"the next best is {span(gap, 1)}"


def _sets_against_unconstrained(curves):
    gap = above(curves[1:], curves[0])
    return gap > -CLOSE, ", ".join(f"{name[4:]} {span(each)}" for name, each in zip(DMAS[1:], gap, strict=True))


def sets_are_close(r):
    """AO, BA and LP come close to UC."""
    return _sets_against_unconstrained(r.arrays(*DMAS))


def _by_microstrips(r):
    return np.array([r.by("microstrips", ("microstrips",), weights=name[4:]) for name in DMAS])


def microstrips_peak(r):
    """EE rises and then falls with the number of microstrips."""
    curves = _by_microstrips(r)
    peaks = curves.argmax(1)
    number = f"UC peaks at K = {2 ** peaks[0]}, {span(above(curves[0].max(), curves[0, 3]))} over K = 8"
    return (peaks > 0) & (peaks < curves.shape[1] - 1), number


def sets_are_close_for_any_count(r):
    """AO, BA and LP follow UC closely for every K."""
    return _sets_against_unconstrained(_by_microstrips(r))


def error_hurts(r):
    """EE falls as the channel error grows."""
    exact = r.mean("imperfect-csi", csi="instantaneous", knowledge="exact")
    loss = above([r.mean("imperfect-csi", error_db=db) for db in (-10, 0, 10)], exact)
    number = f"{span(loss[0])}, {span(loss[1])} and {span(loss[2])} at −10, 0 and 10 dB"
    return [later < earlier for earlier, later in pairwise([0, *loss])], number


def fifty_snapshots_suffice(r):
    """Statistics from 50 snapshots lose almost nothing."""
    loss = above(r.mean("imperfect-csi", snapshots=50), r.mean("imperfect-csi", csi="statistical", knowledge="exact"))
    return loss > -NEGLIGIBLE, span(loss, 1)


CLAIMS = (
    *(fast_convergence, accurate_equivalent, instantaneous_is_better, statistical_is_close, objectives_agree),
    *(objectives_part, beats_digital, beats_digital_most_at_high_power, beats_hybrid, beats_whole_hybrid),
    *(hybrid_beats_digital, saturates_sooner, unconstrained_is_best, sets_are_close, microstrips_peak),
    *(sets_are_close_for_any_count, error_hurts, fifty_snapshots_suffice),
)


def verdict(cases, number: str) -> str:
    if np.all(cases):
        return f"**holds**: {number}"
    if np.any(cases):
        return f"**holds in part** ({np.sum(cases)} of {np.size(cases)} cases): {number}"
    return f"**does not hold**: {number}"


def table(header, rows) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def tables(studies: dict) -> dict[str, str]:
    paper, direct = Results(studies, "paper"), Results(studies, "direct")
    claims = [[claim.__doc__, verdict(*claim(paper)), verdict(*claim(direct))] for claim in CLAIMS]

    def at_15_dbm(name, csi, results):
        return f"{results.mean('architectures', architecture=name, csi=csi, budget_dbm=15):.2f}"

    drops = sorted({done.drops for done in studies.values()})
    columns = list(product(CSI_KINDS, (paper, direct)))
    names = (*DMAS, "hybrid (U outputs)", "hybrid (K outputs)", "fully digital")
    return {
        "claims": f"Means over {' or '.join(map(str, drops))} drops.\n\n"
        + table(["The paper says", "With the paper's method", "With the direct method"], claims),
        "arrays": table(
            ["Mbit/J at 15 dBm", *(f"{csi}, {method}" for csi, method in product(CSI_KINDS, ("paper", "direct")))],
            [[name, *(at_15_dbm(name, *column) for column in columns)] for name in names],
        ),
    }


def save_small(source: Path, target: Path) -> None:
    with Image.open(source) as image:
        smaller = image.convert("RGB").resize((1040, image.height * 1040 // image.width), Image.Resampling.LANCZOS)
    smaller.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(target, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--drops", type=int)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--overwrite", action="store_true")
    options = vars(parser.parse_args())
    out, studies = options.pop("out"), {}
    for name in sorted(distribution("dmactl").entry_points.select(group="dmactl.studies").names):
        with progress_bar(name) as progress:
            studies[name] = run_study(name, out / name, progress=progress, **options)
        if studies[name].failed:
            raise SystemExit(f"Points failed, so the docs are unchanged: see {studies[name].table}.")
    (DOCS / "images").mkdir(exist_ok=True)
    for name, done in studies.items():
        save_small(done.figures[0], DOCS / f"images/study-{name}.png")
    page = (DOCS / "paper.md").read_text(encoding="utf-8")
    for name, text in tables(studies).items():
        print(text, end="\n\n")
        page = re.sub(f"(<!-- {name} -->).*(<!-- end of {name} -->)", rf"\1\n{text}\n\2", page, flags=re.DOTALL)
    (DOCS / "paper.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
