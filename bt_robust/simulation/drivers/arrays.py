"""The driver that steps a stateless strategy through a Market's arrays, without Cerebro."""

import datetime as dt
from bisect import bisect_left, bisect_right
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
        resting = running.rebalancer if spec.is_plan and after_bar is None else None
        for dates, opens in write_blocks(market, tape):
            row = begin = bisect_left(dates, first)
            stops = [*tape.eventful(account.delisting.after), len(dates) - 1]
            step, spans, cash, holdings = begin + 1, [], [], []
            while row < len(dates):
                tape.advance(step)
                account.trade_bar(opens[row])
                at_close()
                cash.append(account.cash)
                holdings.append(account.holdings())
                if after_bar is not None:
                    after_bar(running)
                step = 1
                if resting and account.at_rest and row < stops[-1]:  # leap to the next event
                    date, bars = resting.rests_until()
                    stop = bisect_left(dates, date, row, stops[bisect_right(stops, row)])
                    step = int(max(min(stop - row, bars), 1))
                spans.append(step)
                row += step
            if spans:
                daily, held = np.repeat(cash, spans), np.repeat(holdings, spans, axis=0)
                values = values_of(daily, held, tape.block_closes()[begin:])
                blocks.append(np.array([tape.days()[-len(daily) :], daily, values]))
            elif dates:
                tape.advance(len(dates))
    rebalances = running.rebalancer.rebalances if running.rebalancer else []
    days = _days_of(account, *np.hstack(blocks))
    records: Any = (
        days,
        account.filled(),
        account.actions,
        rebalances,
        account.events,
        account.flows,
    )
    return Ledger(
        *records, notes=account.notes, may_short=account.may_short, may_borrow=account.may_borrow
    )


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
