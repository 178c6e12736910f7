"""A Backtrader sizer in whole lots."""

from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust import validate
from bt_robust.allocation import METHODS, Costs, lot_of
from bt_robust.allocation.basket import Basket
from bt_robust.allocation.lots import size_basket
from bt_robust.allocation.shares import tidy
from bt_robust.ledger.valuation import holdings_value
from bt_robust.rebalancing.portfolio import Room, trades_in_lots
from bt_robust.trading.broker.commission import costs_of
from bt_robust.trading.broker.orders import feed_of, unscaled
from bt_robust.trading.broker.takeover import clearing_of, own_cash
from bt_robust.trading.internals import bt_feeds, bt_orders


class LotSizer(bt.Sizer):
    """Sizes orders in whole lots.

    Backtrader asks a sizer about one stock at a time, so a rebalancing strategy first has it
    :meth:`plan` the whole portfolio. In any other strategy, ``buy()`` spends up to ``fraction`` of
    the cash, and ``sell()`` sells out, along with any purchase that is still waiting.

    Where short sales are allowed, ``buy()`` covers a short, and ``sell()`` with nothing to sell
    goes short. A new position then gets ``fraction`` of the account's value less its gross
    exposure.

    Args:
        lot_size: The shares in a lot, or a mapping by ticker with "*" for all others. By default
            it is the :class:`MarketBroker`'s, or else 1.
        method: How a portfolio is planned: "greedy" (the default), "nearest" or "exact". See
            :func:`allocate`.
        fraction: The fraction of the cash that a plain ``buy()`` may spend, fees included. The
            default is 1. It plays no part in a planned portfolio.

    Example:
        Half of 10,000 pays for 416 shares at 12, or four whole lots.

        >>> import backtrader as bt
        >>> import pandas as pd
        >>> from bt_robust import LotSizer, load_market
        >>> class BuyOnce(bt.Strategy):
        ...     def next(self):
        ...         if len(self) == 1:
        ...             self.buy()
        >>> prices = pd.DataFrame({"A": [12, 12]}, pd.bdate_range("2024-01-08", periods=2))
        >>> cerebro = bt.Cerebro()
        >>> load_market(prices).add_to(cerebro)
        >>> cerebro.broker.setcash(10_000)
        >>> _ = cerebro.addstrategy(BuyOnce)
        >>> cerebro.addsizer(LotSizer, lot_size=100, fraction=0.5)
        >>> cerebro.run()[0].position.size
        400
    """

    params = (("lot_size", None), ("method", "greedy"), ("fraction", 1.0))

    def __init__(self) -> None:
        validate.choice("method", self.p.method, METHODS)
        validate.number("fraction", self.p.fraction, 0, 1)
        self.planned: dict[int, float] = {}
        self.proven = True
        self._room = Room()

    def set(self, strategy: Any, broker: Any) -> None:
        """Backtrader calls this as it gives a strategy its sizer."""
        super().set(strategy, broker)
        strategy.buy_bracket = partial(_buy_bracket, strategy)

    def lot(self, feed: Any) -> float:
        """The shares in one lot of a feed."""
        size = getattr(self.broker, "lot_size", 1) if self.p.lot_size is None else self.p.lot_size
        return lot_of(size, bt_feeds.name_of(feed))

    def plan(
        self, feeds: Sequence[Any], targets: np.ndarray, prices: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """The signed trades that bring these holdings near ``targets``, which are in money.

        The next ``buy`` or ``sell`` of each feed, made without a size, gets its planned one.
        """
        lots = np.array([self.lot(feed) for feed in feeds], dtype=float)
        costs = self.costs(feeds, prices)
        basket = Basket(targets, prices, lots, held, own_cash(self.broker), costs, *self._room)
        trades, self.proven = trades_in_lots(basket, self.p.method)
        sizes = zip(feeds, trades.tolist(), strict=True)
        self.planned = {id(feed): unscaled(tidy(n), self._scale(feed)) for feed, n in sizes if n}
        return trades

    def costs(self, feeds: Sequence[Any], prices: np.ndarray) -> Costs:
        """The broker's costs, at the dearest of these feeds."""
        # A fee per share is dearest on the cheapest stock, so one trial for each scheme will do.
        cheapest = {
            id(self.broker.getcommissioninfo(feeds[at])): at for at in np.argsort(prices)[::-1]
        }
        found = [costs_of(self.broker, feeds[at], float(prices[at])) for at in cheapest.values()]
        if len(found) == 1:
            return found[0]
        return Costs(*map(max, zip(*(astuple(costs)[:5] for costs in found), strict=True)))

    def _getsizing(self, comminfo: Any, cash: float, data: Any, isbuy: bool) -> float:
        if id(data) in self.planned:
            return abs(self.planned.pop(id(data)))
        clearing = clearing_of(self.broker)
        size = max(-self.broker.getposition(data).size, 0) if isbuy else self._sale(data)
        if not size and (isbuy or (clearing is not None and clearing.may_short)):
            size = self._opening(data)
        if not size and clearing is not None and len(data):
            clearing.order_warnings.sized_to_nothing(bt_feeds.name_of(data), isbuy)
        return size

    def _opening(self, feed: Any) -> float:
        if not len(feed) or not feed.close[0] > 0:
            return 0
        scale, free = self._scale(feed), own_cash(self.broker)
        if (clearing := clearing_of(self.broker)) is not None and clearing.may_short:
            free += 2 * holdings_value(np.minimum(clearing.holdings(), 0), clearing.tape.close)
        budget, price = max(free, 0) * self.p.fraction, feed.close[0] / scale
        one = [np.array([float(value)]) for value in (budget, price, self.lot(feed), 0)]
        basket = Basket(one[0], one[1], one[2], one[3], budget, costs_of(self.broker, feed, price))
        return unscaled(tidy(size_basket(basket, "greedy")[0][0]), scale)

    def _sale(self, feed: Any) -> float:
        orders = bt_orders.unfilled_orders(self.broker, feed)
        coming = [order.executed.remsize for order in orders if order.isbuy()]
        if coming and (clearing := clearing_of(self.broker)) is not None:
            clearing.order_warnings.excuse(
                clearing.tape.column[id(feed)], sum(coming) * self._scale(feed)
            )
        return float(max(self.broker.getposition(feed).size, 0) + sum(coming))

    def _scale(self, feed: Any) -> float:
        clearing = clearing_of(self.broker)
        return 1.0 if clearing is None else clearing.scales[clearing.tape.column[id(feed)]]


def _buy_bracket(
    strategy: Any, data: Any = None, size: Any = None, *more: Any, **terms: Any
) -> Any:
    """Backtrader's own fails where the sizer gives no shares. Like ``buy``, this orders nothing."""
    if size is None and not strategy.getsizing(feed_of(strategy, data)):
        return [None, None, None]
    return type(strategy).buy_bracket(strategy, data, size, *more, **terms)
