import pytest

from dmactl.equipment import takeover


@pytest.fixture
def patient(monkeypatch):
    """So that a job on a loaded machine is not taken for a suspended one."""
    monkeypatch.setattr(takeover, "_GRACE_S", 60)
    monkeypatch.setattr(takeover, "_SILENT_LIMIT_S", 60)
