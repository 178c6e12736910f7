"""A strategy at work, saving its state at a close, and putting a later run into that state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from bt_robust.ledger.account import Account
from bt_robust.ledger.state import State
from bt_robust.rebalancing import Rebalancer


class Running(NamedTuple):
    """A strategy's account, and unless it is a plain Backtrader one, its rebalancer."""

    account: Account
    rebalancer: Rebalancer | None
    rebalance_now: Callable[[], None] | None = None

    @classmethod
    def of(cls, account: Account, strategy: Any) -> "Running":
        """For a Backtrader strategy that has started."""
        if (rebalancer := vars(strategy).get("_plan_rebalancer")) is None:
            return cls(account, None)
        return cls(account, rebalancer, strategy.rebalance_now)

    def capture(self) -> State:
        """The account's state, with the strategy's place in its schedule and its calibration."""
        state = self.account.state()
        if self.rebalancer is None:
            return state
        schedule, bound = self.rebalancer.schedule, self.rebalancer.trader.bound
        if schedule.last is None and bound.state == bound.first:
            return state
        last, waited = schedule.last, schedule.waited
        return replace(state, last_rebalance=last, waited=waited, calibration=bound.state)

    def restore(self, state: State) -> None:
        """Put the strategy and its account into this state, whatever they were in."""
        account, rebalancer = self.account, self.rebalancer
        columns = {ticker: col for col, ticker in enumerate(account.tape.tickers)}
        account.cash, account.owed = state.cash, list(state.owed)
        account.opens = state.date  # its cash and its open orders are older than this run's start
        for col in account.holdings().nonzero()[0].tolist():
            account.set_holding(col, 0, 0.0)
        for ticker, shares in state.shares.items():
            account.set_holding(columns[ticker], shares, state.average_price[ticker])
            account.may_short = account.may_short or shares < 0
        if rebalancer is not None:
            schedule, bound = rebalancer.schedule, rebalancer.trader.bound
            schedule.last, schedule.waited = state.last_rebalance, state.waited
            bound.state = state.calibration or bound.first
        if account.state().orders == state.orders:
            return  # the strategy may hold references to them
        for order in account.waiting():
            if order.alive():  # one of a bracket takes the others with it
                account.cancel(order)
        for left in state.orders:
            if not left.shares:  # a reverse split left nothing of it
                continue
            col = columns[left.ticker]
            if left.bars_left is not None and rebalancer is not None:
                last_bar = account.tape.bar + left.bars_left
                rebalancer.portfolio.resend(col, left.shares, last_bar).delayed = left.delayed
            else:  # only a strategy in Cerebro has orders of its own
                account.resend(col, left)  # type: ignore[attr-defined]


AfterBar = Callable[[Running], None]
"""Called after a bar's decision."""
Prepare = Callable[[Account], None]
"""Called with the account, before the first bar."""
