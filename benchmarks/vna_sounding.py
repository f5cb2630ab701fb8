"""How good a design is when the channel is sounded through pyvisa, the virtual VNA and its switches.

python benchmarks/vna_sounding.py
"""

import numpy as np

from dmactl.csi.captures import fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.equipment import open_sounder
from dmactl.equipment.array import open_array
from dmactl.measuring.sounding import sound_patterns
from dmactl.optimize.design import optimize_design
from dmactl.settings.bench import Bench, change_bench
from dmactl.sims.twin.hardware import TwinHardware
from dmactl.sims.twin.referee import TwinReferee
from dmactl.sims.virtual.analyser import serve_analyser

BENCH = change_bench(Bench(), {"array.microstrips": 4, "link.users": 3, "link.antennas": 2, "twin.drift": 0})
SEEDS = range(3)


def share_of_genie(sounder: str, snr_db: float, seed: int) -> float:
    table = TwinHardware(BENCH).table()
    patterns = probe_codes(table, BENCH.sounder.captures, np.random.default_rng(seed))
    with open_array(BENCH) as array, serve_analyser(BENCH, array.read, seed=seed, snr_db=snr_db) as served:
        bench = change_bench(BENCH, served.overrides | {"sounder.backend": sounder})
        with open_sounder(bench, array, seed) as opened:
            captures = sound_patterns(array, opened, table, patterns)
    design = optimize_design(fit_captures(captures, bench).statistics, bench.system, table, bound=False).design
    truth = TwinReferee(bench, seed)(design, 0)
    return truth.true_ee / truth.genie_ee


def main() -> None:
    print("sounder  SNR of a point  share of the genie's EE (mean, worst)")
    for sounder, snr_db in (("sim", np.inf), ("vna", 40), ("vna", -10)):
        shares = [share_of_genie(sounder, snr_db, seed) for seed in SEEDS]
        level = f"{snr_db} dB" if sounder == "vna" else "-"
        print(f"{sounder:8} {level:15} {np.mean(shares):.1%}  {min(shares):.1%}", flush=True)


if __name__ == "__main__":
    main()
