"""Working an account's books out again, from its fills, transfers and prices as they now stand."""

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from bt_robust.allocation import lot_of
from bt_robust.allocation.shares import tidy
from bt_robust.audit import check_sums
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.market_tape import bars_of, tape_for
from bt_robust.ledger.records import OPENING, Day, Fill, Flow, Ledger
from bt_robust.ledger.state import State
from bt_robust.ledger.valuation import value_of
from bt_robust.market import Market
from bt_robust.market.model import NEUTRAL
from bt_robust.paper.corrections.stated import Stated
from bt_robust.paper.storage.store import Store
from bt_robust.serialization import decode
from bt_robust.simulation import Settings

FREE = Margin()


def on_bars(fills: Iterable[Fill], bars: Sequence[dt.date]) -> list[Fill]:
    """The fills up to the last of ``bars``, each moved to the first bar on or after its date."""
    due = sorted((fill for fill in fills if fill.date <= bars[-1]), key=lambda fill: fill.date)
    return [replace(fill, date=bars[bisect_left(bars, fill.date)]) for fill in due]


def empty_account(market: Market, settings: Settings) -> ArrayAccount:
    """An account whose tape holds the market, and shows no bar yet."""
    tape = tape_for(market)
    tape.write(bars_of(market))
    account = ArrayAccount(
        tape, settings.cash, settings.costs, settings.delisting, settings.lot_size
    )
    account.set_margin(Margin.of(settings))
    return account


def with_ahead(store: Store) -> tuple[Ledger, Market]:
    """The account's records and prices, and a day for the fills whose bars are yet to come.

    On such a day, a stock is worth its fill's price, or else its last close.
    """
    ledger, market, ahead = store.ledger(), store.prices.market(), store.ahead()
    if not ahead:
        return ledger, market
    dates = market.dates.union(pd.DatetimeIndex({fill.date for fill in ahead}).as_unit("ns"))
    tables = {n: getattr(market.listed, n).reindex(dates, fill_value=v) for n, v in NEUTRAL.items()}
    for fill in store.records("reported", ledger.days[-1].date):  # at the listings' own prices
        tables["close"].loc[pd.Timestamp(fill.date), fill.ticker] = fill.price
    market = store.prices.converted(replace(market.listed, **tables))
    return _worked_out(store, replace(ledger, fills=[*ledger.fills, *ahead]), market)[0], market


def restate(store: Store) -> dict[str, tuple[float, float]]:
    """Store the actions, values and state anew. Gives each stock's change in shares and cash."""
    old, state = store.ledger(), store.state
    assert state is not None
    market = store.prices.market().between(None, state.date)
    new, ended = _worked_out(store, old, market)
    store.rewrite("actions", new.actions)
    store.rewrite("days", new.days)
    unvalued = math.fsum(flow.amount for flow in old.flows if flow.date >= state.date)
    cash = ended.cash + unvalued if abs(ended.cash + unvalued - state.cash) > 1e-7 else state.cash
    bound = state.calibration
    if bound is not None and (planned := old.rebalances[-1:]):  # its period began at another value
        pairs = zip(old.days, new.days, strict=True)
        shift = sum(now.value - was.value for was, now in pairs if was.date == planned[0].date)
        bound = replace(bound, value=bound.value + shift)
    store.state = replace(
        state, cash=cash, shares=ended.shares, average_price=ended.average_price, calibration=bound
    )
    effects = {ticker: [0.0, 0.0] for ticker in market.tickers}
    for sign, ledger in ((-1, old), (1, new)):
        for action in ledger.actions:
            effects[action.ticker][0] += sign * (action.shares_after - action.shares_before)
            effects[action.ticker][1] += sign * (action.cash - action.tax)
    return {
        t: (tidy(round(shares, 9)), round(cash, 6) + 0) for t, (shares, cash) in effects.items()
    }


def redate(store: Store, flow: Flow, date: dt.date) -> None:
    """Give a transfer an earlier date."""
    flows = store.records("flows")
    flows[flows.index(flow)] = replace(flow, date=date)
    replace_flows(store, flows)
    restate(store)


def replace_flows(store: Store, flows: list[Flow]) -> None:
    """Store other transfers, which the loss bound does not take for returns. Restate afterwards."""
    old, state = store.records("flows"), store.state
    store.rewrite("flows", sorted(flows, key=lambda each: each.date))
    began = max((entry.date for entry in store.records("rebalances")), default=dt.date.min)
    was, now = (sum(f.amount for f in fs if dt.date.min < f.date < began) for fs in (old, flows))
    if state and (bound := state.calibration):
        bound = replace(bound, deposited=bound.deposited + (now - was))
        store.state = replace(state, calibration=bound)


def _worked_out(store: Store, ledger: Ledger, market: Market) -> tuple[Ledger, State]:
    """The ledger with the actions and days that its fills and flows lead to, and its last state."""
    setup, first = store.setup, ledger.days[0].date
    stated = Stated(store, market)
    account = empty_account(stated.without_dividends(), setup.settings)
    account.follow_broker(ledger.fills, dividends=setup.broker != "alpaca")
    account.may_short, account.may_borrow = ledger.may_short, ledger.may_borrow
    account.arriving = [action for action in ledger.actions if action.kind == OPENING]
    rate, account.opens = CashRate.of(setup.settings.cash_rate), first
    flows, tape, days = sorted(ledger.flows, key=lambda flow: flow.date), account.tape, []
    periods = [(change.date, decode(change.terms)) for change in store.records("changes")]
    periods.append((dt.date.max, vars(setup.settings)))
    until = dt.date.min  # the last day of the costs, lots, delisting rule and margin in force
    for _ in market.dates:
        tape.advance()
        if tape.date < first:
            continue
        if tape.date > until:
            until, terms = next(period for period in periods if tape.date <= period[0])
            account.costs, account.delisting = terms["costs"], terms["delisting"]
            account.lots = [lot_of(terms["lot_size"], ticker) for ticker in tape.tickers]
            margin = Margin(**{name: terms[name] for name in vars(Margin()) if name in terms})
        while flows and flows[0].date < tape.date:
            account.cash += flows.pop(0).amount
        billed = stated.has_interest(tape.date)  # with the fees for borrowing
        account.cash_rate = None if billed else rate
        if (in_force := FREE if billed else margin) is not account.margin:
            account.set_margin(in_force)
        account.open_bar()
        interest, fees = stated.pay(account)
        interest += account.interest.get(tape.date, 0.0)
        fees += account.charges.get(tape.date, 0.0)
        value = value_of(account.cash, account.holdings(), tape.close)
        days.append(Day(tape.date, account.cash, value, interest, fees))
    for at, (was, now) in enumerate(zip(ledger.days, days, strict=False)):
        if np.allclose(astuple(was)[1:], astuple(now)[1:], 1e-13, 1e-7):
            days[at] = was
    actions = [store.prices.labelled(action) for action in account.actions]
    ledger = replace(ledger, days=days, actions=actions)
    check_sums(ledger, market, setup.settings.cash)
    return ledger, account.state()
