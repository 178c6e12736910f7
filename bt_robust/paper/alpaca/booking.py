"""A Backtrader broker that books another broker's fills, and makes none of its own."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from bt_robust.trading import MarketBroker, internals
from bt_robust.trading.clearing import Clearing
from bt_robust.trading.records import Fill


class BookingBroker(MarketBroker):
    """``fills`` are in order of date. Paper accounts pay no dividends, so none are credited."""

    def __init__(self, fills: Iterable[Fill], **settings: Any) -> None:
        super().__init__(**settings)
        self.fills = deque(fills)

    def make_clearing(self) -> Clearing:
        return _Booking(self, self.delisting, self.lot_size)


class _Booking(Clearing):
    def open_bar(self) -> None:
        self.apply_actions(pay_dividends=False)
        while self.broker.fills and self.broker.fills[0].date <= self.tape.date:
            self._book(self.broker.fills.popleft())

    def try_fill(self, order: Any) -> None:
        self.expire_if_due(order)

    def _book(self, fill: Fill) -> None:
        """Fill the strategy's own order where there is one, so that the strategy hears of it."""
        broker, feed = self.broker, self.tape.feeds[self.tape.tickers.index(fill.ticker)]
        cash = broker.cash - fill.shares * fill.price - fill.fee
        orders = [
            order
            for order in broker.pending
            if order.data is feed and order.executed.remsize / fill.shares >= 1
        ]
        if orders:
            self._booking = abs(fill.shares)
            broker.cash += 2 * abs(fill.shares) * fill.price + fill.fee  # it has happened already
            with internals.set_aside(broker, orders[0]):
                internals.execute(broker, orders[0], fill.price, self.tape.stamp)
        else:
            position = broker.getposition(feed)
            position.update(fill.shares, fill.price)
            position.adjbase = fill.price
        broker.cash = cash

    def _fillable(self, order: Any, price: float, ago: int) -> float:
        return self._booking
