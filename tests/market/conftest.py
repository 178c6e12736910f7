from functools import partial

import pytest
import yfinance

from bt_robust import fetch
from tests.support.yahoo import Yahoo


@pytest.fixture
def yahoo(monkeypatch, tmp_path_factory):
    stand_in = Yahoo()
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    ticker = yfinance.Ticker
    monkeypatch.setattr(
        yfinance, "Ticker", lambda symbol, session: ticker(symbol, stand_in.session)
    )
    monkeypatch.setattr("bt_robust.market.yahoo.download.time.sleep", stand_in.waits.append)
    return stand_in


@pytest.fixture
def get(yahoo, tmp_path):
    return partial(fetch, cache=tmp_path, backoff=0)
