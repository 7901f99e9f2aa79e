import pytest

from controller.runtime import failure_notice as trouble
from controller.telemetry.mqtt import link as mqtt


@pytest.fixture
def quick_retries(monkeypatch):
    """Real servers need real time, so shorten the waits."""
    monkeypatch.setattr(trouble, "LONGEST_RETRY_S", 0.1)
    monkeypatch.setattr(mqtt, "_LOOK_S", 0.05)
    monkeypatch.setattr(mqtt, "_STEADY_S", 0.0)
