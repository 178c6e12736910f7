"""The base of every rebalancing strategy."""

from typing import Any

from bt_robust.errors import SettingError
from bt_robust.rebalancing import Screen
from bt_robust.rebalancing.loss_bound import LossBound
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.trading import internals
from bt_robust.trading.feeds import roles
from bt_robust.trading.feeds.periods import align_days
from bt_robust.trading.inputs import NEWER, is_own, universe_of
from bt_robust.trading.portfolio import BrokerPortfolio


class RebalanceStrategy(internals.SteppedStrategy, Rebalancer):
    """Schedules, screens, sizes and orders. A subclass only supplies :meth:`target_weights`.

    Each rebalance also states a bound on the loss until the next one.

    Args:
        lookback: The returns to hand over: a number of bars, 252 by default, or a duration such as
            "1y".
        rebalance: "daily", "weekly", "monthly" (the default), "quarterly", "once" or a number of
            bars. A calendar schedule decides at the close of each period's first bar.
        start: Nothing is decided before this date. By default, decisions begin once the lookback
            is full.
        fill: "next-open" (the default), or "close" to fill at the deciding close.
        order_life: The bars for which an order that cannot fill may wait, 5 by default.
        screen: Which stocks may be bought, by default ``Screen()``.
        tradable: The tickers or feeds that are for trading at all. By default, all but benchmarks.
        max_loss: A limit on the loss bound, as a fraction of the account. Just enough cash is held
            to meet it. By default there is no limit.
        loss_confidence: The fraction of periods in which the bound is to hold, 0.95 by default.
        universe: A file or a DataFrame of ticker, start and end. Only the members of the day are
            held. By default, every stock is a member.

    Example:
        >>> import pandas as pd
        >>> from bt_robust import RebalanceStrategy, backtest
        >>> class Winner(RebalanceStrategy):
        ...     def target_weights(self, snapshot):
        ...         return {snapshot.returns.mean().idxmax(): 1.0}
        >>> closes = {"A": [96, 98, 100, 100], "B": [52, 51, 50, 50]}
        >>> prices = pd.DataFrame(closes, pd.bdate_range("2024-01-08", periods=4))
        >>> result = backtest(prices, Winner, lookback=2, cash=1_000)
        >>> [(fill.ticker, fill.shares, fill.price) for fill in result.ledger.fills]
        [('A', 10, 100.0)]
    """

    params: Any = (
        ("lookback", 252),
        ("rebalance", "monthly"),
        ("start", None),
        ("fill", "next-open"),
        ("order_life", 5),
        ("screen", Screen()),
        ("tradable", None),
        ("max_loss", None),
        ("loss_confidence", 0.95),
        ("universe", None),
    )

    stateless = False
    """Set it in a class that decides from its parameters and the snapshot alone.

    Its backtests then step through arrays, without Cerebro, and a paper run replays only the
    lookback, and not the account's whole life.
    """

    _feed_needs: roles.Needs | None = None
    _decision_deferred, _answered_bar = False, -1

    def start(self) -> None:
        self._read_params()
        if "_managed_portfolio" not in vars(self):  # the array driver brings its own
            self._manage(portfolio := BrokerPortfolio(self))
            portfolio.tape.periods.ignore(self._barred_columns)
            self._feed_needs = roles.Needs(self, ~self._barred_columns)
            align_days(self.datas)
            internals.step_past_short_feeds(self.cerebro)
        self._read_newer_params()

    def _read_newer_params(self) -> None:
        ours = internals.defaults_of(RebalanceStrategy)
        given = {name: self._newer_param(name, ours[name]) for name in NEWER}
        bound = LossBound(given["loss_confidence"], given["max_loss"])
        self._start_trader(bound, universe_of(given["universe"]))

    def _newer_param(self, name: str, off: Any = None) -> Any:
        """A built-in parameter, or ``off`` if a user's class has the name for its own ends."""
        value = getattr(self.p, name, off)
        if not is_own(type(self), name):
            return value
        if value is not None:
            self._managed_portfolio.warn(
                f"{type(self).__name__} declares and reads its own {name}, so the built-in one "
                "is off"
            )
        return off

    def stop(self) -> None:
        """Called after the last bar."""

    def _after_stop(self) -> None:
        portfolio, name = vars(self).get("_managed_portfolio"), type(self).__name__
        if not isinstance(portfolio, BrokerPortfolio):
            return
        if not self._has_lookback():
            length = self.p.lookback
            portfolio.warn(
                f"{name} never traded: lookback={length} needs "
                f"{'more' if isinstance(length, str) else length + 1} bars, and the feeds had "
                f"{self.tape.bar + 1}"
            )
        elif self._feed_needs is not None and self._feed_needs.unmet:
            portfolio.warn(f"{name} was still waiting at the end, for {self._feed_needs.unmet}")
        portfolio.release()

    def prenext(self) -> None:
        """Backtrader holds ``next`` back until every feed has started; late listings must not."""
        self.next()

    def next(self) -> None:
        if "schedule" not in vars(self):
            raise SettingError(f"{type(self).__name__}.start must call super().start()")
        self._at_close()

    def rebalance_now(self) -> None:
        """Decide at this close, place the orders, and add an entry to ``rebalances``.

        It does nothing before ``start``, before the lookback is full and the indicators have their
        minimum periods, or during a live feed's backfill. If this bar's close is not yet known in
        full, the decision follows as soon as it is.
        """
        portfolio = self._managed_portfolio
        if isinstance(portfolio, BrokerPortfolio):
            portfolio.read_feeds()
            cheating = self.p.fill == "close" and portfolio.tape.is_behind()
            self._decision_deferred = cheating or not self.tape.complete
            if self._decision_deferred or self._answered_bar == self.tape.bar:
                return
        super().rebalance_now()

    def _after_broker_step(self) -> None:
        if self._decision_deferred:
            self.rebalance_now()
            self._answered_bar = self._answered_bar if self._decision_deferred else self.tape.bar

    def _may_decide_on_bar(self) -> bool:
        if not isinstance(self._managed_portfolio, BrokerPortfolio) or self._feed_needs is None:
            return super()._may_decide_on_bar()
        self._managed_portfolio.read_feeds()
        if not super()._may_decide_on_bar():
            return False
        # Indicators are a bar behind in a timer.
        self._unready_columns = self._feed_needs.unready(lag=0 if self._in_step else 1)
        return not self._feed_needs.unmet

    def _tickers_for_trading(self) -> list[str] | None:
        given = super()._tickers_for_trading()
        if given is not None:
            return [each if isinstance(each, str) else roles.name(each) for each in given]
        if isinstance(self._managed_portfolio, BrokerPortfolio):
            return roles.for_trading(self, self._managed_portfolio.warn)
        return None

    def place(self, feed: Any, shares: float, last_bar: int, planned: bool = False) -> Any:
        """Order signed ``shares`` under the ledger's rules, to fill by the tape's ``last_bar``.

        A ``planned`` order takes its size from the sizer. Gives Backtrader's order.
        """
        assert isinstance(self._managed_portfolio, BrokerPortfolio)  # only Cerebro has feeds
        return self._managed_portfolio.place(feed, shares, last_bar, planned)
