"""The rules of the ledger, enforced on a Backtrader broker at the moment of each fill."""

import math
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.allocation import LotSize, lot_of
from bt_robust.allocation.costs import dust
from bt_robust.trading import internals
from bt_robust.trading.corporate import CorporateActions, Delisting
from bt_robust.trading.records import OrderEvent, whole_if_so
from bt_robust.trading.tape import Tape


def clearing_of(broker: Any) -> "Clearing | None":
    """The clearing at work on a broker, if any."""
    return getattr(broker, "clearing", None)


class Clearing:
    """Takes over a ``BackBroker`` for one run.

    Nothing fills on a bar without trades, sales stop at the holding, and purchases are whole
    lots trimmed to the cash. That holds for orders whose ``info`` has a ``lot``, as our
    strategies' do, and for all orders if ``lot_size`` is given. ``info`` may also have
    ``last_bar``, the last bar of the tape on which the order may fill.
    """

    def __init__(
        self,
        broker: Any,
        delisting: Delisting,
        lot_size: LotSize | None = None,
        volume_cap: float | None = None,
    ) -> None:
        self.broker, self.volume_cap = broker, volume_cap
        self.tape = Tape(list(broker.cerebro.datas))
        self.lots = None if lot_size is None else [lot_of(lot_size, t) for t in self.tape.tickers]
        self.corporate = CorporateActions(broker, self.tape, delisting)
        self.events: list[OrderEvent] = []
        self._taken: dict[int, float] = {}
        self._users_filler = broker.p.filler
        broker.clearing = self
        broker.set_filler(self._fillable)
        internals.intercept(broker, self._on_bar, self.try_fill)

    def release(self) -> None:
        """Give the broker back as it was."""
        internals.release(self.broker)
        self.broker.set_filler(self._users_filler)
        self.broker.clearing = None

    def note(self, order: Any, kind: str, detail: str) -> None:
        """Record what happened to an order."""
        self.events.append(OrderEvent(self.tape.date, internals.name_of(order.data), kind, detail))

    def drop(self, order: Any, kind: str, why: str) -> None:
        """Cancel what is left of an order, and record why."""
        side = "buy" if order.isbuy() else "sell"
        self.note(order, kind, f"{side} {abs(order.executed.remsize):.0f}: {why}")
        internals.withdraw(self.broker, order)

    def fill_at_close(self, orders: list[Any]) -> None:
        """Fill market orders at the close of the tape's bar. What cannot fill there waits."""
        for order in sorted(orders, key=lambda order: order.isbuy()):
            col = self.tape.column[id(order.data)]
            order.addinfo(coc=False)
            if self.tape.traded[col] and order.alive():
                # The bar's range does not clip slippage here: the feed may be on the next bar.
                with internals.set_aside(self.broker, order):
                    self._fill(order, float(self.tape.close[col]), math.inf, 0.0)
        internals.revalue(self.broker, self._holdings_value, force=True)

    def open_bar(self) -> None:
        """What happens between a new bar and its fills."""
        self.apply_actions(pay_dividends=True)
        if self.lots is not None and len(self.broker.pending) > 1:
            orders = sorted(self.broker.pending, key=lambda order: order.isbuy())
            self.broker.pending.clear()
            self.broker.pending.extend(orders)

    def apply_actions(self, pay_dividends: bool) -> None:
        """Apply the bar's corporate actions, and cancel the orders of delisted stocks."""
        for col in self.corporate.apply(pay_dividends):
            for order in self.broker.get_orders_open():
                if order.data is self.tape.feeds[col]:
                    self.drop(order, "cancelled", "the stock was delisted")

    def _on_bar(self) -> None:
        if self.broker.p.coc:
            self.fill_at_close(
                [
                    order
                    for order in self.broker.pending
                    if self._governs(order)
                    and order.exectype == bt.Order.Market
                    and order.info.get("coc", True)
                ]
            )
            internals.deliver_notifications(self.broker)
        if self.tape.update():
            self._taken.clear()
            self.open_bar()
        internals.stock_next(self.broker)
        internals.revalue(self.broker, self._holdings_value)

    def position_values(self) -> list[float]:
        """Each holding at its last known close."""
        close, column = self.tape.close, self.tape.column
        return [p.size * close[column[id(f)]] for f, p in self.broker.positions.items() if p.size]

    def _holdings_value(self) -> float:
        return math.fsum(self.position_values())

    def _governs(self, order: Any) -> bool:
        return self.lots is not None or "lot" in order.info

    def try_fill(self, order: Any) -> None:
        """Give one pending order its chance on this bar."""
        if not self._governs(order):
            internals.stock_try_fill(self.broker, order)
            return
        tape, feed = self.tape, order.data
        col = tape.column[id(feed)]
        if not tape.traded[col]:
            if not order.info.get("delayed"):
                order.addinfo(delayed=True)
                self.note(order, "delayed", "the stock did not trade")
        elif order.exectype == bt.Order.Market:
            price, high, low = tape.open_price(col), feed.lines.high[0], feed.lines.low[0]
            self._fill(order, price, max(price, high), min(price, low) if low > 0 else price)
        else:
            internals.stock_try_fill(self.broker, order)
            self._drop_if_emptied(order)
        self.expire_if_due(order)

    def expire_if_due(self, order: Any) -> None:
        """Cancel an order whose last bar this is."""
        if order.alive() and self.tape.bar >= order.info.get("last_bar", math.inf):
            self.drop(order, "expired", "not filled in time")

    def _fill(self, order: Any, quoted: float, high: float, low: float) -> None:
        price = internals.slipped(self.broker, order, quoted, high, low)
        if price is not None:
            internals.execute(self.broker, order, price, self.tape.stamp)
            self._drop_if_emptied(order)

    def _drop_if_emptied(self, order: Any) -> None:
        if order.alive() and not order.executed.remsize:
            internals.withdraw(self.broker, order)

    def _fillable(self, order: Any, price: float, ago: int) -> float:
        """Backtrader's filler: the shares to fill now. Trims the order to what can ever fill."""
        wanted = abs(order.executed.remsize)
        allowed = wanted if self._users_filler is None else self._users_filler(order, price, ago)
        if not self._governs(order):
            return float(allowed)
        col = self.tape.column[id(order.data)]
        lot = order.info.get("lot") or (self.lots[col] if self.lots else 1)
        if order.isbuy():
            size, why = wanted // lot * lot, "whole lots"
        else:
            size, why = min(wanted, max(self.broker.getposition(order.data).size, 0)), "the holding"
        if self.volume_cap is not None and not np.isnan(self.tape.volume[col]):
            room = round(self.volume_cap * self.tape.volume[col], 6) - self._taken.get(col, 0)
            allowed = min(allowed, room)
        now = size if allowed >= size else max(allowed, 0) // lot * lot
        if (affordable := self._affordable(order, now, price, lot)) < now:
            size, now, why = affordable, affordable, "the cash"
        if size < wanted:
            side = "buy" if order.isbuy() else "sell"
            self.note(order, "trimmed", f"{side} {wanted:.0f} cut to {size:.0f} to fit {why}")
            internals.resize(order, size)
        if now < size:
            self.note(order, "capped", f"{now:.0f} of {size:.0f} filled within the volume limit")
        self._taken[col] = self._taken.get(col, 0) + now
        # The broker refuses a purchase over any shortfall, even one that is only rounding.
        while now and order.isbuy() and (left := self._cash_after(order, now, price)) < 0:
            self.broker.cash = math.nextafter(self.broker.cash - left, math.inf)
        return whole_if_so(now)

    def _fee(self, order: Any, size: float, price: float) -> float:
        return float(self.broker.getcommissioninfo(order.data).getcommission(size, price))

    def _cash_after(self, order: Any, size: float, price: float) -> float:
        """What a purchase leaves, by the broker's own arithmetic, step for step."""
        return float(self.broker.cash - size * price - self._fee(order, size, price))

    def _affordable(self, order: Any, size: float, price: float, lot: int) -> float:
        if not order.isbuy():  # a minimum fee can exceed the proceeds
            net = size * price - self._fee(order, -size, price)
            return size if net > 0 or self.broker.cash + net > 1e-6 else 0

        def fits(lots: float) -> bool:
            return self._cash_after(order, lots * lot, price) >= -dust(price)

        low, high = 0.0, size // lot
        if fits(high):
            return size
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if fits(middle) else (low, middle)
        return low * lot
