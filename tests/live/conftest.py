import pytest

from lambdaplane.live import client
from tests.live.network import Services
from tests.mosquitto import Mosquitto


@pytest.fixture
def services():
    with Mosquitto() as broker, Services(broker) as services:
        yield services


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the wait for something that the test knows is not there."""
    monkeypatch.setattr(client, "PATIENCE", 0.5)
