"""Whether the receivers' checks stay silent on clean radios, and name each fault that the emulator has.

Each trial is one cycle of `dmactl run` on a random bench, through the ZMQ driver on loopback, in simulated time.
"""

import argparse
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dmactl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from radio_publisher import Emulated, live_radio

ALARMS = {
    "compression": "compressed|clipped",
    "clipping": "compressed|clipped",
    "duplicate": "same signal",
    "slow": "samples come at",
    "skew": "out of step",
}
ANY_ALARM = "|".join([*ALARMS.values(), "distorts the pilots", "latency grew"])


def trial(seed, fault, subbands):
    """The run's error, if it failed, and its warnings."""
    rng = np.random.default_rng(seed)
    choices = {
        "array.microstrips": [2, 3, 4] if fault else [1, 2, 3, 4],
        "link.users": [1, 2, 3],
        "link.antennas": [1, 2],
        "twin.model": ["simple", "coupled"],
        "twin.coherence": [1, 30, 10**9],
        "sounder.pilot_symbols": [32, 64, 128],
        "sounder.pilot_power": ["20 dBm", "30 dBm", "40 dBm", "50 dBm"],
    }
    if subbands > 1:  # a sample lasts 5 µs
        choices |= {
            "link.subbands": [subbands],
            "twin.delay_spread": ["30 ns", "2 us", "8 us"],
            "link.bandwidth": [16e4],
        }
        choices |= {"link.noise": ["-114 dBm"], "link.receiver_noise": ["-114 dBm"]}
    changes = {key: values[rng.integers(len(values))] for key, values in choices.items()}
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True, action="always") as caught,
        live_radio(Path(folder), changes, Emulated, jobs=True, latency=0.005, seed=seed, fault=fault) as radio,
    ):
        try:
            dmactl.run(radio.bench, cycles=1, out=Path(folder) / "run")
        except dmactl.DmactlError as error:
            return str(error), [str(each.message) for each in caught]
    return None, [str(each.message) for each in caught]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clean", type=int, default=200, help="runs")
    parser.add_argument("--faulty", type=int, default=12, help="runs with each fault")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--subbands", type=int, default=1, help="16 or more: OFDM pilots, in rooms with echoes")
    options = parser.parse_args()
    print("| Radio | Runs | Failed, with the alarm | Only warned | Failed otherwise | No alarm |\n" + "|---" * 6 + "|")
    with threadpool_limits(1):
        for fault, alarm in [*ALARMS.items(), (None, ANY_ALARM)]:
            counts, runs = Counter(), options.faulty if fault else options.clean
            for seed in range(options.first_seed, options.first_seed + runs):
                error, warned = trial(seed, fault, options.subbands)
                named = [text for text in warned if re.search(alarm, text)]
                column = (0 if re.search(alarm, error) else 2) if error else 1 if named else 3
                counts[column] += 1
                if column != (0 if fault else 3):
                    print(f"{fault or 'clean'}, seed {seed}: {error or named}", file=sys.stderr, flush=True)
            print(f"| {fault or 'clean'} | {runs} | {' | '.join(str(counts[at]) for at in range(4))} |", flush=True)


if __name__ == "__main__":
    main()
