import pytest

from bt_robust.paper.brokers.alpaca import client, order_sync
from tests.support.alpaca import KEY, SECRET, Alpaca


@pytest.fixture
def alpaca(monkeypatch):
    server = Alpaca(cash=10_000)
    for name, value in zip(
        (*client.KEYS, "APCA_API_BASE_URL"), (KEY, SECRET, server.url), strict=True
    ):
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(client, "WAITS", (10, 20, 40))
    monkeypatch.setattr(client, "time", server.clock)
    monkeypatch.setattr(order_sync, "POLL", 0.001)
    yield server
    server.stop()
