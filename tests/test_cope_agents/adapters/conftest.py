import pytest

from cope_agents.adapters import plainness


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr(plainness, "_STEPS", 30)
    monkeypatch.setattr(plainness, "_EPISODES", 4)
