"""Checking the account against the broker's books.

After a trade in a stock that is not the account's, any change in the broker's cash passes, and
purchases are limited to the cash that is left.

With ``accept``, a run also goes on beside open orders from elsewhere, and without an order that is
stuck in pending_cancel. If that order fills after all, a later run stops for the shares.
"""

import datetime as dt
from dataclasses import dataclass, replace

from bt_robust.allocation.shares import tidy
from bt_robust.errors import BrokerError
from bt_robust.ledger.records import Fill, Flow, OrderEvent
from bt_robust.ledger.state import State
from bt_robust.market.actions.split_ratios import split_ratio
from bt_robust.paper.brokers.alpaca.client import Json, symbol_of
from bt_robust.paper.brokers.alpaca.sent_orders import SentOrder, prefix
from bt_robust.paper.corrections import books
from bt_robust.paper.orders import MATERIAL, plan_again
from bt_robust.paper.storage.store import Store
from bt_robust.validate import listing

CASH_SLACK = 1e-4
"""Regulatory fees and rounding may move the cash by this fraction of the value, plus 1."""
SHARE_SLACK = 1e-6


@dataclass(frozen=True)
class BrokerBooks:
    """Shares by symbol, cash, open orders by client id, and the latest orders that have ended."""

    positions: dict[str, float]
    cash: float
    open_orders: dict[str, Json]
    closed_orders: list[Json]


def spent(sent: list[SentOrder]) -> float:
    """What these orders' fills took from the broker's cash."""
    return sum(order.filled * order.price for order in sent)


def reconcile(
    store: Store, state: State, sent: list[SentOrder], theirs: BrokerBooks, accept: bool
) -> list[str]:
    """Stop unless the broker's positions, cash and open orders are as expected, or ``accept``.

    The broker may have more cash than the account, and stocks that are none of its business.
    ``state`` counts all fills but those of the orders ``sent``.
    """
    setup, cash = store.setup, theirs.cash + spent(sent)
    ours = [t for t in store.prices.digests() if t in state.shares or t not in setup.retired]
    symbols = {symbol_of(ticker): ticker for ticker in ours}
    if short := [symbol for symbol in symbols if theirs.positions.get(symbol, 0) < 0]:
        raise BrokerError(f"Alpaca is short of {listing(short)}; close that position first")
    gaps, faults = {}, []
    for symbol, ticker in symbols.items():
        expected = state.shares.get(ticker, 0) + sum(t.filled for t in sent if t.ticker == ticker)
        if abs(gap := (held := theirs.positions.get(symbol, 0)) - expected) > SHARE_SLACK:
            gaps[ticker] = tidy(gap)
            cause = _split_behind(store, ticker, held, expected)
            faults.append(f"it holds {held:.12g} {ticker}, not {expected:.12g}{cause}")

    foreign = {symbol: n for symbol, n in theirs.positions.items() if symbol not in symbols}
    traded = [o["id"] for o in theirs.closed_orders if o["filled"] and o["symbol"] not in symbols]
    elsewhere = {"positions": foreign, "orders": traded}
    before, agreed = store.get("broker_elsewhere") or elsewhere, store.get("broker_cash")
    excused = before["positions"] != foreign or not {*traded} <= {*before["orders"]}
    moved = 0.0 if agreed is None or excused else cash - agreed
    if abs(moved) > 1 + CASH_SLACK * store.value:
        faults.append(f"its cash is {theirs.cash:,.2f}, not {theirs.cash - moved:,.2f}")
    elif agreed is None and cash < state.cash - 0.01:
        faults.append(f"its cash is {cash:,.2f}, less than the account's {state.cash:,.2f}")
    waiting = (
        o for key, o in theirs.open_orders.items() if not key.startswith(prefix(setup.identity))
    )
    if others := {order["symbol"] for order in waiting} & set(symbols):
        faults.append(f"it has open orders from elsewhere for {listing(sorted(others))}")
    if faults and not accept:
        raise BrokerError(
            f"Alpaca disagrees with the account, so nothing was sent: {'; '.join(faults[:8])}. "
            "Mend that at Alpaca, or pass --accept-broker to take its books as true"
        )
    store.put("broker_cash", round(cash, 6))
    store.put("broker_elsewhere", elsewhere)
    warnings = [f"on {state.date}, Alpaca's books were accepted: {fault}" for fault in faults]
    again = []
    if faults or (accept and cash < state.cash - 0.01):
        again = _adopt(store, state, gaps, None if excused else moved, cash)
    elif excused and cash < state.cash - 0.01:
        warnings.append(
            f"on {state.date}, trades in other stocks left {cash:,.2f} of the account's "
            f"{state.cash:,.2f} in cash at Alpaca, and purchases are held to that"
        )
    if foreign:
        warnings.append(
            f"Alpaca also holds {listing(sorted(foreign))}, which this account leaves alone"
        )
    return store.keep_new_warnings(warnings) + again


def _split_behind(store: Store, ticker: str, held: float, expected: float) -> str:
    """The words for a split that one side has applied, and the other has not."""
    for action in reversed(store.records("actions")):
        added = action.shares_after - action.shares_before
        if action.ticker == ticker and action.ratio != 1 and abs(held + added - expected) < 1:
            return (
                f", as it has not applied the {action.kind} of {action.date} "
                f"({action.ratio:g} for 1)"
            )
    ratio = held and expected and split_ratio(held / expected, 0.002)
    return f" (if that is a split of {ratio:g} for 1, record it with --actions)" if ratio else ""


def _adopt(
    store: Store, now: State, gaps: dict[str, float], moved: float | None, most: float
) -> list[str]:
    """Book the shares and the cash that came or went at the broker as transfers: no return.

    Shares count at the last close. Where it is unknown how the cash ``moved``, they were traded
    there. The account's cash stays between 0 and the ``most`` that the broker has.
    """
    state, recent = store.state or now, store.prices.market(2)
    close, ahead = recent.close.ffill().iloc[-1], store.ahead()
    day = ahead[-1].date if ahead else state.date
    fills = [Fill(day, ticker, gap, float(close[ticker]), 0.0) for ticker, gap in gaps.items()]
    worth = sum(fill.shares * fill.price for fill in fills)
    eve = recent.dates[0].date() if len(recent.dates) > 1 else dt.date.min
    change = max(min(now.cash + (-worth if moved is None else moved), most), 0) - now.cash
    # All happens after the close, but for what would overdraw that day's cash.
    early = 0.0 if ahead else max(worth - max(state.cash, 0), 0.0)
    flows = [Flow(eve, early), Flow(state.date, worth + change - early)]
    store.add("reported" if ahead else "fills", fills)
    store.add("flows", [flow for flow in flows if abs(flow.amount) > 1e-6])
    events = (OrderEvent(state.date, t, "adopted", f"{n:+g} at Alpaca") for t, n in gaps.items())
    store.add("events", events)
    books.restate(store)
    material = max(abs(worth), abs(change)) > MATERIAL * store.value
    warnings, state = plan_again(store, running=True) if material else [], store.state or state
    store.state = replace(state, orders=[o for o in state.orders if o.ticker not in gaps])
    return warnings
