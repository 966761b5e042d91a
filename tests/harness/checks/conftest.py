import pytest

from estimesh.harness.checks import traces, verify


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(verify, "STEPS", 100)
    monkeypatch.setattr(traces, "_NODE_STEPS", 200)
