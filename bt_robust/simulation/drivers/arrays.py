"""The driver that steps a stateless strategy through a Market's arrays, without Cerebro."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby, repeat

import numpy as np

from bt_robust.ledger.account import values_of
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.records import Day, Ledger
from bt_robust.ledger.tape import Bars, Tape, shapes_of
from bt_robust.market import Market
from bt_robust.rebalancing.portfolio import ArrayPortfolio
from bt_robust.simulation.drivers.resuming import AfterBar, Prepare
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading.feeds.market_feed import actions_of, stamps_of
from bt_robust.trading.subclasses import NeedsCerebro, running_alone

BLOCK_CELLS = 1 << 17
"""A block has about this many prices, which bounds the memory that its tables take."""


def run_on_arrays(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    after_bar: AfterBar | None,
    prepare: Prepare | None,
) -> Ledger:
    """The records of a whole run. The arguments are those of :func:`engine.run`.

    Raises :class:`NeedsCerebro` for a strategy that relies on Backtrader.
    """
    if not spec.stateless:
        raise NeedsCerebro("it is no RebalanceStrategy with stateless = True")
    tape = Tape(market.tickers, actions_of(market), capacity=len(market.dates))
    account = ArrayAccount(
        tape, settings.cash, settings.costs, settings.delisting, settings.lot_size
    )
    account.cash_rate, account.deposit = CashRate.of(settings.cash_rate), settings.deposit
    account.opens = settings.start or dt.date.min
    if prepare is not None:
        prepare(account)
    portfolio = ArrayPortfolio(account, settings.allocation)
    params = {**spec.arguments(), "start": settings.start}
    days: list[Day] = []
    opens, close, volume = (t.to_numpy() for t in (market.open, market.close, market.volume))
    stamps, high, low = stamps_of(market), market.high.to_numpy(), market.low.to_numpy()
    ranged = not np.isnan(np.fmax.reduce(high, axis=None))
    with running_alone(spec.kind, params, portfolio) as strategy:
        for rows in _blocks(close):
            shapes = shapes_of(opens[rows], high[rows], low[rows], close[rows]) if ranged else 0
            tape.write(bars := Bars.daily(stamps[rows], close[rows], volume[rows], shapes))
            cash, holdings = [], []
            for bar_opens in opens[rows]:
                tape.advance()
                account.trade_bar(bar_opens)
                strategy.next()
                cash.append(account.cash)
                holdings.append(account.holdings())
                if after_bar is not None:
                    after_bar(strategy, account)
            values = _values(cash, holdings, tape.block_closes())
            interest = map(account.interest.get, bars.dates, repeat(0.0))
            days += map(Day, bars.dates, cash, values, interest)
    records = account.fills, account.actions, strategy.rebalances, account.events, account.flows
    return Ledger(days, *records, notes=account.notes)


def _blocks(close: np.ndarray) -> Iterator[np.ndarray]:
    """The row numbers of each block. As in Cerebro, a date with no close at all is no bar."""
    step = max(BLOCK_CELLS // close.shape[1], 1)
    for start in range(0, len(close), step):
        yield start + np.flatnonzero(~np.isnan(close[start : start + step]).all(axis=1))


def _values(cash: list[float], holdings: list[np.ndarray], closes: np.ndarray) -> list[float]:
    """The value on each bar, worked out at once for each stretch with the same holdings."""
    values: list[float] = []
    for _, stretch in groupby(holdings, key=id):
        rows = slice(len(values), len(values) + len(list(stretch)))
        values += values_of(cash[rows], holdings[rows.start], closes[rows])
    return values
