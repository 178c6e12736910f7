"""A quiet market in a file, an account on it, and strategies that remember."""

import sqlite3
from contextlib import closing

from bt_robust import PaperAccount
from bt_robust.market.writing import write_prices
from tests.support.markets import quiet_market

MARKET = quiet_market(4, 130)
DAYS = MARKET.dates
OPTIONS = {
    "lookback": 40,
    "window": 20,
    "risk_aversion": 50,
    "rebalance": "weekly",
    "commission": 0.001,
    "start": DAYS[70],
}


REMEMBERING = """
    import backtrader as bt
    from bt_robust import RebalanceStrategy

    class Rotation(RebalanceStrategy):
        params = (("lookback", 5), ("rebalance", 4))
        turn = 0

        def target_weights(self, snapshot):
            self.turn += 1
            return {snapshot.tickers[self.turn % 3]: 1.0}

    class Crossing(bt.Strategy):
        def __init__(self):
            self.average, self.order = bt.indicators.EMA(period=8), None

        def next(self):
            if self.order is not None and self.order.alive():
                return
            if not self.position and self.data.close[0] > self.average[0]:
                self.order = self.buy(exectype=bt.Order.Limit, price=self.data.close[0] * 0.995)
            elif self.position and self.data.close[0] < self.average[0]:
                self.order = self.close()
"""


def create(folder, market=MARKET, strategy="moving-window", name="account", **options):
    write_prices(market, folder / "prices.csv")
    return PaperAccount.create(folder / name, folder / "prices.csv", strategy, **options)


def assert_same(found, expected):
    for kind in ("days", "fills", "actions", "events"):
        assert getattr(found.ledger, kind) == getattr(expected.ledger, kind)
    assert found.summary == expected.summary
    assert len(expected.ledger.fills) > 3


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()
