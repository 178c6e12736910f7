"""Backtrader's orders and trades, as the ledger's rules need them."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import backtrader as bt

from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.ledger.tape import Tape
from bt_robust.trading.internals import bt_orders, bt_strategy


class BrokerOrder:
    """The ledger's :class:`Order`, read from and written to the Backtrader order ``source``.

    ``scales`` has, by column, the real shares in one of the broker's.
    """

    def __init__(self, source: Any, tape: Tape, col: int, lot: float, scales: list[float]) -> None:
        self.source, self.tape, self.col, self.lot, self.scales = source, tape, col, lot, scales
        self.buying: bool = source.isbuy()
        self._scale = scales[col]

    @property
    def left(self) -> float:
        return tidy(abs(self.source.executed.remsize) * self.scales[self.col])

    @left.setter
    def left(self, shares: float) -> None:
        bt_orders.resize(self.source, unscaled(shares, self.scales[self.col]))

    @property
    def last_bar(self) -> float:
        return self.source.info.get("last_bar", math.inf)  # type: ignore[no-any-return]

    @last_bar.setter
    def last_bar(self, bar: float) -> None:
        if bar < math.inf:
            self.source.addinfo(last_bar=bar)

    @property
    def delayed(self) -> bool:
        return bool(self.source.info.get("delayed"))

    @delayed.setter
    def delayed(self, value: bool) -> None:
        self.source.addinfo(delayed=value)

    def alive(self) -> bool:
        return bool(self.source.alive())

    def split(self, ratio: float, left: float) -> None:
        if self.scales[self.col] != self._scale:  # the feed is adjusted, and shows no split
            self.left = left
        elif self.source.created.dt != self.tape.stamp or "lot" in self.source.info:
            # One that was sized from this bar's prices, by cheating, knows of the split.
            self.left = left
            bt_orders.divide_levels(self.source, ratio)

    def terms(self) -> tuple[str, float | None, float | None]:
        order, scale = self.source, self.scales[self.col]
        return (
            order.getordername(),
            None if order.exectype == bt.Order.Market else order.created.price / scale,
            order.created.pricelimit / scale if order.exectype == bt.Order.StopLimit else None,
        )

    def within_limit(self, price: float) -> float:
        """``price``, or the order's limit if that is better."""
        kind, created = self.source.exectype, self.source.created
        if kind not in (bt.Order.Limit, bt.Order.StopLimit, bt.Order.StopTrailLimit):
            return price
        limit = created.price if kind == bt.Order.Limit else created.pricelimit
        return float((min if self.buying else max)(price, limit / self.scales[self.col]))


def unscaled(shares: float, scale: float) -> float:
    """Real shares as the broker's."""
    return shares if scale == 1 else shares / scale


def sales_first(orders: Iterable[Any]) -> list[Any]:
    """Sales before the purchases that they pay for, except behind a purchase of the same stock."""
    first: list[Any] = []
    rest: list[Any] = []
    bought = set()
    for order in orders:
        if order.isbuy():
            bought.add(id(order.data))
        (rest if id(order.data) in bought else first).append(order)
    return first + rest


def feed_of(strategy: Any, data: Any) -> Any:
    """The feed that an order's ``data`` means: a feed, its name, or None for the first."""
    if isinstance(data, str):
        return strategy.getdatabyname(data)
    return strategy.data if data is None else data


def target_value(
    account: Any,
    strategy: Any,
    data: Any = None,
    target: float = 0.0,
    price: Any = None,
    **terms: Any,
) -> Any:
    """A strategy's ``order_target_value`` in lots that are fractions. Backtrader's drops them."""
    feed = feed_of(strategy, data)
    col = account.tape.column[id(feed)]
    if account.lots[col] >= 1 or not target:
        return type(strategy).order_target_value(strategy, feed, target, price, **terms)
    price, scale = feed.close[0] if price is None else price, account.scales[col]
    gap = target - strategy.getposition(feed).size * feed.close[0]
    size = unscaled(in_lots(abs(gap) / price * scale, account.lots[col]), scale)
    return (strategy.buy if gap > 0 else strategy.sell)(feed, size, price, **terms)


def convert_trades(
    strategy: Any, feed: Any, stamp: float, ratio: float, shares: tuple[float, float], price: float
) -> None:
    """Make a strategy's open ``Trade`` objects follow a corporate action on a feed.

    ``shares`` is the holding before and after, and ``price`` was paid for each share not kept.
    """
    before, after = shares
    for trade in bt_strategy.open_trades(strategy, feed):
        kept = trade.size * after / before
        trade.price /= ratio
        trade.pnl += (trade.size * ratio - kept) * (price - trade.price)
        trade.pnlcomm = trade.pnl - trade.commission
        trade.size, trade.value = kept, kept * trade.price
        if not after:
            trade.isopen, trade.isclosed, trade.justopened = False, True, False
            trade.status, trade.dtclose = trade.Closed, stamp
            trade.barclose, trade.barlen = len(feed), len(feed) - trade.baropen
            bt_strategy.report_trade(strategy, copy.copy(trade))
