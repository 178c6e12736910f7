"""The base of every rebalancing strategy: Backtrader's face on a :class:`Plan`."""

import datetime as dt
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from bt_robust.errors import SettingError
from bt_robust.inputs.table import read_tables
from bt_robust.options import OPTIONS
from bt_robust.rebalancing.plan import Plan
from bt_robust.rebalancing.policies.outside import as_policy
from bt_robust.rebalancing.policies.rules import EqualWeightPolicy
from bt_robust.rebalancing.policy import Policy, Targets
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.rebalancing.shorthands import NOT_GIVEN, shorthands_for
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.trading import subclasses
from bt_robust.trading.feeds import roles
from bt_robust.trading.feeds.periods import align_days
from bt_robust.trading.internals import bt_strategy
from bt_robust.trading.portfolio import BrokerPortfolio

LIVE = ("lookback", "screen", "fill", "order_life")
"""The parameters of the plan that a strategy may change while it runs."""


def params_for(policy: Any) -> Any:
    """The ``params`` of a class for this policy: its plan's, and their shorthands."""
    params = Plan(policy).params
    return tuple((params | dict.fromkeys(shorthands_for(params), NOT_GIVEN)).items())


class RebalanceStrategy(bt_strategy.SteppedStrategy):
    """Schedules, screens, sizes and orders. A subclass only supplies :meth:`target_weights`.

    Each rebalance also states a bound on the loss until the next one. Shorthands such as
    ``max_idle`` or ``max_weight`` are parameters too, wherever a backtest takes them.

    Args:
        lookback: The returns to hand over: a number of bars, 252 by default, or a duration such as
            "1y".
        rebalance: "daily", "weekly", "monthly" (the default), "quarterly", "yearly", "once" or a
            number of bars. A calendar schedule decides at the close of each period's first bar.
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
        drawdown_limit: Hold enough cash to stay within this fraction of the past year's highest
            value. By default there is no limit.
        drift: Trade at a rebalance only if a weight, or the cash, is this far from its target.
        buy_only: Sell nothing, except for withdrawals and the limits on loss.
        exclude: Tickers that are never bought, and are sold if held.
        leverage: The maximum sum of absolute weights, such as 1.6 for 130/30. It allows short sales
            and borrowed cash. By default there are none.
        net: The sum of the weights under ``leverage``: 1 by default, or 0 for market-neutral.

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

    params: Any = params_for(EqualWeightPolicy())

    stateless = False
    """Set it in a class that decides from its parameters and the snapshot alone.

    Its backtests then step through arrays, without Cerebro, and a paper run replays only the
    lookback, and not the account's whole life.
    """

    estimates_risk = True
    """Whether a stale price would mislead this strategy. See :class:`Screen`."""

    own_params: Collection[str] | None = None
    """The parameters that a subclass keeps for itself, although built-in ones have their names.

    By default these are the ones that it both declares and reads, and the run warns of each.
    """

    _policy_class: Any = None
    _unknown_params: tuple[str, ...] = ()
    _read_tables: dict[str, Any] = {}  # noqa: RUF012
    _feed_needs: roles.Needs | None = None
    _decision_deferred, _answered_bar = False, -1

    def __init__(self, *args: Any, **unknown: Any) -> None:
        """Remember the keywords that are not ``params``. Backtrader would ignore them."""
        super().__init__(*args, **unknown)
        self._unknown_params = tuple(unknown)

    def target_weights(self, snapshot: Snapshot) -> Targets:
        """Weights by ticker that add up to at most 1, a :class:`Solution`, or None to do nothing.

        They may be negative under ``leverage`` or ``shorts=True``.
        Frozen holdings are kept whatever this says, and the rest is scaled down to fit if needed.
        """
        if (policy := self._built_in_policy()) is None:
            raise SettingError(f"{type(self).__name__} must define target_weights(self, snapshot)")
        return policy.weights(snapshot)

    def is_due(self, today: dt.date) -> bool:
        """Whether to rebalance at this close. Override it for a calendar of your own."""
        return self.schedule.is_due(today)

    def start(self) -> None:
        subclasses.expand_shorthands(self)
        values = subclasses.built_in_values(self, self._policy_class)
        self._read_tables = read_tables({k: v for k, v in values.items() if OPTIONS[k].table})
        plan = Plan(self._running_policy(), **subclasses.built_in_values(self, Plan))
        if in_cerebro := "_managed_portfolio" not in vars(self):  # the array driver brings its own
            self._managed_portfolio: Any = BrokerPortfolio(self)
        portfolio, tradable = self._managed_portfolio, plan.tradable
        if tradable is not None:
            tradable = [each if isinstance(each, str) else roles.name(each) for each in tradable]
        elif in_cerebro:
            tradable = roles.for_trading(self, portfolio.warn)
        for warning in subclasses.own_param_warnings(self):
            portfolio.warn(warning)
        for name in self._unknown_params:
            portfolio.warn(subclasses.unknown_param_warning(type(self), name))
        running = Rebalancer(replace(plan, tradable=tradable), portfolio, type(self).__name__)
        self._plan_rebalancer, self._live_params = running, [getattr(self.p, n) for n in LIVE]
        self.tape, self.schedule, self.rebalances = (
            running.tape,
            running.schedule,
            running.rebalances,
        )
        if in_cerebro:
            portfolio.tape.periods.ignore(running.barred)
            self._feed_needs = roles.Needs(self, ~running.barred)
            align_days(self.datas)
            bt_strategy.step_past_short_feeds(self.cerebro)
        self._check_built_in_policy()

    def stop(self) -> None:
        """Called after the last bar."""

    def prenext(self) -> None:
        """Backtrader holds ``next`` back until every feed has started; late listings must not."""
        self.next()

    def next(self) -> None:
        if "_plan_rebalancer" not in vars(self):
            raise SettingError(f"{type(self).__name__}.start must call super().start()")
        if self._may_decide_on_bar():
            self._plan_rebalancer.at_close(self._rebalance_if_due)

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
        if self._may_decide_on_bar():
            self._plan_rebalancer.rebalance()
            if hasattr(self._plan_rebalancer, "snapshot"):
                self.snapshot = self._plan_rebalancer.snapshot

    def place(self, feed: Any, shares: float, last_bar: int, planned: bool = False) -> Any:
        """Order signed ``shares`` under the ledger's rules, to fill by the tape's ``last_bar``.

        A ``planned`` order takes its size from the sizer. Gives Backtrader's order.
        """
        assert isinstance(self._managed_portfolio, BrokerPortfolio)  # only Cerebro has feeds
        return self._managed_portfolio.place(feed, shares, last_bar, planned)

    def _built_in_policy(self) -> Any:
        """The policy that the parameters now describe, if this derives from a built-in strategy."""
        values = subclasses.built_in_values(self, self._policy_class) | self._read_tables
        return self._policy_class and self._policy_class(**values)

    def _running_policy(self) -> Policy:
        return subclasses.Hooks(self)

    def _check_built_in_policy(self) -> None:
        if check := getattr(self._built_in_policy(), "check", None):
            check(self._plan_rebalancer)

    def _rebalance_if_due(self, today: dt.date) -> None:
        if self.is_due(today):
            self.rebalance_now()

    def _may_decide_on_bar(self) -> bool:
        """Hand the rebalancer what a subclass has changed, and say whether the feeds are ready."""
        running, live = self._plan_rebalancer, [getattr(self.p, name) for name in LIVE]
        running.schedule, running.rebalances = self.schedule, self.rebalances
        if live != self._live_params:
            self._live_params = live
            running.amend(**dict(zip(LIVE, live, strict=True)))
        if self._feed_needs is None:
            return running.may_decide()
        self._managed_portfolio.read_feeds()
        if not running.may_decide():
            return False
        # Indicators are a bar behind in a timer.
        running.unready = self._feed_needs.unready(lag=0 if self._in_step else 1)
        return not self._feed_needs.unmet

    def _after_broker_step(self) -> None:
        if self._decision_deferred:
            self.rebalance_now()
            self._answered_bar = self._answered_bar if self._decision_deferred else self.tape.bar

    def _after_stop(self) -> None:
        if "_plan_rebalancer" in vars(self):
            self._plan_rebalancer.finish()
        if self._feed_needs is None:
            return
        portfolio, name, length = self._managed_portfolio, type(self).__name__, self.p.lookback
        if not self._plan_rebalancer.has_lookback():
            portfolio.warn(
                f"{name} never traded: lookback={length} needs "
                f"{'more' if isinstance(length, str) else length + 1} bars, and the feeds had "
                f"{self.tape.bar + 1}"
            )
        elif self._feed_needs.unmet:
            portfolio.warn(f"{name} was still waiting at the end, for {self._feed_needs.unmet}")
        portfolio.release()


class PolicyStrategy(RebalanceStrategy):
    """Runs any :class:`Policy` in Cerebro. For a :class:`Plan`, pass it ``**vars(plan)``.

    Args:
        policy: The policy, a function of the snapshot, or an object with ``fit(returns)`` and
            ``weights_``. The other parameters are those of :class:`RebalanceStrategy`.

    Example:
        >>> import backtrader as bt
        >>> from bt_robust import Plan, PolicyStrategy, demo_market
        >>> cerebro = bt.Cerebro(stdstats=False)
        >>> demo_market().between("2013-01-01").add_to(cerebro)
        >>> _ = cerebro.addstrategy(PolicyStrategy, **vars(Plan.of("equal-weight", lookback=0)))
        >>> len(cerebro.run()[0].rebalances)
        3
    """

    params: Any = (("policy", None),)

    def is_due(self, today: dt.date) -> bool:
        return bool(getattr(self.p.policy, "is_due", super().is_due)(today))

    def _built_in_policy(self) -> Any:
        return as_policy(self.p.policy)

    def _running_policy(self) -> Policy:
        self.estimates_risk = Plan(self.p.policy).estimates_risk
        return super()._running_policy()
