"""The ledger's account on top of a Backtrader broker, which keeps the cash and the positions."""

import math
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.allocation import Costs, LotSize, lot_of
from bt_robust.allocation.shares import in_lots, tidied, tidy
from bt_robust.ledger import Delisting
from bt_robust.ledger.account import Account
from bt_robust.ledger.records import OPENING, Fill
from bt_robust.trading.broker.commission import Commission
from bt_robust.trading.broker.orders import BrokerOrder, convert_trades, unscaled
from bt_robust.trading.feeds.market_feed import MarketFeed
from bt_robust.trading.feeds.tape import FeedTape
from bt_robust.trading.internals import bt_broker, bt_orders, bt_strategy


class BrokerAccount(Account[BrokerOrder]):
    """Reads and writes a ``BackBroker``'s books in real shares and in cash that is not borrowed.

    ``scales`` has, by column, the real shares in one of the broker's: 1 unless a feed is adjusted.
    Fees, slippage and the matching of limits and stops are the broker's own.
    """

    tape: FeedTape

    def __init__(self, broker: Any, delisting: Delisting, lot_size: LotSize, costs: Costs) -> None:
        tape = FeedTape(list(broker.cerebro.datas))
        super().__init__(tape, delisting, costs, [lot_of(lot_size, t) for t in tape.tickers])
        self.broker = broker
        self.fills: list[Fill] = []
        self.scales = [f.scale(0) if isinstance(f, MarketFeed) else 1.0 for f in tape.feeds]
        self._adjusted = {col for col, feed in enumerate(tape.feeds) if _is_adjusted(feed)}

    def view(self, order: Any) -> BrokerOrder:
        """A Backtrader order as the ledger sees it."""
        col = self.tape.column[id(order.data)]
        lot = order.info.get("lot") or self.lots[col]
        return BrokerOrder(order, self.tape, col, lot, self.scales)

    def loan(self) -> float:
        """The part of the holdings' cost that a broker with leverage has left in its cash."""
        broker = self.broker
        if all(scheme.p.leverage == 1 for scheme in broker.comminfo.values()):
            return 0.0
        return math.fsum(
            held.size * held.price * (1 - 1 / broker.getcommissioninfo(feed).get_leverage())
            for feed, held in broker.positions.items()
            if held.size > 0
        )

    @property
    def cash(self) -> float:
        return self.broker.cash - self.loan()  # type: ignore[no-any-return]

    @cash.setter
    def cash(self, cash: float) -> None:
        self.broker.cash = cash + self.loan()  # add_cash would issue fund shares

    def held(self, col: int) -> float:
        # getposition would add the feed to those that the broker values on every bar.
        position = self.broker.positions.get(self.tape.feeds[col])
        return 0 if position is None else tidy(position.size * self.scales[col])

    def holdings(self) -> np.ndarray:
        positions = map(self.broker.positions.get, self.tape.feeds)
        held = np.array([0 if each is None else each.size for each in positions], dtype=float)
        return tidied(held * self.scales) if self._adjusted else held

    def average_price(self, col: int) -> float:
        return float(self._position(col).price / self.scales[col])

    def set_holding(self, col: int, shares: float, average_price: float) -> None:
        position, scale, cash = self._position(col), self.scales[col], self.cash
        position.fix(unscaled(shares, scale), average_price * scale)
        position.adjbase = position.adjbase or position.price
        position.datetime = bt.num2date(self.tape.stamp)  # the broker reads a short position's
        self.cash = cash

    def convert(self, col: int, ratio: float, shares: float, price: float) -> None:
        feed, held = self.tape.feeds[col], self.held(col)
        before, average = (self._position(col).size, self.average_price(col)) if held else (0, 0)
        if col in self._adjusted:
            self.scales[col] *= ratio
        if not held:
            return
        self.set_holding(col, shares, average / ratio if shares else 0.0)
        shown = 1.0 if col in self._adjusted else ratio
        sizes, paid = (before, self._position(col).size), price * self.scales[col]
        for strategy in self.broker.cerebro.runningstrats:
            convert_trades(strategy, feed, self.tape.stamp, shown, sizes, paid)

    def waiting(self, col: int | None = None) -> list[BrokerOrder]:
        orders = (order for order in self.broker.pending if order is not None)
        return [self.view(o) for o in orders if col is None or o.data is self.tape.feeds[col]]

    def fee(self, col: int, shares: float, price: float) -> float:
        scheme, scale = self.broker.getcommissioninfo(self.tape.feeds[col]), self.scales[col]
        return float(scheme.getcommission(unscaled(shares, scale), price * scale))

    def match(self, order: BrokerOrder, at_close: bool) -> None:
        source, tape, scale = order.source, self.tape, self.scales[order.col]
        if at_close:
            # The bar's range does not clip slippage here: the feed may be on the next bar.
            with bt_orders.set_aside(self.broker, source):
                self._slip_and_fill(source, float(tape.close[order.col]) * scale, math.inf, 0.0)
            if source.status == source.Completed:
                bt_orders.release_children(self.broker, source)
        elif source.exectype == bt.Order.Market:
            price, feed = tape.open_price(order.col) * scale, source.data
            high, low = max(price, feed.high[0]), min(price, feed.low[0])
            self._slip_and_fill(source, price, high, low if low > 0 else price)
        else:
            bt_orders.stock_try_fill(self.broker, source)

    def enter(self, col: int, shares: float, price: float, order: BrokerOrder | None) -> None:
        broker, scale = self.broker, self.scales[col]
        if order is None:
            position = self._position(col)
            position.update(unscaled(shares, scale), price * scale, bt.num2date(self.tape.stamp))
            position.adjbase, position.size = price * scale, unscaled(self.held(col), scale)
            return
        # Fill the strategy's own order, so that the strategy hears of it, whatever the cash is.
        cash, broker.cash = broker.cash, math.inf
        with bt_orders.set_aside(broker, order.source):
            self._book(order, abs(shares), price, 0, self.tape.stamp)
        broker.cash = cash

    def book_aside(self, kind: str, ticker: str, shares: float, cost: float) -> None:
        super().book_aside(kind, ticker, shares, cost)
        if kind == OPENING:
            col, strategy = self.tape.tickers.index(ticker), self.broker.cerebro.runningstrats[0]
            position = self._position(col)
            bt_strategy.open_trade(strategy, self.tape.feeds[col], position.size, position.price)

    def cancel(self, order: BrokerOrder) -> None:
        source = order.source
        if order.left or not source.executed.size or not bt_orders.children_of(self.broker, source):
            bt_orders.withdraw(self.broker, source)
        else:  # a bracket's entry was trimmed to what it has bought, which its exits must protect
            source.completed()
            self.broker.notify(source)

    def execute(self, source: Any, price: float, ago: int, stamp: float | None) -> None:
        """Fill what the rules and the user's filler allow of an order, now that it has a price."""
        order, filler = self.view(source), self.broker.p.filler
        scale = self.scales[order.col]
        most = math.inf if filler is None else filler(source, price, ago) * scale
        quoted = price / scale
        if scale != 1:
            whole = in_lots(order.left, min(order.lot, 1))
            if whole < order.left < self.held(order.col) * (-1 if order.buying else 1):
                self._trim(order, whole, "whole shares")
        if shares := self.fillable(order, quoted, most):
            self._book(order, shares, self.impacted(order, shares, quoted), ago, stamp)

    def impacted(self, order: BrokerOrder, shares: float, price: float) -> float:
        moved = super().impacted(order, shares, price)
        return price if moved == price else order.within_limit(moved)

    def record_fills(self, source: Any, known: int) -> None:
        """List an order's executions after the first ``known``, and note each on its bit."""
        col, bits = self.tape.column[id(source.data)], source.executed.exbits
        scale, tape = self.scales[col], self.tape
        for bit in (bits[at] for at in range(known, len(bits))):
            price = bit.price if scale == 1 else float(f"{bit.price / scale:.14g}")
            shares = tidy(bit.size * scale)
            self.fills.append(fill := Fill(tape.date, tape.tickers[col], shares, price, bit.comm))
            if bit.dt >= tape.stamp or scale != 1:  # else the stock broker cheated, and dated it
                bit.fill = fill

    def _position(self, col: int) -> Any:
        return self.broker.getposition(self.tape.feeds[col])

    def _slip_and_fill(self, order: Any, quoted: float, high: float, low: float) -> None:
        price = bt_orders.slipped(self.broker, order, quoted, high, low)
        if price is not None:
            bt_orders.offer(self.broker, order, price, self.tape.stamp)

    def _book(
        self, order: BrokerOrder, shares: float, price: float, ago: int, stamp: float | None
    ) -> None:
        """Have the broker fill real ``shares``.

        Backtrader ends an order, a position or a trade only at exactly zero, so sums of fractions
        are cleared of their binary noise.
        """
        source, scale, position = order.source, self.scales[order.col], self._position(order.col)
        size = unscaled(shares, scale)
        if fractional := size % 1 or position.size % 1 or source.executed.remsize % 1:
            order.left = order.left  # it is read tidy, and so written back
            position.size = unscaled(self.held(order.col), scale)
            for trade in bt_strategy.open_trades(source.owner, source.data):
                if math.isclose(trade.size, position.size):
                    trade.size = position.size
        if self.on_margin:
            self._execute_on_margin(source, price * scale, ago, stamp, size)
        else:
            bt_orders.execute(self.broker, source, price * scale, ago, stamp, size)
        if fractional:
            position.size = unscaled(self.held(order.col), scale)

    def _execute_on_margin(
        self, source: Any, price: float, ago: int, stamp: float | None, size: float
    ) -> None:
        """Backtrader opens no position that leaves the cash negative, so we add the cash up."""
        broker, signed = self.broker, size if source.isbuy() else -size
        scheme, held = broker.getcommissioninfo(source.data), broker.getposition(source.data).size
        if isinstance(scheme, Commission) and held * (held + signed) < 0:
            scheme.share_fee(signed, -held, price)
        cash, broker.cash = broker.cash, math.inf
        bt_orders.execute(broker, source, price, ago, stamp, size)
        bit, leverage = source.executed.exbits[-1], scheme.get_leverage()
        closed, opened = (v / leverage if v > 0 else v for v in (bit.closedvalue, bit.openedvalue))
        broker.cash = cash + (closed + bit.pnl) - bit.closedcomm - opened - bit.openedcomm

    def _add_cash(self, amount: float) -> None:
        bt_broker.transfer(self.broker, amount)

    def _forgive(self, amount: float) -> None:
        self.broker.cash = math.nextafter(self.broker.cash + amount, math.inf)

    def _cash_after(self, order: BrokerOrder, shares: float, price: float) -> float:
        """As the broker works it out. Only a strategy's own orders may draw on its leverage."""
        price, scale = self.impacted(order, shares, price), self.scales[order.col]
        cost, fee = unscaled(shares, scale) * (price * scale), self.fee(order.col, shares, price)
        if "lot" in order.source.info:
            return self.cash - cost - fee
        leverage = self.broker.getcommissioninfo(order.source.data).get_leverage()
        return float(self.broker.cash - cost / leverage - fee)


def _is_adjusted(feed: Any) -> bool:
    return isinstance(feed, MarketFeed) and feed.adjusted
