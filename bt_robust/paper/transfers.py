"""Deposits and withdrawals by hand, and the sales that raise one."""

import datetime as dt
import math
from dataclasses import replace

from bt_robust.allocation.shares import tidy
from bt_robust.errors import SettingError
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.records import Flow
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.paper.brokers.alpaca import sent_orders
from bt_robust.paper.corrections import books
from bt_robust.paper.orders import plan_again, present
from bt_robust.paper.storage.store import Store
from bt_robust.rebalancing.portfolio import ArrayPortfolio
from bt_robust.rebalancing.screen import BARRED, REASONS
from bt_robust.rebalancing.trades import plan_withdrawal
from bt_robust.simulation import StrategySpec


def transfer(store: Store, amount: float) -> list[str]:
    """Book a signed amount, or have a withdrawal wait for sales. Gives any warnings."""
    now, warnings = present(store), []
    left = _withdrawable(store, now) - sum(now.owed) - _sent(store, now) + amount
    paid = amount > 0 or left > 0 or (left == 0 and bool(store.state or now.shares))
    buying = any(order.shares > 0 for order in now.orders)
    # Only the simulated broker trims purchases to the cash by itself.
    if amount < 0 and buying and (not paid or store.setup.broker == "manual"):
        warnings = plan_again(store)
    if not paid:
        _owe(store, -amount)
        return warnings
    store.add("flows", [Flow(now.date, amount)])
    if (state := store.state) is not None:
        orders = _without_withdrawals(store, state) if left >= 0 else state.orders
        store.state = replace(state, cash=state.cash + amount, orders=orders)
    if amount > 0 and now.cash + amount > (store.get("broker_cash") or math.inf) + 0.01:
        warnings.append(
            f"Alpaca last had only {store.get('broker_cash'):,.2f} in cash, so part of this "
            "deposit cannot be invested"
        )
    return warnings


def _withdrawable(store: Store, now: State) -> float:
    """The cash, or what the margin leaves of it and of any loan."""
    if not (any(store.permits) and store.state):
        return min(store.cash, now.cash)
    account = _account_in(store, now)
    return account.withdrawable(account.tape.close)


def _account_in(store: Store, state: State) -> ArrayAccount:
    """An account in this state, at the last close."""
    market = store.prices.market(1)
    account = books.empty_account(market, store.setup.settings)
    account.tape.advance()
    account.cash, account.owed = state.cash, list(state.owed)
    account.may_short, account.may_borrow = store.permits
    for ticker, shares in state.shares.items():
        account.set_holding(market.tickers.index(ticker), shares, 0.0)
    return account


def _sent(store: Store, state: State) -> float:
    """The most that the purchases which are at Alpaca already can cost."""
    bought = (order for order in sent_orders.load(store, state.date) if order.shares > 0)
    return sum((o.shares if o.is_open else o.filled) * (o.limit_price or 0) for o in bought)


def _without_withdrawals(store: Store, state: State) -> list[OpenOrder]:
    """The orders, less the sales for a withdrawal that the cash covers by now."""
    if not state.owed or state.last_rebalance is None:
        return state.orders
    events = store.records("events", state.last_rebalance - dt.timedelta(days=1))
    raised = {e.ticker for e in events if e.kind == "withdrawal"} - {*store.setup.retired}
    return [order for order in state.orders if order.ticker not in raised]


def _owe(store: Store, amount: float) -> None:
    state, spec = store.state, StrategySpec.of(store.setup.strategy)
    if state is None or not spec.rebalances:
        when = "before the first run" if state is None else "for a strategy that gives no weights"
        raise SettingError(
            f"the account has {store.cash:,.2f} in cash, too little to withdraw {amount:,.2f}, and "
            f"nothing is sold {when}"
        )
    if amount > (worth := store.value - sum(state.owed)):
        raise SettingError(
            f"the account is worth {worth:,.2f}, too little to withdraw {amount:,.2f}"
        )
    store.state = state = replace(state, owed=[*state.owed, amount])
    undecided = state.orders or store.ahead() or state.last_rebalance is None
    if not undecided and spec.value("fill") != "close":  # else a later bar orders the sales
        _sell_for_withdrawals(store, state, spec)


def _sell_for_withdrawals(store: Store, state: State, spec: StrategySpec) -> None:
    account, settings = _account_in(store, state), store.setup.settings
    tickers = account.tape.tickers
    left_out = plans[-1].left_out if (plans := store.records("rebalances")) else {}
    free = [left_out.get(ticker) != REASONS[BARRED] for ticker in tickers]
    portfolio = ArrayPortfolio(account, settings.allocation)
    trades = plan_withdrawal(portfolio, account.tape.traded & free)
    store.add("events", account.events)
    orders = [
        OpenOrder(tickers[col], tidy(trades[col]), spec.value("order_life"))
        for col in trades.nonzero()[0]
    ]
    store.state = replace(state, orders=orders)
