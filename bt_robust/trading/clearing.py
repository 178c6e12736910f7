"""The ledger's account on top of a Backtrader broker, which keeps the cash and the positions."""

import math
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.allocation import LotSize, lot_of
from bt_robust.ledger import Delisting
from bt_robust.ledger.account import Account, values_of
from bt_robust.trading import internals
from bt_robust.trading.commission import PLAIN_SCHEMES
from bt_robust.trading.feed_tape import FeedTape
from bt_robust.trading.orders import BrokerOrder, convert_trades


def clearing_of(broker: Any) -> "Clearing | None":
    """The clearing at work on a broker, if any."""
    return getattr(broker, "clearing", None)


class Clearing(Account[BrokerOrder]):
    """Takes over a ``BackBroker`` for one run, and puts its fills through the ledger's rules.

    The rules govern orders whose ``info`` has a ``lot``, as our strategies' do, and all orders if
    ``lot_size`` is given. ``info`` may also have ``last_bar``, the last bar of the tape on which
    the order may fill. Fees, slippage and the matching of limits and stops are the broker's own.
    """

    tape: FeedTape

    def __init__(
        self,
        broker: Any,
        delisting: Delisting,
        lot_size: LotSize | None = None,
        volume_cap: float | None = None,
    ) -> None:
        super().__init__(FeedTape(list(broker.cerebro.datas)), delisting, volume_cap)
        self.broker = broker
        self.lots = None if lot_size is None else [lot_of(lot_size, t) for t in self.tape.tickers]
        self._users_filler = broker.p.filler
        broker.clearing = self
        broker.set_filler(self._filler)
        internals.intercept(broker, self._on_bar, self._on_order)

    def release(self) -> None:
        """Give the broker back as it was."""
        internals.release(self.broker)
        self.broker.set_filler(self._users_filler)
        self.broker.clearing = None

    def view(self, order: Any) -> BrokerOrder:
        """A Backtrader order as the ledger sees it."""
        col = self.tape.column[id(order.data)]
        lot = order.info.get("lot") or (self.lots[col] if self.lots else 1)
        return BrokerOrder(order, self.tape, col, lot)

    def fill_now(self, orders: list[Any]) -> None:
        """:meth:`fill_at_close` for Backtrader orders."""
        for order in orders:
            order.addinfo(coc=False)
        self.fill_at_close(map(self.view, orders))
        internals.revalue(self.broker, self._holdings_value, force=True)

    @property
    def cash(self) -> float:
        return self.broker.cash  # type: ignore[no-any-return]

    @cash.setter
    def cash(self, cash: float) -> None:
        self.broker.cash = cash  # add_cash would come a bar late, and issue fund shares

    def held(self, col: int) -> float:
        # getposition would add the feed to those that the broker values on every bar.
        position = self.broker.positions.get(self.tape.feeds[col])
        return 0 if position is None else position.size  # type: ignore[no-any-return]

    def holdings(self) -> np.ndarray:
        positions, column = self.broker.positions, self.tape.column
        held = np.zeros(len(column))
        held[[column[id(feed)] for feed in positions]] = [p.size for p in positions.values()]
        return held

    def average_price(self, col: int) -> float:
        return float(self.broker.getposition(self.tape.feeds[col]).price)

    def set_holding(self, col: int, shares: float, average_price: float) -> None:
        position = self.broker.getposition(self.tape.feeds[col])
        position.fix(shares, average_price)
        position.adjbase = position.adjbase or average_price

    def convert(self, col: int, ratio: float, shares: float, price: float) -> None:
        feed, change = self.tape.feeds[col], (self.held(col), shares)
        super().convert(col, ratio, shares, price)
        for strategy in self.broker.cerebro.runningstrats:
            convert_trades(strategy, feed, self.tape.stamp, ratio, change, price)

    def waiting(self, col: int | None = None) -> list[BrokerOrder]:
        orders = self.broker.get_orders_open()
        return [self.view(o) for o in orders if col is None or o.data is self.tape.feeds[col]]

    def fee(self, col: int, shares: float, price: float) -> float:
        scheme = self.broker.getcommissioninfo(self.tape.feeds[col])
        return float(scheme.getcommission(shares, price))

    def match(self, order: BrokerOrder, at_close: bool) -> None:
        source, tape = order.source, self.tape
        if at_close:
            # The bar's range does not clip slippage here: the feed may be on the next bar.
            with internals.set_aside(self.broker, source):
                self._execute(source, float(tape.close[order.col]), math.inf, 0.0)
        elif source.exectype == bt.Order.Market:
            price, lines = tape.open_price(order.col), source.data.lines
            high, low = lines.high[0], lines.low[0]
            self._execute(source, price, max(price, high), min(price, low) if low > 0 else price)
        else:
            internals.stock_try_fill(self.broker, source)

    def enter(self, col: int, shares: float, price: float, order: BrokerOrder | None) -> None:
        broker = self.broker
        if order is None:
            position = broker.getposition(self.tape.feeds[col])
            position.update(shares, price)
            position.adjbase = price
            return
        # Fill the strategy's own order, so that the strategy hears of it, whatever the cash is.
        cash, broker.cash = broker.cash, math.inf
        broker.set_filler(lambda *_: abs(shares))
        with internals.set_aside(broker, order.source):
            internals.execute(broker, order.source, price, self.tape.stamp)
        broker.set_filler(self._filler)
        broker.cash = cash

    def cancel(self, order: BrokerOrder) -> None:
        internals.withdraw(self.broker, order.source)

    def _on_bar(self) -> None:
        broker = self.broker
        if broker.p.coc:
            market = [o for o in broker.pending if o.exectype == bt.Order.Market]
            self.fill_now([o for o in market if self._governs(o) and o.info.get("coc", True)])
            internals.deliver_notifications(broker)
        if arrived := self.tape.update():
            self.open_bar()
            if self.lots is not None and len(broker.pending) > 1:
                orders = sorted(broker.pending, key=lambda order: order.isbuy())
                broker.pending.clear()
                broker.pending.extend(orders)
        if arrived and internals.is_idle(broker, PLAIN_SCHEMES):
            internals.idle_next(broker, self.tape.stamp)
        else:
            internals.stock_next(broker)
        internals.revalue(broker, self._holdings_value)

    def _on_order(self, order: Any) -> None:
        if self._governs(order):
            self.try_fill(self.view(order))
        else:
            internals.stock_try_fill(self.broker, order)

    def _filler(self, order: Any, price: float, ago: int) -> float:
        """Backtrader asks this how many shares to fill, once it has found a price."""
        if self._users_filler is None:
            most = abs(order.executed.remsize)
        else:
            most = self._users_filler(order, price, ago)
        return self.fillable(self.view(order), price, most) if self._governs(order) else float(most)

    def _governs(self, order: Any) -> bool:
        return self.lots is not None or "lot" in order.info

    def _execute(self, order: Any, quoted: float, high: float, low: float) -> None:
        price = internals.slipped(self.broker, order, quoted, high, low)
        if price is not None:
            internals.execute(self.broker, order, price, self.tape.stamp)

    def _holdings_value(self) -> float:
        return values_of([0.0], self.holdings(), self.tape.close[None])[0]
