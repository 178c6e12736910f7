"""Taking over a Backtrader broker for one run, and putting its steps through the ledger."""

from functools import partial
from typing import Any

import backtrader as bt

from bt_robust.allocation import Costs, LotSize
from bt_robust.errors import SettingError
from bt_robust.ledger import Delisting
from bt_robust.ledger.state import OpenOrder
from bt_robust.ledger.valuation import value_of
from bt_robust.trading.broker.account import BrokerAccount
from bt_robust.trading.broker.commission import PLAIN_SCHEMES
from bt_robust.trading.broker.journal import Journal
from bt_robust.trading.broker.order_warnings import OrderWarnings
from bt_robust.trading.broker.orders import BrokerOrder, sales_first, target_value, unscaled
from bt_robust.trading.broker.split_watch import SplitWatch
from bt_robust.trading.internals import bt_broker, bt_orders, bt_strategy


def clearing_of(broker: Any) -> "Clearing | None":
    """The :class:`Clearing` that has taken over a broker, if any."""
    return getattr(broker, "clearing", None)


def own_cash(broker: Any) -> float:
    """A broker's cash, less any that a simulated one has lent by its leverage or must pay out."""
    clearing = clearing_of(broker)
    return float(broker.getcash() if clearing is None else clearing.spendable())


class Clearing(BrokerAccount):
    """Runs a ``BackBroker``'s bars, orders and transfers.

    The rules govern orders whose ``info`` has a ``lot``, as our strategies' do, and all orders if
    ``lot_size`` is given. ``info`` may also have ``placed`` and ``last_bar``, the bars of the tape
    after which and up to which the order may fill.

    A driver sets ``driven``, and then calls :meth:`close_bar` and reports on the run itself. It
    may set ``opens``, before which no order is taken.
    """

    driven = False

    def __init__(
        self,
        broker: Any,
        delisting: Delisting,
        lot_size: LotSize | None = None,
        costs: Costs | None = None,
    ) -> None:
        super().__init__(broker, delisting, 1 if lot_size is None else lot_size, costs or Costs())
        self.governs_all = lot_size is not None
        self.journal, self.order_warnings, self.splits = (
            Journal(self),
            OrderWarnings(self),
            SplitWatch(self),
        )
        self._begun, self._marked_fills, self._broker_value = False, 0, 0.0
        self._closes = {feed: feed.lines.close for feed in self.tape.feeds}
        broker.clearing = self
        bt_broker.intercept(broker, self._on_step, self._on_order, self._on_price, self.journal.ask)

    def release(self) -> None:
        """Give the broker and the feeds back as they were."""
        bt_broker.release(self.broker)
        self.splits.release()
        self.broker.clearing = None

    def adopt_lots(self, lots: list[float]) -> None:
        """Allow the fractions that a sizer deals in, where the broker was given no lot."""
        self.lots[:] = [min(a, b) if a <= 1 else a for a, b in zip(self.lots, lots, strict=True)]

    def fill_now(self, orders: list[Any]) -> None:
        """:meth:`fill_at_close` for Backtrader orders."""
        for order in orders:
            order.addinfo(coc=False)
        self.fill_at_close(map(self.view, orders))
        self._revalue(force=True)

    def liquidate(self, trades: list[tuple[int, float]]) -> None:
        """The orders are in the strategy's name, so that it hears of their fills."""
        strategy, orders = self.broker.cerebro.runningstrats[0], []
        for col, shares in trades:
            send, size = strategy.buy if shares > 0 else strategy.sell, abs(shares)
            terms = {"lot": self.lots[col], **bt_orders.SKIP_CASH_CHECK}
            orders.append(send(self.tape.feeds[col], unscaled(size, self.scales[col]), **terms))
        self.fill_now(orders)
        for order in orders:
            if order.alive():
                self.cancel(self.view(order))

    def resend(self, col: int, order: OpenOrder) -> None:
        """Place again, in the strategy's name, an order that an earlier run left open."""
        strategy, scale = self.broker.cerebro.runningstrats[0], self.scales[col]
        send = strategy.buy if order.shares > 0 else strategy.sell
        levels = [level and level * scale for level in (order.price, order.limit)]
        size, kind = unscaled(abs(order.shares), scale), bt.Order.ExecTypes.index(order.kind)
        send(strategy.datas[col], size, *levels, kind).addinfo(delayed=order.delayed)

    def close_bar(self, settle: bool) -> None:
        """Record the bar. With ``settle``, first book its cheat-on-close fills and transfers."""
        if settle:
            self._fill_cheats()
        self._mark()
        if settle:
            self.journal.transfer()

    def finish(self) -> None:
        """Note how the run ended."""
        if self.tape.bar >= 0 and not self.driven:
            self._mark()
        self.order_warnings.at_end()

    def convert(self, col: int, ratio: float, shares: float, price: float) -> None:
        if ratio != 1 and col not in self._adjusted:
            self.splits.split(col, ratio)
        super().convert(col, ratio, shares, price)

    def _on_step(self) -> None:
        broker, tape, journal = self.broker, self.tape, self.journal
        if not self._begun:
            self._begin()
        if tape.bar >= 0:
            if tape.date < self.opens:
                for order in self.waiting():
                    # A timer that cheats has already run on the new bar.
                    if order.alive() and order.source.created.dt != self.opens.toordinal():
                        self.cancel(order)
            if broker.p.coc:
                self._fill_cheats()
                bt_strategy.deliver_notifications(broker)
            if not self.driven or len(self.fills) > self._marked_fills:
                self._mark()
        journal.transfer()
        if begins := tape.update():
            self.open_bar()
        elif tape.fresh.any():
            self.apply_actions()
        self.splits.on_bar()
        if self.governs_all and len(broker.pending) > 1:
            orders = sales_first(broker.pending)
            broker.pending.clear()
            broker.pending.extend(orders)
        if begins and bt_broker.is_idle(broker, PLAIN_SCHEMES):
            bt_broker.idle_next(broker, tape.stamp, self._closes)
        else:
            bt_broker.stock_next(broker)
        if tape.completed:
            self.check_margin()
        self._revalue(force=tape.completed and journal.transfer(last_chance=True))

    def _begin(self) -> None:
        self._begun = True
        self.journal.begin()
        if self.may_short and not self.broker.p.shortcash:
            raise SettingError("short sales add their proceeds to the cash; leave shortcash=True")
        for strategy in self.broker.cerebro.runningstrats:
            if hasattr(strategy.sizer, "planned"):  # a LotSizer
                self.adopt_lots([strategy.sizer.lot(feed) for feed in self.tape.feeds])
            if min(self.lots) < 1:
                strategy.order_target_value = partial(target_value, self, strategy)

    def _fill_cheats(self) -> None:
        """Fill the market orders of a broker that cheats on close."""
        if self.broker.p.coc:
            market = [
                o for o in self.broker.pending if o.exectype == bt.Order.Market and o.active()
            ]
            self.fill_now([o for o in market if self._governs(o) and o.info.get("coc", True)])
            self._broker_value = self._worth(self.cash)  # the broker's is at the next bar's closes

    def _on_order(self, source: Any) -> None:
        if not self._governs(source):
            bt_orders.stock_try_fill(self.broker, source)
        elif self._has_turn(order := self.view(source)):
            self.try_fill(order)

    def _has_turn(self, order: BrokerOrder) -> bool:
        """Whether this step brings prices that are later than an order."""
        tape, source, fresh = self.tape, order.source, self.tape.fresh[order.col]
        if (placed := source.info.get("placed")) is not None:  # a rebalance fills as one
            later = placed < tape.bar and (tape.completed or fresh)
            return tape.complete and bool(later or tape.extended[order.col])
        if not fresh:
            return tape.completed and tape.last_row[order.col] < tape.bar
        cheats = source.exectype == bt.Order.Market and not self.broker.p.coo
        return not (cheats and source.created.dt == source.data.lines.datetime[0])

    def _on_price(self, order: Any, price: float, ago: int, stamp: float | None) -> None:
        known = len(order.executed.exbits)
        if self._governs(order):
            self.execute(order, price, ago, stamp)
        else:
            bt_orders.execute(self.broker, order, price, ago, stamp)
        self.record_fills(order, known)
        self.order_warnings.filled(self.tape.column[id(order.data)])

    def _trim(self, order: BrokerOrder, size: float, why: str) -> None:
        if "lot" not in order.source.info:
            self.order_warnings.cut(order, size, why)
        lost = order.left - size
        super()._trim(order, size, why)
        for child in map(self.view, bt_orders.children_of(self.broker, order.source)):
            child.left = max(child.left - lost, 0)

    def _governs(self, order: Any) -> bool:
        return self.order_warnings.is_share(order) and (self.governs_all or "lot" in order.info)

    def _mark(self) -> None:
        """A driver's values are the ledger's exact sums, and a script's are the broker's own."""
        self._marked_fills = len(self.fills)
        self.journal.mark(self._worth(self.cash) if self.driven else self._broker_value)

    def _revalue(self, force: bool) -> None:
        # On its holiday, a converted feed shows its last close at an earlier day's rate.
        stale = self.tape.currency is not None and self.tape.may_be_shut
        bt_broker.revalue(self.broker, lambda: self._worth(-self.loan()), force, stale)
        self._broker_value = self.broker.getvalue()

    def _worth(self, cash: float) -> float:
        return value_of(cash, self.holdings(), self.tape.close)
