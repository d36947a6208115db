import pytest

from lambdaplane.live import client
from testbed.mosquitto import Mosquitto
from tests.live.network import Services


@pytest.fixture
def services():
    with Mosquitto() as broker, Services(broker) as services:
        yield services


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the wait for something that the test knows is not there."""
    monkeypatch.setattr(client, "PATIENCE", 0.5)
