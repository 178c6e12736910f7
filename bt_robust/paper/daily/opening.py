"""An account's first day, and the holdings that it begins with."""

import datetime as dt
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import DataError
from bt_robust.inputs.statements import holdings_of
from bt_robust.ledger.holdings import opening_entries
from bt_robust.ledger.records import OPENING, AppliedAction, Flow
from bt_robust.ledger.state import Calibration
from bt_robust.market import Market
from bt_robust.paper.daily.intake import digests
from bt_robust.paper.setup import Setup, bars_needed
from bt_robust.paper.storage.store import Store
from bt_robust.simulation import StrategySpec
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.decision.calibration import calibrated
from bt_robust.simulation.decision.decide import check_holdings


def with_holdings(setup: Setup, given: Any, market: Market) -> Setup:
    """The setup with these opening holdings, checked against the market."""
    given = setup.settings.holdings if given is None else given
    held = holdings_of(given, market.tickers, setup.reading, setup.settings.lot_size)
    if held and setup.settings.start and setup.broker != "alpaca":
        market = market.between(None, max(setup.settings.start, market.dates[0].date()))
    check_holdings({ticker: shares for ticker, (shares, _) in held.items()}, market, setup.settings)
    for ticker, (_, cost) in held.items():
        if cost is not None:
            validate.number(f"the cost price of {ticker}", cost, strict=True)
    kept = {ticker: list(entry) for ticker, entry in held.items() if entry[0]}
    if any(shares < 0 for shares, _ in held.values()) and not setup.settings.currency:
        closes, day = market.last_close.iloc[-1].to_dict(), market.dates[-1].date()
        opening_entries(kept, setup.settings.lot_size, day, closes, {}, setup.settings.cash)
    if not kept:
        validate.number("cash", setup.settings.cash, strict=True)
    return replace(setup, holdings=kept, settings=replace(setup.settings, holdings=None))


def first_bar(setup: Setup, known: pd.DatetimeIndex) -> pd.Timestamp:
    """The account's first bar: its ``start``, or the latest bar. At Alpaca, always the latest."""
    return pd.Timestamp((setup.broker != "alpaca" and setup.settings.start) or known[-1])


def open_account(
    store: Store, spec: StrategySpec, market: Market, known: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, list[AppliedAction], list[str]]:
    """Fix the first day and store the prices. Gives the new bars, the holdings and warnings."""
    setup, latest = store.setup, known[-1].date()
    asked = replace(setup.settings, start=first_bar(setup, known).date(), end=None, cash=1.0)
    _, settled, notes = common_period(market, [spec], asked)
    if (start := settled.start) is None or start > latest:
        raise DataError(
            f"the history up to {latest} is too short for a lookback of "
            f"{durations.words(spec.lookback)}; the account can start on {start}"
        )
    store.setup = replace(setup, settings=replace(setup.settings, start=start))
    new, needed = known[known >= pd.Timestamp(start)], bars_needed(spec, setup.settings)
    past = known[known < new[0]]
    priced = market.close.loc[: new[0]].reindex(columns=list(setup.holdings))
    if absent := list(priced.columns[priced.isna().all()]):
        raise DataError(f"holdings names {absent[0]}, which has no price up to {start}")
    oldest = [
        *past[-needed if needed else 0 :][:1],
        *(priced[t].last_valid_index() for t in priced),
    ]
    past = past[past >= min(oldest, default=new[0])]
    store.prices.add(market, past.append(new), market.tickers)
    store.prices.add_last_before(market, past.append(new)[0])
    (seen,) = digests(market, store.prices.span()[0], [new[-1]])
    store.prices.set_digests({ticker: seen[ticker] for ticker in store.prices.digests()})

    closes, rates = (table.loc[new[0]].to_dict() for table in (market.last_close, market.rates))
    lots = setup.settings.lot_size
    arriving = opening_entries(setup.holdings, lots, start, closes, rates, store.cash)
    if arriving:
        store.add("flows", [Flow(dt.date.min, -math.fsum(a.cash for a in arriving), OPENING)])
    return new, arriving, list(notes)


def calibration(
    setup: Setup, spec: StrategySpec, market: Market, first: pd.Timestamp
) -> Calibration | None:
    """The loss bound's calibration up to the ``first`` bar, as :func:`decide` would find it."""
    if not spec.rebalances:
        return None
    settings = replace(setup.settings, start=None, end=first.date(), benchmark=None)
    cash = settings.cash
    market, settings, _ = common_period(market, [spec], replace(settings, cash=cash or 1.0))
    close = market.last_close.iloc[-1]
    value = cash + sum(shares * close[ticker] for ticker, (shares, _) in setup.holdings.items())
    spec = spec.tracking(setup.settings.benchmark, market)
    return calibrated(market, spec, replace(settings, cash=value)).calibration
