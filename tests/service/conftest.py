import pytest

from tests.support.broker import Broker


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, persistent=True) as started:
        yield started


@pytest.fixture
def client(broker):
    """Plays the plant, and hears all that the service publishes."""
    with broker.client("streamdae/#") as connected:
        yield connected
