"""Booking the fills that a user reports from a broker of their own."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bt_robust.allocation import lot_of
from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.display import Brief
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.statements import spelt
from bt_robust.ledger.records import CORRECTION, Fill, Ledger
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import Market
from bt_robust.paper.corrections import books
from bt_robust.paper.order_list import order_list
from bt_robust.paper.orders import after, present, sell_retired
from bt_robust.paper.storage.store import Store
from bt_robust.serialization import fields_of, plain
from bt_robust.simulation import StrategySpec
from bt_robust.validate import listing

FAR = 0.2
"""A price this far from the close is more likely mistyped than real."""


@dataclass(frozen=True, repr=False)
class FillReport(Brief):
    """The fills that were ``booked`` or taken back, and those passed over as ``known``.

    ``cash``, ``holdings`` and ``orders`` are as they stand after them.
    """

    booked: list[Fill]
    known: list[Fill]
    cash: float
    holdings: dict[str, float]
    orders: list[OpenOrder]
    notices: list[str]
    order_list: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON data."""
        return dict(plain(fields_of(self)))


def book(store: Store, table: pd.DataFrame, undo: bool) -> FillReport:
    """Book those of a table's fills that are new, or ``undo`` them all. Nothing is committed."""
    setup, state = store.setup, store.state
    if setup.broker != "manual":
        raise SettingError(
            f"this account's broker is {setup.broker}, which makes its own fills; only one made "
            "with --broker manual takes yours"
        )
    if state is None:
        raise SettingError("the account has no first day yet; do bt-robust paper run first")
    before, market = books.with_ahead(store)
    fills, warnings = _checked(table, store, market)
    reported = store.records("reported")
    same, rest = _matched(fills, reported)
    if undo and rest:
        raise DataError(f"{_words(rest[0])} was never booked, so nothing was taken back")
    changed, known = (same, []) if undo else (rest, same)
    if not undo:
        warnings += _warnings_of(changed, market)
    if not undo and Counter(known) - Counter(fills) and table["fee"].notna().all():
        warnings.append("some fills were booked before with another fee; --undo them to change it")
    if changed:
        kept = [*(Counter(reported) - Counter(same)).elements()] if undo else [*reported, *rest]
        store.rewrite("reported", kept)
        if late := [fill for fill in changed if fill.date <= state.date]:
            store.rewrite("fills", books.on_bars(kept, store.prices.dates().date))
            books.restate(store)
            _replan(store, late, undo)
        warnings += _covered(store, before)
    now = present(store)
    listed = order_list(store, now.orders)
    return FillReport(changed, known, now.cash, now.shares, now.orders, warnings, listed)


def reminders(earlier: list[OpenOrder], new: Ledger) -> list[str]:
    """Reminders to report the fills of orders that were open before these new bars."""
    lines = [
        f"the rights issue of {action.ticker} on {action.date} is booked as "
        f"{action.shares_after - action.shares_before:g} more shares; if you got none, give it "
        "the value 1 in --actions"
        for action in new.actions
        if action.kind == "rights"
    ]
    if new.days and (tickers := sorted({order.ticker for order in earlier if order.shares})):
        lines.append(
            f"earlier orders for {listing(tickers)} are not reported as filled; if they were, do "
            "bt-robust paper fill before you place any more"
        )
    return lines


def _checked(table: pd.DataFrame, store: Store, market: Market) -> tuple[list[Fill], list[str]]:
    settings, fills = store.setup.settings, []
    tomorrow = dt.date.today() + dt.timedelta(days=1)  # as it may be at the exchange
    for date, name, shares, price, fee in table.itertuples(index=False):
        ticker = spelt(name, market.tickers)
        fee = settings.costs.fee(shares * price) if fee != fee else fee
        fills.append(fill := Fill(date, ticker, tidy(shares), float(price), float(fee)))
        if ticker not in market.close:
            fault = "is of no stock of the account; add it with bt-robust paper set --tickers"
        elif settings.start is not None and date < settings.start:
            fault = f"is from before the account's first day, {settings.start}"
        elif date > tomorrow:
            fault = "lies in the future; check the date, or set --date-order"
        elif market.close[ticker].loc[: pd.Timestamp(date)].isna().all():
            fault = "is from before the stock's first price"
        else:
            continue
        raise DataError(f"nothing was booked: {_words(fill)} {fault}")
    guessed = table["fee"].isna().any() and any(fill.fee for fill in fills)
    return fills, ["no fee was given, so the account's own rates were charged"] if guessed else []


def _matched(fills: list[Fill], among: list[Fill]) -> tuple[list[Fill], list[Fill]]:
    """Those ``among`` that equal one of the ``fills`` but for the fee, and the fills left over."""
    free: dict[tuple[Any, ...], list[Fill]] = {}
    for fill in among:
        free.setdefault(_key(fill), []).append(fill)
    same, rest = [], []
    for fill in fills:
        if alike := free.get(_key(fill)):
            same.append(alike.pop(alike.index(fill) if fill in alike else 0))
        else:
            rest.append(fill)
    return same, rest


def _key(fill: Fill) -> tuple[Any, ...]:
    return fill.date, fill.ticker, float(fill.shares), f"{fill.price:.10g}"


def _warnings_of(fills: list[Fill], market: Market) -> list[str]:
    lines = []
    for fill in fills:
        close = market.close[fill.ticker].loc[: pd.Timestamp(fill.date)].dropna().iloc[-1]
        if abs(fill.price / close - 1) > FAR:
            lines.append(f"{_words(fill)} is far from the close of {close:g}; --undo takes it back")
        if fill.fee > FAR * abs(fill.shares) * fill.price:
            lines.append(f"{_words(fill)} has a fee of {fill.fee:,.2f}; --undo takes it back")
    return lines


def _covered(store: Store, before: Ledger) -> list[str]:
    """Refuse what leaves a holding or the cash shorter than ``before``.

    A deposit may be reported late too, and then moves to before the fill that it paid for.
    """
    now = books.with_ahead(store)[0]
    short = {(a.date, a.ticker) for a in before.actions if a.kind == CORRECTION}
    for action in now.actions:
        if action.kind == CORRECTION and (action.date, action.ticker) not in short:
            raise DataError(
                f"nothing was changed: the sales of {action.ticker} on {action.date} would be "
                f"{action.shares_after - action.shares_before:g} shares more than the account "
                "holds; if it has split, do bt-robust paper run first"
            )
    was, cash = _least_cash(before), _least_cash(now)
    floor = was.reindex(cash.index, method="ffill").clip(upper=0) - 0.005
    if not len(days := cash.index[cash < floor]):
        return []
    later = (f for f in now.flows if f.kind == "transfer" and f.amount > 0 and f.date >= days[0])
    day = next(each for each in now.days if each.date == days[0])
    if day.cash >= 0 or (deposit := next(later, None)) is None:
        raise DataError(
            f"nothing was changed: the cash would be {-cash[days[0]]:,.2f} short on {days[0]}; "
            "report the sales that paid for it too, or bt-robust paper deposit what you added"
        )
    eve = max(cash.index[cash.index < days[0]], default=dt.date.min)
    books.redate(store, deposit, eve)
    moved = f"the deposit of {deposit.amount:,.2f} now counts from before the fills of {days[0]}"
    return [moved, *_covered(store, before)]


def _least_cash(ledger: Ledger) -> pd.Series:
    """The cash at each close. Later withdrawals are subtracted from the last one."""
    cash = pd.Series({day.date: day.cash for day in ledger.days})
    cash.iloc[-1] += min(sum(f.amount for f in ledger.flows if f.date >= cash.index[-1]), 0)
    return cash


def _replan(store: Store, late: list[Fill], undo: bool) -> None:
    """Bring the open orders into line with fills from before the last close."""
    state, setup = store.state, store.setup
    assert state is not None
    spec, plans = StrategySpec.of(setup.strategy), store.records("rebalances")
    plan = next((entry for entry in reversed(plans) if entry.status != "skipped"), None)
    orders = after(state, [] if undo else late).orders
    life = spec.value("order_life") - len(store.records("days", plan.date)) if plan else 0
    if plan and life > 0 and not state.owed and state.last_rebalance:
        since = store.records("fills", plan.date)
        moved = {a.ticker for a in store.records("actions", plan.date) if a.ratio != 1}
        then = after(state, [replace(fill, shares=-fill.shares) for fill in since]).shares
        touched = {fill.ticker for fill in late} - moved - {*plan.frozen}
        wanted = {t: tidy(plan.shares.get(t, 0) - then.get(t, 0)) for t in sorted(touched)}
        afresh = [
            OpenOrder(t, size, life)
            for t, n in wanted.items()
            if (size := n if n < 0 else tidy(in_lots(n, lot_of(setup.settings.lot_size, t))))
        ]
        orders = [order for order in orders if order.ticker not in touched]
        orders += after(replace(state, orders=afresh), since).orders
    store.state = replace(state, orders=sorted(orders, key=lambda order: order.shares > 0))
    sell_retired(store, spec)


def _words(fill: Fill) -> str:
    return f"the fill of {fill.shares:+g} {fill.ticker} at {fill.price:g} on {fill.date}"
