"""Checking the account against the broker's books."""

import datetime as dt
from dataclasses import replace

from bt_robust.allocation.shares import tidy
from bt_robust.errors import BrokerError
from bt_robust.ledger.records import Fill, Flow, Ledger
from bt_robust.ledger.state import State
from bt_robust.paper.alpaca.client import Json, symbol_of
from bt_robust.paper.alpaca.sent_orders import SentOrder
from bt_robust.paper.store import Store
from bt_robust.validate import listing

CASH_SLACK = 1e-4
"""The share of the account's value, plus 1, that regulatory fees and rounding may move cash by."""


def spent(sent: list[SentOrder]) -> float:
    """What these orders' fills took from the broker's cash."""
    return sum(order.filled * order.price for order in sent)


def reconcile(
    store: Store,
    state: State,
    sent: list[SentOrder],
    books: tuple[dict[str, float], float, dict[str, Json]],
    accept: bool,
) -> list[str]:
    """Stop unless the broker's positions, cash and open orders are as expected, or ``accept``.

    The broker may have more cash than the account, and stocks that are none of its business.
    """
    positions, cash, open_orders = books
    symbols = {symbol_of(ticker): ticker for ticker in store.prices.digests()}
    gaps, faults = {}, []
    for symbol, ticker in symbols.items():
        expected = state.shares.get(ticker, 0) + sum(t.filled for t in sent if t.ticker == ticker)
        if gap := tidy(positions.get(symbol, 0) - expected):
            gaps[ticker] = gap
            faults.append(f"it holds {expected + gap:g} {ticker}, not {expected:g}")
    if short := [symbol for symbol in symbols if positions.get(symbol, 0) < 0]:
        raise BrokerError(f"Alpaca is short of {listing(short)}; close that position first")
    agreed = store.get("broker_cash")
    if agreed is None and cash < state.cash - 0.01:
        faults.append(f"its cash is {cash:,.2f}, less than the account's {state.cash:,.2f}")
    elif agreed is not None and abs(cash + spent(sent) - agreed) > 1 + CASH_SLACK * store.value:
        faults.append(f"its cash is {cash:,.2f}, not {agreed - spent(sent):,.2f}")
    ours = {order.client_id for order in sent}
    others = {o["symbol"] for key, o in open_orders.items() if key not in ours} & set(symbols)
    if others:
        faults.append(f"it has open orders from elsewhere for {listing(sorted(others))}")
    if faults and not accept:
        raise BrokerError(
            f"Alpaca disagrees with the account, so nothing was sent: {'; '.join(faults[:8])}. "
            "Mend that at Alpaca, or pass --accept-broker to take its books as true"
        )
    store.put("broker_cash", round(cash + spent(sent), 6))
    if gaps:
        _adopt(store, state, gaps)
    notices = [f"on {state.date}, Alpaca's books were accepted: {fault}" for fault in faults]
    if foreign := sorted(set(positions) - set(symbols)):
        notices.append(f"Alpaca also holds {listing(foreign)}, which this account leaves alone")
    return store.notify(notices)


def _adopt(store: Store, state: State, gaps: dict[str, float]) -> None:
    """Book shares that came or went at the broker as a transfer at the last close: no return."""
    recent = store.prices.market(2)
    close = recent.close.ffill().iloc[-1]
    fills = [
        Fill(state.date, ticker, gap, float(close[ticker]), 0.0) for ticker, gap in gaps.items()
    ]
    worth = sum(fill.shares * fill.price for fill in fills)
    eve = recent.dates[0].date() if len(recent.dates) > 1 else dt.date.min
    store.append(Ledger(fills=fills, flows=[Flow(eve, worth)]))
    store.db.execute("UPDATE days SET value = value + ? WHERE date = ?", (worth, str(state.date)))
    shares = {
        t: tidy(state.shares.get(t, 0) + gaps.get(t, 0)) for t in sorted({*state.shares, *gaps})
    }
    shares = {ticker: count for ticker, count in shares.items() if count}
    store.state = replace(
        state,
        shares=shares,
        average_price={t: state.average_price.get(t, float(close[t])) for t in shares},
        orders=[order for order in state.orders if order.ticker not in gaps],
    )
