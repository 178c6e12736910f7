import gc
import ipaddress
import socket
import uuid

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from bt_robust import demo_market, load_market
from tests.support import shared

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
threadpool_limits(1)


def pytest_collection_finish():
    """Spare the garbage collector from walking through the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """Only loopback can be reached, and caches stay out of the user's home."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in (None, "localhost", socket.gethostname()):
            assert ipaddress.ip_address(host).is_loopback, f"a test tried to reach {host}"
        return resolve(host, *args, **kwargs)

    def no_curl(*args, **kwargs):
        raise AssertionError("a test tried to use curl, which has sockets of its own")

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setattr("curl_cffi.Curl.perform", no_curl)
    monkeypatch.setenv(
        "XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "caches" / uuid.uuid4().hex)
    )
    for name in ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY", "APCA_API_BASE_URL"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def banks():
    return load_market(shared("data/idx-banks"))


@pytest.fixture(scope="session")
def study_returns(banks):
    return banks.close.loc["2022-03-25":"2023-03-24"].pct_change().iloc[1:]


@pytest.fixture(scope="session")
def demo():
    return demo_market()
