"""A codebook and its exports as they were first released."""

from pathlib import Path

import pytest

import dmactl


@pytest.mark.parametrize("suffix", ["npz", "csv", "h", "mem", "coe"])
def test_a_stored_codebook_gives_its_beam(suffix):
    bench = dmactl.load_bench(None, {"array": {"microstrips": 2, "elements": 3, "bias": {"bits": 12}}})
    path = Path(__file__).parent / "version_3" / f"codebook.{suffix}"
    pushed = dmactl.push(bench, path, azimuth_deg=30, elevation_deg=10, dry_run=True)
    assert pushed.codes.tolist() == [[1800, 2100, 2400], [2700, 3000, 3300]]
