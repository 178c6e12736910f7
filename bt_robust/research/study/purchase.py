"""Buying the study's portfolios in Backtrader, for their capital gain."""

from typing import Any

import backtrader as bt
import pandas as pd

from bt_robust.market.model import Market
from bt_robust.research.study import facts
from bt_robust.research.study.facts import VALUATIONS
from bt_robust.trading import CapitalGain, MarketBroker
from bt_robust.trading.add_market import add_feeds


class _BuyAtFirstClose(bt.Strategy):
    params: Any = (("shares", {}),)

    def nextstart(self) -> None:
        for ticker, shares in self.p.shares.items():
            self.buy(self.getdatabyname(ticker), size=shares, lot=0.5)  # BMRI before its split


def gains_of(market: Market, shares: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each valuation date, stocks by portfolios, from a Backtrader run of each portfolio."""
    found = {}
    for name, counts in shares.items():
        cerebro = bt.Cerebro(stdstats=False)
        cerebro.broker = MarketBroker()
        cerebro.broker.setcash(3 * facts.CAPITAL)  # the study's rounding overspends
        cerebro.broker.set_coc(True)
        add_feeds(cerebro, market.select(counts.index[counts > 0]))
        cerebro.addstrategy(_BuyAtFirstClose, shares=counts[counts > 0].to_dict())
        cerebro.addanalyzer(CapitalGain)
        found[name] = cerebro.run()[0].analyzers[0]
    return {
        day: pd.DataFrame({n: gain.on(day)["capital_gain"] for n, gain in found.items()}).fillna(
            0.0
        )
        for day in VALUATIONS
    }
