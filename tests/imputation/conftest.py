import pytest

from spmoe.imputation import imputing


@pytest.fixture
def short_chains(monkeypatch):
    monkeypatch.setattr(imputing, "_LEAST_CYCLES", 1)
    monkeypatch.setattr(imputing, "_WIDER", 1)
