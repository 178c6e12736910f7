"""Adding a Market to a Cerebro: its feeds, and a broker that applies its corporate actions."""

import warnings
from typing import Any

import backtrader as bt

from bt_robust.errors import BtRobustWarning
from bt_robust.market.findings import SERIOUS, summarise
from bt_robust.market.model import Market
from bt_robust.trading.broker import MarketBroker
from bt_robust.trading.feed import feeds_of


def add_feeds(cerebro: Any, market: Market) -> None:
    """Add a feed for each stock."""
    for ticker, feed in feeds_of(market).items():
        cerebro.adddata(feed, name=ticker)


def add_market(cerebro: Any, market: Market) -> None:
    """The work of :meth:`Market.add_to`."""
    add_feeds(cerebro, market)
    doubts = summarise(finding for finding in market.findings if finding.kind in SERIOUS)
    if type(cerebro.broker) is bt.brokers.BackBroker:
        cerebro.broker.__class__ = MarketBroker  # in place, so references to it stay good
    elif not isinstance(cerebro.broker, MarketBroker) and len(market.actions):
        doubts.append(
            f"{type(cerebro.broker).__name__} applies corporate actions only under bt-robust's "
            "strategies; derive it from MarketBroker"
        )
    for doubt in doubts:
        warnings.warn(doubt, BtRobustWarning, stacklevel=3)
