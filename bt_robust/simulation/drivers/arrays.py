"""The driver that steps a stateless strategy through a Market's arrays, without Cerebro."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.columns import Columns
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.market_tape import stamps_of, tape_for, write_blocks
from bt_robust.ledger.records import Ledger
from bt_robust.ledger.valuation import values_of
from bt_robust.market import Market
from bt_robust.rebalancing.drafts import Drafts
from bt_robust.rebalancing.portfolio import ArrayPortfolio
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.simulation.drivers.resuming import AfterBar, Prepare, Running
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec


def run_on_arrays(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    since: dt.date,
    after_bar: AfterBar | None,
    prepare: Prepare | None,
) -> Ledger:
    """The records of a whole run. The arguments are those of :func:`engine.run`."""
    account = open_account(market, settings)
    if prepare is not None:
        prepare(account)
    tape, blocks = account.tape, [np.zeros((3, 0))]
    start = settings.start if spec.is_plan else None
    first = _eve_of(min(since, start), market) if start else dt.date.min
    with started(spec, settings, account) as (running, at_close):
        unwatched = running.rebalancer if spec.is_plan and after_bar is None else None
        if unwatched is not None:
            unwatched.drafts = Drafts()
        for dates, opens in write_blocks(market, tape):
            rows, cash, holdings = [], [], []
            for row in _visits(dates, first, account, unwatched):
                account.trade_bar(opens[row])
                at_close()
                rows.append(row)
                cash.append(account.cash)
                holdings.append(account.holdings())
                if after_bar is not None:
                    after_bar(running)
            if rows:
                spans = np.diff(rows, append=len(dates))
                daily, held = np.repeat(cash, spans), np.repeat(holdings, spans, axis=0)
                values = values_of(daily, held, tape.block_closes()[rows[0] :])
                blocks.append(np.array([tape.days()[-len(daily) :], daily, values]))
    rebalancer = running.rebalancer
    rebalances: Any = (rebalancer.drafts or rebalancer.rebalances) if rebalancer else []
    days: Any = _days_of(account, *np.hstack(blocks))
    fills: Any = account.filled()
    records = days, fills, account.actions, rebalances, account.events, account.flows
    return Ledger(*records, 0, account.notes, account.may_short, account.may_borrow)


def _visits(
    dates: list[dt.date], first: dt.date, account: ArrayAccount, resting: Rebalancer | None
) -> Iterator[int]:
    """Take the tape through its new block, and stop at each row from the ``first`` date.

    With a ``resting`` rebalancer, the bars on which nothing can happen are left out.
    """
    tape, shown, row = account.tape, -1, bisect_left(dates, first)
    events = [*tape.eventful(account.delisting.after), len(dates)]
    while row < len(dates):
        tape.advance(row - shown)
        yield row
        shown, row = row, row + 1
        if resting is not None and account.at_rest:
            date, bars = resting.rests_until()
            due = bisect_left(dates, date, row, events[bisect_left(events, row)])
            row = int(min(due, shown + max(bars, 1)))
    if shown < len(dates) - 1:
        tape.advance(len(dates) - 1 - shown)


def _days_of(
    account: ArrayAccount, days: np.ndarray, cash: np.ndarray, values: np.ndarray
) -> Columns:
    """The records of the closes, with what accrued before each."""
    interest, fees = np.zeros((2, len(days)))
    for column, accrued in ((interest, account.interest), (fees, account.charges)):
        column[days.searchsorted([*map(dt.date.toordinal, accrued)])] = [*accrued.values()]
    return Columns(date=days.astype(int), cash=cash, value=values, interest=interest, fees=fees)


def _eve_of(day: dt.date, market: Market) -> dt.date:
    """The last bar before a day. Up to there, a plan that starts on the day only needs the tape."""
    rows = np.flatnonzero(stamps_of(market) < day.toordinal())[::-1]
    close = market.close.to_numpy()
    return next((market.dates[row].date() for row in rows if (close[row] > 0).any()), dt.date.min)


def open_account(market: Market, settings: Settings) -> ArrayAccount:
    """An account with these settings, on a tape that has no bar yet."""
    account = ArrayAccount(
        tape_for(market), settings.cash, settings.costs, settings.delisting, settings.lot_size
    )
    account.cash_rate, account.deposit = CashRate.of(settings.cash_rate), settings.deposit
    account.opens = settings.start or dt.date.min
    account.set_margin(Margin.of(settings))
    return account


@contextmanager
def started(
    spec: StrategySpec, settings: Settings, account: ArrayAccount
) -> Iterator[tuple[Running, Callable[[], None]]]:
    """The strategy in charge of an account, and what to call at each close.

    Raises :class:`NeedsCerebro` for a user's class that relies on Backtrader.
    """
    portfolio = ArrayPortfolio(account, settings.allocation)
    params = spec.arguments() | {"start": settings.start}
    if spec.is_plan:
        rebalancer = Rebalancer(spec.definition.changed(**params), portfolio)
        yield Running(account, rebalancer, rebalancer.rebalance), rebalancer.at_close
        rebalancer.finish()
    else:
        from bt_robust.trading.subclasses import running_alone

        with running_alone(spec.kind, params, portfolio) as strategy:
            yield Running.of(account, strategy), strategy.next
