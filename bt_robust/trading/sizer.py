"""A Backtrader sizer in whole lots."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust import validate
from bt_robust.allocation import METHODS, Costs, lot_of
from bt_robust.allocation.basket import Basket
from bt_robust.allocation.lots import size_basket
from bt_robust.ledger.records import whole_if_so
from bt_robust.rebalancing.portfolio import trades_in_lots
from bt_robust.trading import internals
from bt_robust.trading.commission import costs_of


class LotSizer(bt.Sizer):
    """Sizes orders in lots of ``lot_size``: a number, or a mapping by ticker with "*" for the rest.

    Backtrader asks a sizer about one stock at a time, so a rebalancing strategy first has it
    :meth:`plan` the whole portfolio by ``method`` (see :func:`allocate`). In any other strategy,
    ``buy()`` spends up to ``fraction`` of the cash, fees included, and ``sell()`` sells out.
    Without a ``lot_size``, it is the :class:`MarketBroker`'s, or 1.
    """

    params = (("lot_size", None), ("method", "greedy"), ("fraction", 1.0))

    def __init__(self) -> None:
        validate.choice("method", self.p.method, METHODS)
        validate.number("fraction", self.p.fraction, 0, 1)
        self.planned: dict[int, float] = {}
        self.proven = True

    def lot(self, feed: Any) -> int:
        """The shares in one lot of a feed."""
        size = getattr(self.broker, "lot_size", 1) if self.p.lot_size is None else self.p.lot_size
        return lot_of(size, internals.name_of(feed))

    def plan(
        self, feeds: Sequence[Any], targets: np.ndarray, prices: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """The signed trades that bring these holdings near ``targets``, which are in money.

        The next ``buy`` or ``sell`` of each feed, made without a size, gets its planned one.
        """
        lots = np.array([self.lot(feed) for feed in feeds], dtype=float)
        costs = self.costs(feeds, prices)
        basket = Basket(targets, prices, lots, held, self.broker.getcash(), costs)
        trades, self.proven = trades_in_lots(basket, self.p.method)
        self.planned = {id(f): whole_if_so(n) for f, n in zip(feeds, trades, strict=True) if n}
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
        if not isbuy:
            return float(max(self.broker.getposition(data).size, 0))
        if not len(data) or not data.close[0] > 0:
            return 0
        budget, price = cash * self.p.fraction, data.close[0]
        one = [np.array([float(value)]) for value in (budget, price, self.lot(data), 0)]
        basket = Basket(one[0], one[1], one[2], one[3], budget, costs_of(self.broker, data, price))
        return int(size_basket(basket, "greedy")[0][0])
