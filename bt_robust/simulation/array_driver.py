"""The driver that steps a stateless strategy through a Market's arrays, without Cerebro."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from bt_robust.ledger.account import values_of
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.records import Day, Fill, Ledger
from bt_robust.ledger.tape import Bars, Tape
from bt_robust.market import Market
from bt_robust.rebalancing.portfolio import ArrayPortfolio
from bt_robust.simulation.resuming import AfterBar
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading.feed import actions_of, stamps_of
from bt_robust.trading.without_cerebro import NeedsCerebro, running_alone

BLOCK_CELLS = 1 << 17
"""Bars are prepared in blocks of about this many prices, which bounds the memory for them."""


def run_on_arrays(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    after_bar: AfterBar | None,
    broker_fills: Sequence[Fill] | None,
) -> Ledger:
    """The records of a whole run. The arguments are those of :func:`engine.run`.

    Raises :class:`NeedsCerebro` for a strategy that relies on Backtrader.
    """
    if not spec.stateless:
        raise NeedsCerebro("it is no RebalanceStrategy with stateless = True")
    tape = Tape(market.tickers, actions_of(market), capacity=len(market.dates))
    account = ArrayAccount(tape, settings.cash, settings.costs, settings.delisting)
    if broker_fills is not None:
        account.follow_broker(broker_fills)
    portfolio = ArrayPortfolio(account, settings.lot_size, settings.allocation)
    params = {**spec.arguments(), "start": settings.start}
    days: list[Day] = []
    with running_alone(spec.kind, params, portfolio) as strategy:
        for bars, opens in _blocks(market):
            tape.write(bars)
            cash, holdings = [], []
            for row in opens:
                tape.advance()
                account.trade_bar(row)
                strategy.next()
                cash.append(account.cash)
                holdings.append(account.holdings())
                if after_bar is not None:
                    after_bar(strategy, account)
            days += map(Day, bars.dates, cash, _values(cash, holdings, tape.block_closes()))
    return Ledger(days, account.fills, account.actions, strategy.rebalances, account.events)


def _blocks(market: Market) -> Iterator[tuple[Bars, np.ndarray]]:
    """The market's bars with their opens. As in Cerebro, a date with no close at all is no bar."""
    close, volume, opens = (
        table.to_numpy() for table in (market.close, market.volume, market.open)
    )
    dates, stamps = market.dates.date, stamps_of(market)
    step = max(BLOCK_CELLS // len(market.tickers), 1)
    for start in range(0, len(close), step):
        rows = start + (~np.isnan(close[start : start + step])).any(axis=1).nonzero()[0]
        if len(rows):
            heads = dates[rows].tolist(), stamps[rows].tolist()
            yield Bars(*heads, close[rows], volume[rows]), opens[rows]


def _values(cash: list[float], holdings: list[np.ndarray], closes: np.ndarray) -> list[float]:
    """The value on each bar, worked out at once for each stretch with the same holdings."""
    values: list[float] = []
    for _, stretch in groupby(holdings, key=id):
        rows = slice(len(values), len(values) + len(list(stretch)))
        values += values_of(cash[rows], holdings[rows.start], closes[rows])
    return values
