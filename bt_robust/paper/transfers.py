"""Deposits and withdrawals by hand, and the sales that raise one."""

from dataclasses import replace

from bt_robust.allocation.shares import tidy
from bt_robust.errors import SettingError
from bt_robust.ledger.records import Flow
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.paper import books
from bt_robust.paper.orders import plan_again, present
from bt_robust.paper.store import Store
from bt_robust.rebalancing.portfolio import ArrayPortfolio
from bt_robust.rebalancing.screen import BARRED, REASONS
from bt_robust.rebalancing.trades import plan_withdrawal
from bt_robust.simulation import StrategySpec


def transfer(store: Store, amount: float) -> list[str]:
    """Book a signed amount, or have a withdrawal wait for sales. Gives any notices."""
    now, notices = present(store), []
    left = min(store.cash, now.cash) - sum(now.owed) + amount
    paid = amount > 0 or left > 0 or (left == 0 and bool(store.state or now.shares))
    buying = any(order.shares > 0 for order in now.orders)
    # Only the simulated broker trims purchases to the cash by itself.
    if amount < 0 and buying and (not paid or store.setup.broker == "manual"):
        notices = plan_again(store)
    if not paid:
        _owe(store, -amount)
        return notices
    store.add("flows", [Flow(now.date, amount)])
    if (state := store.state) is not None:
        store.state = replace(state, cash=state.cash + amount)
    return notices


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
    market, settings = store.prices.market(1), store.setup.settings
    account = books.empty_account(market, settings)
    account.tape.advance()
    account.cash, account.owed = state.cash, list(state.owed)
    for ticker, shares in state.shares.items():
        account.set_holding(market.tickers.index(ticker), shares, 0.0)
    left_out = plans[-1].left_out if (plans := store.records("rebalances")) else {}
    free = [left_out.get(ticker) != REASONS[BARRED] for ticker in market.tickers]
    portfolio = ArrayPortfolio(account, settings.allocation)
    trades = plan_withdrawal(portfolio, account.tape.traded & free)
    store.add("events", account.events)
    orders = [
        OpenOrder(market.tickers[col], tidy(trades[col]), spec.value("order_life"))
        for col in trades.nonzero()[0]
    ]
    store.state = replace(state, orders=orders)
