"""The driver that steps a stateless strategy through a Market's arrays, without Cerebro."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import repeat

import numpy as np

from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.market_tape import stamps_of, tape_for, write_blocks
from bt_robust.ledger.records import Day, Ledger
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
    tape, days = account.tape, list[Day]()
    start = settings.start if spec.is_plan else None
    first = _eve_of(min(since, start), market) if start else dt.date.min
    with started(spec, settings, account) as (running, at_close):
        for opens in write_blocks(market, tape):
            dates, cash, holdings = [], [], []
            for bar_opens in opens:
                tape.advance()
                if tape.date < first:
                    continue
                account.trade_bar(bar_opens)
                at_close()
                dates.append(tape.date)
                cash.append(account.cash)
                holdings.append(account.holdings())
                if after_bar is not None:
                    after_bar(running)
            if not dates:
                continue
            values = values_of(cash, np.array(holdings), tape.block_closes()[-len(dates) :])
            accrued = (
                map(on.get, dates, repeat(0.0)) for on in (account.interest, account.charges)
            )
            days += map(Day, dates, cash, values, *accrued)
    rebalances = running.rebalancer.rebalances if running.rebalancer else []
    records = account.fills, account.actions, rebalances, account.events, account.flows
    return Ledger(days, *records, 0, account.notes, account.may_short, account.may_borrow)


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
