import pytest

from support.broker import Mosquitto
from support.browser import chromium
from support.programs import PATIENCE_S


@pytest.fixture(autouse=True)
def patient_client(monkeypatch):
    """On a busy machine the broker's answer may take longer than a user is made to wait."""
    monkeypatch.setattr("slatnet._monitor.broker._ANSWER_S", PATIENCE_S)


@pytest.fixture(scope="session")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
