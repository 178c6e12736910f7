"""A rebalancing strategy's dealings with its Backtrader broker and sizer."""

import warnings
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.allocation import Costs
from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.ledger import Delisting
from bt_robust.ledger.account import Order
from bt_robust.rebalancing.portfolio import Room
from bt_robust.trading.broker.commission import futures_fault
from bt_robust.trading.broker.order_warnings import SHARED_ACCOUNT
from bt_robust.trading.broker.orders import unscaled
from bt_robust.trading.broker.script_audit import end_run
from bt_robust.trading.broker.takeover import Clearing, clearing_of
from bt_robust.trading.feeds.tape import FeedTape
from bt_robust.trading.internals import bt_feeds, bt_orders, bt_strategy
from bt_robust.trading.sizer import LotSizer


class BrokerPortfolio:
    """The :class:`Portfolio` of a strategy in Cerebro.

    A simulated broker gets a :class:`Clearing` if it has none. Any other, such as a live one, gets
    plain orders in whole lots, and ``clearing`` is then None.
    """

    def __init__(self, strategy: Any) -> None:
        self.strategy, broker = strategy, strategy.broker
        if type(strategy.sizer) is bt.sizers.FixedSize and strategy.sizer.p.stake == 1:
            strategy.setsizer(LotSizer())
        if not isinstance(strategy.sizer, LotSizer):
            raise SettingError(
                f"{type(strategy).__name__} sizes the whole portfolio at once, which needs a "
                f"LotSizer and not a {type(strategy.sizer).__name__}"
            )
        self._lots = [strategy.sizer.lot(feed) for feed in strategy.datas]
        self._working: list[Any] = []

        clearing = clearing_of(broker)
        if clearing is not None and clearing.tape.bar >= 0:
            clearing.release()  # left on a stock broker by an earlier run
            clearing = None
        if clearing is None and isinstance(broker, bt.brokers.BackBroker):
            clearing = Clearing(broker, Delisting())
        if clearing is None and strategy.p.fill == "close":
            raise SettingError('fill="close" needs a simulated broker')
        self.clearing = self.account = clearing
        self.tape = FeedTape(strategy.datas) if clearing is None else clearing.tape
        if clearing is not None:
            clearing.adopt_lots(self._lots)
        if len(strategy.cerebro.runningstrats) > 1:
            self.warn(SHARED_ACCOUNT)

    def warn(self, text: str) -> None:
        """Add to the run's warnings, which a simulated broker gives when the run ends."""
        if self.clearing is None:
            warnings.warn(text, BtRobustWarning, stacklevel=2)
        else:
            self.clearing.warn(text)

    def read_feeds(self) -> None:
        """Bring the tape up to the feeds' bar, where no clearing does so."""
        if self.clearing is None:
            self.tape.update()

    def release(self) -> None:
        """Give back a stock broker that was taken over."""
        clearing = clearing_of(self.strategy.broker)
        if clearing is not None and not clearing.governs_all:
            end_run(clearing)

    def cash(self) -> float:
        return float(
            self.strategy.broker.getcash() if self.clearing is None else self.clearing.cash
        )

    def holdings(self) -> np.ndarray:
        if self.clearing is not None:
            return self.clearing.holdings()
        return np.array([self.strategy.getposition(f).size for f in self.tape.feeds], dtype=float)

    def costs(self) -> Costs:
        listed = np.flatnonzero(self.tape.close > 0)
        feeds = [self.tape.feeds[col] for col in listed]
        return self.strategy.sizer.costs(feeds, self.tape.close[listed])  # type: ignore[no-any-return]

    def plan(
        self, cols: np.ndarray, targets: np.ndarray, held: np.ndarray, room: Room
    ) -> tuple[np.ndarray, bool]:
        sizer, feeds = self.strategy.sizer, [self.tape.feeds[col] for col in cols]
        for feed in feeds:
            if not (scheme := self.strategy.broker.getcommissioninfo(feed)).stocklike:
                raise SettingError(
                    f"{type(self.strategy).__name__} trades shares, and {bt_feeds.name_of(feed)} "
                    f"has {futures_fault(scheme)}; futures are not supported"
                )
        sizer._room = room  # no argument, since users' sizers may override plan
        trades = sizer.plan(feeds, targets, self.tape.close[cols], held)
        sizer._room = Room()
        return trades, sizer.proven

    def cancel_orders(self, why: str) -> None:
        for order in self._working:
            if order.alive() and self.clearing is not None:
                self.clearing.drop(self.clearing.view(order), "cancelled", why)
            elif order.alive():
                self.strategy.cancel(order)
        self._working = []

    def send(self, cols: np.ndarray, shares: np.ndarray, last_bar: int, at_close: bool) -> None:
        for col, size in zip(cols.tolist(), shares.tolist(), strict=True):
            self.strategy.place(self.tape.feeds[col], size, last_bar, planned=True)
        if at_close and self.clearing is not None:
            self.clearing.fill_now(self._working)
            bt_strategy.notify_now(self.strategy)

    def resend(self, col: int, shares: float, last_bar: int) -> Order:
        assert self.clearing is not None  # only simulated runs are resumed
        return self.clearing.view(self.strategy.place(self.tape.feeds[col], shares, last_bar))

    def place(self, feed: Any, shares: float, last_bar: int, planned: bool) -> Any:
        """The work of :meth:`RebalanceStrategy.place`."""
        col = self.tape.column[id(feed)]
        info = {"lot": self._lots[col], "last_bar": last_bar, "placed": self.tape.bar}
        if self.clearing is not None:
            shares = unscaled(shares, self.clearing.scales[col])
            info |= bt_orders.SKIP_CASH_CHECK
        send = self.strategy.buy if shares > 0 else self.strategy.sell
        self._working.append(send(data=feed, size=None if planned else abs(shares), **info))
        return self._working[-1]
