"""What becomes of an account's open orders between two bars."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

from bt_robust.allocation.shares import tidy
from bt_robust.ledger.records import Fill
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.paper.storage.store import Store
from bt_robust.simulation import StrategySpec

MATERIAL = 0.1
"""A plan no longer holds once what it was made on has changed by this share."""


def after(state: State, fills: Iterable[Fill]) -> State:
    """The cash, the shares and what is left of the orders, once these fills are counted."""
    cash, shares, orders = state.cash, dict(state.shares), state.orders
    for fill in fills:
        cash -= fill.shares * fill.price + fill.fee
        shares[fill.ticker] = tidy(shares.get(fill.ticker, 0) + fill.shares)
        orders = _less(orders, fill)
    held = {ticker: count for ticker, count in sorted(shares.items()) if count}
    return replace(state, cash=cash, shares=held, orders=orders)


def present(store: Store) -> State:
    """The account's state with any fills since its last close, or else what it will open with."""
    if (state := store.state) is None:
        held = {ticker: shares for ticker, (shares, _) in store.setup.holdings.items()}
        return State(dt.date.min, store.cash, held)
    return after(state, store.ahead())


def owned(store: Store) -> set[str]:
    """The tickers that were held at the last close, or have been traded since."""
    return {*(store.state or present(store)).shares, *(fill.ticker for fill in store.ahead())}


def _less(orders: list[OpenOrder], fill: Fill) -> list[OpenOrder]:
    left, kept = fill.shares, []
    for order in orders:
        if order.ticker != fill.ticker or order.shares * left <= 0:
            kept.append(order)
        elif abs(order.shares) > abs(left) + 1e-9:
            kept.append(replace(order, shares=tidy(order.shares - left)))
            left = 0
        else:
            left -= order.shares
    return kept


def sell_retired(store: Store, spec: StrategySpec) -> None:
    """Have no order for a removed ticker but the sale of all of it, while it has a price."""
    state, retired = store.state, store.setup.retired
    if state is None or not retired:
        return
    close = store.prices.market(2).close.iloc[-1]
    life = spec.value("order_life") if spec.rebalances else None
    held = [ticker for ticker in retired if ticker in state.shares and close[ticker] > 0]
    sales = [OpenOrder(ticker, -state.shares[ticker], life) for ticker in held]
    kept = [order for order in state.orders if order.ticker not in retired]
    store.state = replace(state, orders=[*sales, *kept])


def plan_again(store: Store, running: bool = False) -> list[str]:
    """Cancel a rebalance's open orders, if any, and have the next bar decide. Gives warnings.

    Only a run reaches Alpaca, so unless one is ``running``, the user is told to start one.
    """
    state, retired = store.state, store.setup.retired
    kept = [o for o in state.orders if o.bars_left is None or o.ticker in retired] if state else []
    if state is None or kept == state.orders:
        return []
    store.state = replace(state, orders=kept, last_rebalance=None)
    warnings = [
        "the open orders were planned on other holdings or cash, and are cancelled; the next bar "
        "decides again"
    ]
    if store.setup.broker == "alpaca" and not running:
        warnings.append("the orders at Alpaca can still fill; use paper run now to cancel them")
    return warnings
