"""The base of every rebalancing strategy."""

import warnings
from typing import Any

import backtrader as bt

from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.rebalancing import Screen
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.trading.portfolio import BrokerPortfolio


class RebalanceStrategy(bt.Strategy, Rebalancer):
    """Schedules, screens, sizes and orders. A subclass only supplies :meth:`target_weights`.

    ``lookback`` is the number of returns handed over. ``rebalance`` is "daily", "weekly",
    "monthly", "quarterly", "once" or a number of bars. Nothing is decided before ``start``.
    ``fill`` is "next-open", or "close" for the deciding close. An order that cannot fill waits
    up to ``order_life`` bars. ``screen`` says which stocks may be bought.
    """

    params: Any = (
        ("lookback", 252),
        ("rebalance", "monthly"),
        ("start", None),
        ("fill", "next-open"),
        ("order_life", 5),
        ("screen", Screen()),
    )

    stateless = False
    """Set it in a class that decides from its parameters and the snapshot alone.

    Its backtests then step through arrays, without Cerebro, and a paper run replays only the
    lookback, and not the account's whole life.
    """

    def start(self) -> None:
        self._read_params()
        if "_managed_portfolio" not in vars(self):  # the array driver brings its own
            self._manage(BrokerPortfolio(self))

    def stop(self) -> None:
        if isinstance(self._managed_portfolio, BrokerPortfolio):
            self._managed_portfolio.release()
        if self.tape.bar < self.p.lookback:
            warnings.warn(
                f"{type(self).__name__} never traded: lookback={self.p.lookback} needs "
                f"{self.p.lookback + 1} bars, and the feeds had {self.tape.bar + 1}",
                BtRobustWarning,
                stacklevel=2,
            )

    def prenext(self) -> None:
        """Backtrader holds ``next`` back until every feed has started; late listings must not."""
        self.next()

    def next(self) -> None:
        if "schedule" not in vars(self):
            raise SettingError(f"{type(self).__name__}.start must call super().start()")
        if isinstance(self._managed_portfolio, BrokerPortfolio):
            self._managed_portfolio.read_feeds()
        self._at_close()

    def place(self, feed: Any, shares: float, last_bar: int, planned: bool = False) -> Any:
        """Order signed ``shares`` under the ledger's rules, to fill by the tape's ``last_bar``.

        A ``planned`` order takes its size from the sizer. Gives Backtrader's order.
        """
        assert isinstance(self._managed_portfolio, BrokerPortfolio)  # only Cerebro has feeds
        return self._managed_portfolio.place(feed, shares, last_bar, planned)
