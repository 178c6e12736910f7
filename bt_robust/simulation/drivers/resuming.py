"""Saving a running strategy's state at a close, and putting a later run into that state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import backtrader as bt

from bt_robust.ledger.account import Account
from bt_robust.ledger.state import State
from bt_robust.trading import RebalanceStrategy
from bt_robust.trading.broker.orders import unscaled
from bt_robust.trading.broker.takeover import Clearing

AfterBar = Callable[[Any, Account], None]
"""Called with the running strategy and its account, after a bar's decision."""
Prepare = Callable[[Account], None]
"""Called with the account, before the first bar."""


def capture(strategy: Any, account: Account) -> State:
    """The account's state, with the strategy's place in its schedule and its calibration."""
    if not isinstance(strategy, RebalanceStrategy):
        return account.state()
    schedule, calibration = strategy.schedule, strategy._portfolio_trader.bound.state
    if schedule.last is None and calibration == strategy._portfolio_trader.bound.first:
        return account.state()
    return replace(
        account.state(),
        last_rebalance=schedule.last,
        waited=schedule.waited,
        calibration=calibration,
    )


def restore(strategy: Any, account: Account, state: State) -> None:
    """Put a strategy and its account into this state, whatever they were in."""
    columns = {ticker: col for col, ticker in enumerate(account.tape.tickers)}
    rebalances = isinstance(strategy, RebalanceStrategy)
    account.cash, account.owed = state.cash, list(state.owed)
    account.opens = state.date  # its cash and its open orders are older than this run's start
    for col in account.holdings().nonzero()[0].tolist():
        account.set_holding(col, 0, 0.0)
    for ticker, shares in state.shares.items():
        account.set_holding(columns[ticker], shares, state.average_price[ticker])
    if rebalances:
        strategy.schedule.last, strategy.schedule.waited = state.last_rebalance, state.waited
        bound = strategy._portfolio_trader.bound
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
        if left.bars_left is not None and rebalances:
            order = strategy._managed_portfolio.resend(
                col, left.shares, account.tape.bar + left.bars_left
            )
            order.delayed = left.delayed
        else:
            assert isinstance(account, Clearing)
            feed, kind = strategy.datas[col], bt.Order.ExecTypes.index(left.kind)
            send = strategy.buy if left.shares > 0 else strategy.sell
            scale = account.scales[col]
            levels = [level and level * scale for level in (left.price, left.limit)]
            send(feed, unscaled(abs(left.shares), scale), *levels, kind).addinfo(
                delayed=left.delayed
            )
