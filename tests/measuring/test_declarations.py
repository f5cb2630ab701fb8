"""What a sounder declares decides how it is used, whatever its back end is called."""

import pytest
from small_bench import small_bench

import dmactl
from dmactl.errors import SuspectCapturesError
from dmactl.sims.twin.sounder import SimSounder


def test_a_batch_that_the_sounder_rejects_is_not_kept(tmp_path, monkeypatch):
    def reject(self):
        raise SuspectCapturesError("the stream was late.", 5)

    monkeypatch.setattr(SimSounder, "verify_batch", reject)
    bench = small_bench({"sounder.captures": 12})
    with pytest.warns(dmactl.DmactlWarning, match="7 of 12"), pytest.raises(SuspectCapturesError):
        dmactl.sound(bench, tmp_path / "captures.npz")


def test_doctor_shows_a_sounders_own_checks(monkeypatch):
    monkeypatch.setattr(SimSounder, "health_checks", lambda self: [("lock", True, "locked."), ("heat", False, "hot.")])
    found = [(check.name, check.status) for check in dmactl.check_bench(small_bench())]
    assert found[-3:] == [("sounder", "ok"), ("lock", "ok"), ("heat", "warning")]


def test_the_links_noise_is_modelled_for_a_sounder_that_does_not_hear_it(monkeypatch):
    assert "nominal_noise" not in dmactl.measure(small_bench(), captures=8).warning_codes
    monkeypatch.setattr(SimSounder, "hears_link_noise", False)
    with pytest.warns(dmactl.DmactlWarning):
        assert "nominal_noise" in dmactl.measure(small_bench(), captures=8).warning_codes
