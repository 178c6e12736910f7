"""Booking the fills that a user reports from a broker of their own.

Two equal fills count twice only if they are in one file. An order that is not reported stays listed
for ``order_life`` bars, or for 5 if it is a plain Backtrader strategy's market order.
"""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from bt_robust.allocation import lot_of
from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.display import Brief
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.statements import Statement
from bt_robust.inputs.statements.transactions import REFUSED, TRADES
from bt_robust.ledger.records import CORRECTION, Fill, Ledger
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.market import Market
from bt_robust.paper.brokers import payments
from bt_robust.paper.brokers.statement import StatementRow, Terms, notices_of, rows_of
from bt_robust.paper.corrections import books
from bt_robust.paper.order_list import order_list
from bt_robust.paper.orders import after, plan_again, present, sell_retired
from bt_robust.paper.storage.store import Payment, Store
from bt_robust.serialization import fields_of, plain
from bt_robust.simulation import StrategySpec
from bt_robust.validate import listing

FAR = 0.2
"""A price this far from the close is more likely mistyped than real."""


@dataclass(frozen=True, repr=False)
class FillReport(Brief):
    """The fills that were ``booked`` or taken back, and those passed over as ``known``.

    ``cash``, ``holdings`` and ``orders`` are as they stand after them. ``rows`` says how each row
    of a file was read, from which ``columns``. ``payments`` are the dividends, tax, fees, interest
    and transfers that were booked. In a ``dry_run``, ``refusal`` says why nothing would be booked.
    """

    booked: list[Fill]
    known: list[Fill]
    cash: float
    holdings: dict[str, float]
    orders: list[OpenOrder]
    notices: list[str]
    order_list: list[dict[str, Any]] = field(default_factory=list)
    rows: list[StatementRow] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    payments: list[Payment] = field(default_factory=list)
    dry_run: bool = False
    refusal: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON data."""
        return dict(plain(fields_of(self)))


def check_account(store: Store) -> State:
    """The state of an account that takes reported fills. Any other account is refused."""
    if (broker := store.setup.broker) != "manual":
        raise SettingError(
            f"this account's broker is {broker}, which makes its own fills; only one made "
            "with --broker manual takes yours"
        )
    if (state := store.state) is None:
        raise SettingError("the account has no first day yet; do bt-robust paper run first")
    return state


def book(store: Store, statement: Statement, terms: Terms, undo: bool, dry_run: bool) -> FillReport:
    """Book what is new in a statement, or ``undo`` it all. Nothing is committed.

    A dry run reports a refusal where any other raises it.
    """
    rows = rows_of(statement, terms, store.prices.market(), store.setup.settings)
    warnings = notices_of(rows, terms.book_cash)
    report = partial(_report, store, rows=rows, columns=statement.columns, dry_run=dry_run)
    unchanged = report()
    try:
        _check_rows(statement.source, rows)
        done = _book(store, rows, terms.book_cash, undo, warnings)
    except DataError as error:
        if not dry_run:
            raise
        return replace(unchanged, notices=warnings, refusal=str(error))
    return replace(report(), booked=done[0], known=done[1], payments=done[2], notices=warnings)


def _report(store: Store, **more: Any) -> FillReport:
    now = present(store)
    listed = order_list(store, now.orders)
    return FillReport([], [], now.cash, now.shares, now.orders, [], listed, **more)


def _check_rows(source: str, rows: list[StatementRow]) -> None:
    if not (refused := [row for row in rows if row.kind == REFUSED]):
        return
    first, *rest = refused
    if not source:
        raise DataError(f"nothing was booked: {first.note}")
    more = f"; row {listing(row.row for row in rest)} cannot be read either" if rest else ""
    raise DataError(
        f"nothing was booked: {source}, row {first.row}: {first.note}{more}. --dry-run shows each "
        "row, and --skip passes over rows"
    )


def _book(
    store: Store, rows: list[StatementRow], book_cash: bool, undo: bool, warnings: list[str]
) -> tuple[list[Fill], list[Fill], list[Payment]]:
    """Gives the fills that changed, the known ones and the payments, and adds to ``warnings``."""
    state, (before, market) = check_account(store), books.with_ahead(store)
    given = [row.fill() for row in rows if row.kind in TRADES]
    fills = [fill if fill.fee == fill.fee else _charged(store, fill, market) for fill in given]
    reported = store.records("reported")
    earlier = _booked_as(fills, reported)
    same = [fill for fill in earlier if fill]
    rest = [new for old, new in zip(earlier, fills, strict=True) if not old]
    if undo and rest:
        raise DataError(f"{_words(rest[0])} was never booked, so nothing was taken back")
    changed, known = (same, []) if undo else (rest, same)
    if not undo:
        warnings += _warnings_of(store, changed, market)
        if any(fill.fee and fill not in given for fill in changed):
            warnings.append("no fee was given, so the account's own rates were charged")
        stated = (
            old.fee != new.fee
            for old, new in zip(earlier, given, strict=True)
            if old and new.fee >= 0
        )
        if any(stated) and not book_cash:
            warnings.append(
                "some fills were booked before with another fee; --undo them to change it"
            )
    standing = [old or new for old, new in zip(earlier, fills, strict=True)]
    paid, more = payments.book(store, rows, standing, undo) if book_cash else ([], [])
    warnings += more
    kept = [*(Counter(reported) - Counter(same)).elements()] if undo else [*reported, *rest]
    store.rewrite("reported", kept)
    if (late := [fill for fill in changed if fill.date <= state.date]) or book_cash:
        converted = store.prices.converted_fills(kept)
        store.rewrite("fills", books.on_bars(converted, store.prices.dates().date))
        books.restate(store)
    if late:
        _replan(store, late, undo)
    if changed or book_cash:
        warnings += _covered(store, before)
    was, now = (sum(f.amount for f in flows) for flows in (before.flows, store.records("flows")))
    if now < was - 0.005 and any(order.shares > 0 for order in present(store).orders):
        warnings += plan_again(store)  # the purchases counted on money that has left
    return changed, known, paid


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


def _charged(store: Store, fill: Fill, market: Market) -> Fill:
    """The fill with a fee at the account's own rates."""
    (paid,) = store.prices.converted_fills([fill])
    foreign = bool(market.foreign[market.tickers.index(fill.ticker)])
    return replace(
        fill, fee=float(store.setup.settings.costs.fee(fill.shares * paid.price, foreign))
    )


def _booked_as(fills: list[Fill], among: list[Fill]) -> list[Fill | None]:
    """For each fill, another one ``among`` those booked that equals it but for the fee, or None."""
    free: dict[tuple[Any, ...], list[Fill]] = {}
    for fill in among:
        free.setdefault(_key(fill), []).append(fill)
    found: list[Fill | None] = []
    for fill in fills:
        alike = free.get(_key(fill), [])
        found.append(alike.pop(alike.index(fill) if fill in alike else 0) if alike else None)
    return found


def _key(fill: Fill) -> tuple[Any, ...]:
    return fill.date, fill.ticker, float(fill.shares), f"{fill.price:.10g}"


def _warnings_of(store: Store, fills: list[Fill], market: Market) -> list[str]:
    lines = []
    for fill, paid in zip(fills, store.prices.converted_fills(fills), strict=True):
        close = market.listed.close[fill.ticker].loc[: pd.Timestamp(fill.date)].dropna().iloc[-1]
        if abs(fill.price / close - 1) > FAR:
            lines.append(f"{_words(fill)} is far from the close of {close:g}; --undo takes it back")
        if fill.fee > FAR * abs(fill.shares) * paid.price:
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
                "holds; if it has split, do bt-robust paper run first, and for a short sale "
                "bt-robust paper set --shorts"
            )
    was, cash = _least_cash(before), _least_cash(now)
    floor = was.reindex(cash.index, method="ffill").clip(upper=0) - 0.005
    if not len(days := cash.index[cash < floor]):
        return []
    later = (f for f in now.flows if f.kind == "transfer" and f.amount > 0 and f.date >= days[0])
    day = next(each for each in now.days if each.date == days[0])
    if now.on_margin:
        loan = f"the cash is {-cash[days[0]]:,.2f} short on {days[0]}, which is booked as a loan"
        return [] if now.may_borrow else [f"{loan}; report any deposit or sale that paid for it"]
    if day.cash >= 0 or (deposit := next(later, None)) is None:
        raise DataError(
            f"nothing was changed: the cash would be {-cash[days[0]]:,.2f} short on {days[0]}; "
            "report the sales that paid for it too, or bt-robust paper deposit what you added, or "
            "book a statement's deposits with --book-cash"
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
        for ticker, size in wanted.items():
            if size > 0 and plan.shares.get(ticker, 0) > 0:  # a cover may be an odd lot
                wanted[ticker] = tidy(in_lots(size, lot_of(setup.settings.lot_size, ticker)))
        afresh = [OpenOrder(ticker, size, life) for ticker, size in wanted.items() if size]
        orders = [order for order in orders if order.ticker not in touched]
        orders += after(replace(state, orders=afresh), since).orders
    store.state = replace(state, orders=sorted(orders, key=lambda order: order.shares > 0))
    sell_retired(store, spec)


def _words(fill: Fill) -> str:
    return f"the fill of {fill.shares:+g} {fill.ticker} at {fill.price:g} on {fill.date}"
