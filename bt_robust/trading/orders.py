"""Backtrader's orders and trades, as the ledger's rules need them."""

import copy
import math
from typing import Any

import backtrader as bt

from bt_robust.ledger.tape import Tape
from bt_robust.trading import internals


class BrokerOrder:
    """The ledger's :class:`Order`, read from and written to the Backtrader order ``source``."""

    def __init__(self, source: Any, tape: Tape, col: int, lot: float) -> None:
        self.source, self.tape, self.col, self.lot = source, tape, col, lot
        self.buying: bool = source.isbuy()
        self.last_bar: float = source.info.get("last_bar", math.inf)

    @property
    def left(self) -> float:
        return abs(self.source.executed.remsize)  # type: ignore[no-any-return]

    @left.setter
    def left(self, shares: float) -> None:
        internals.resize(self.source, shares)

    @property
    def delayed(self) -> bool:
        return bool(self.source.info.get("delayed"))

    @delayed.setter
    def delayed(self, value: bool) -> None:
        self.source.addinfo(delayed=value)

    def alive(self) -> bool:
        return bool(self.source.alive())

    def split(self, ratio: float, left: float) -> None:
        created = self.source.created
        if created.dt < self.tape.stamp:  # one made by cheat-on-open knows of the split
            self.left = left
            for name in ("price", "pricelimit", "trailamount"):
                if level := getattr(created, name):
                    setattr(created, name, level / ratio)

    def terms(self) -> tuple[str, float | None, float | None]:
        order = self.source
        return (
            order.getordername(),
            None if order.exectype == bt.Order.Market else order.created.price,
            order.created.pricelimit if order.exectype == bt.Order.StopLimit else None,
        )


def convert_trades(
    strategy: Any, feed: Any, stamp: float, ratio: float, shares: tuple[float, float], price: float
) -> None:
    """Make a strategy's open ``Trade`` objects follow a corporate action on a feed.

    ``shares`` is the holding before and after, and ``price`` was paid for each share not kept.
    """
    before, after = shares
    for trade in internals.open_trades(strategy, feed):
        kept = trade.size * after / before
        trade.price /= ratio
        trade.pnl += (trade.size * ratio - kept) * (price - trade.price)
        trade.pnlcomm = trade.pnl - trade.commission
        trade.size, trade.value = kept, kept * trade.price
        if not after:
            trade.isopen, trade.isclosed, trade.justopened = False, True, False
            trade.status, trade.dtclose = trade.Closed, stamp
            trade.barclose, trade.barlen = len(feed), len(feed) - trade.baropen
            internals.report_trade(strategy, copy.copy(trade))
