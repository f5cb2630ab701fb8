"""How close an imported SigMF recording comes to the noise limit, on the default bench."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from dmactl.api.sound_import import import_recordings
from dmactl.api.sounding import plan_sounding
from dmactl.errors import InputError
from dmactl.readers.arrays.array_file import read_provenance
from dmactl.readers.settings_file import load_bench

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from sounding_radio import FULL_SCALE, arriving, complex_noise, error_power, received, save_sigmf, sent_waveforms

PATTERNS = 40
NOISE_W = 1e-14  # in each sample: -50 dBFS
DC_OFFSET = 0.01


def measure(folder: Path, snr_db: float, datatype: str) -> str:
    """`snr_db` is that of one entry of a capture, had timing and carrier been known."""
    bench, rng = load_bench(None, {"sounder.captures": PATTERNS}), np.random.default_rng(0)
    plan_sounding(bench, folder, overwrite=True)
    waveforms = sent_waveforms(folder)
    users, antennas, frame = waveforms.shape
    limit = NOISE_W / (abs(waveforms[0, 0]) ** 2).sum()
    channels = complex_noise(rng, PATTERNS, users, bench.array.microstrips, antennas) * np.sqrt(limit)
    channels *= 10 ** (snr_db / 20)
    lags, offsets = rng.uniform(-15, 15, users), rng.uniform(-0.04, 0.04, users)
    signals = (arriving(waveforms, 3 * frame, lags + rng.uniform(20, 1.9 * frame), offsets) for _ in channels)
    segments = [received(h, sent, NOISE_W, rng) + DC_OFFSET for h, sent in zip(channels, signals, strict=True)]
    recording, out = save_sigmf(folder / "rx", segments, datatype), folder / "captures.npz"
    try:
        found = import_recordings(bench, folder, [recording], out, full_scale=FULL_SCALE, overwrite=True).captures
    except InputError:
        return "refused | | |"
    left_out = read_provenance(out)["left_out"]
    error = error_power(found.captures, np.delete(channels, left_out, 0))
    return f"{len(left_out)} | {error / limit:.2f} | {found.noise_variance.mean() / limit:.2f} |"


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| SNR of a capture | Type | Left out, of {PATTERNS} | Error ÷ noise limit | Measured ÷ true noise |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for snr_db in (50, 20, 10, 5, 3, 0):
            for datatype in ("cf32_le", "ci16_le"):
                print(f"| {snr_db} dB | `{datatype}` | {measure(Path(folder), snr_db, datatype)}", flush=True)


if __name__ == "__main__":
    main()
