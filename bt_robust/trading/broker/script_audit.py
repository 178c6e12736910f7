"""The end of a run in a user's own Cerebro: its audit, given as Python warnings."""

import datetime as dt
import warnings
from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bt_robust import audit
from bt_robust.allocation.costs import percent_warnings
from bt_robust.errors import AuditError, BtRobustWarning
from bt_robust.ledger.market_tape import stamps_of
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.market.model import NEUTRAL, Conversion
from bt_robust.trading.broker.takeover import Clearing
from bt_robust.trading.feeds.market_feed import MarketFeed, exchange_of
from bt_robust.trading.feeds.tape import FeedTape


def end_run(clearing: Clearing) -> None:
    """Give the broker back, and warn of the run unless a driver reports on it."""
    clearing.finish()
    clearing.release()
    if not clearing.driven:
        for line in _warnings_of(clearing):
            warnings.warn(line, BtRobustWarning, stacklevel=2)


def records_of(clearing: Clearing) -> tuple[Ledger, Market]:
    """A script's ledger, and the closes and corporate actions that it ran on."""
    journal, tape = clearing.journal, clearing.tape
    strategy, *others = clearing.broker.cerebro.runningstrats
    in_charge = hasattr(type(strategy), "_built_in_policy") and not others
    ledger = Ledger(
        journal.days,
        clearing.fills,
        clearing.actions,
        getattr(strategy, "rebalances", []) if in_charge else [],
        clearing.events,
        clearing.flows,
        notes=clearing.notes,
        may_short=clearing.may_short,
        may_borrow=clearing.may_borrow,
    )
    dates, tables = [day.date for day in journal.days], {"close": np.array(journal.closes)}
    for col, feed in enumerate(tape.feeds):
        for stamp, *values, _ in feed.actions if isinstance(feed, MarketFeed) else ():
            if (row := bisect_left(dates, dt.date.fromordinal(int(stamp)))) < len(dates):
                for name, value in zip(("splits", "rights", "dividends"), values, strict=True):
                    if name not in tables:
                        tables[name] = np.full(tables["close"].shape, NEUTRAL[name])
                    tables[name][row, col] = value
    market = Market.from_arrays(dates, tape.tickers, tables)
    return ledger, _with_conversion(market, tape)


def _with_conversion(market: Market, tape: FeedTape) -> Market:
    """The market of a run's closes, with the rates and the listed prices of converted feeds."""
    if tape.currency is None:
        return market
    rates = pd.DataFrame(tape.rates_on(stamps_of(market)), market.dates, market.close.columns)
    exchanges = zip(tape.tickers, map(exchange_of, tape.feeds), strict=True)
    market = replace(market, currencies={name: each.unit for name, each in exchanges if each})
    listed = replace(market, close=market.close / rates, dividends=market.dividends / rates)
    return replace(market, conversion=Conversion(tape.currency, listed, rates))


def _warnings_of(clearing: Clearing) -> list[str]:
    journal, tape, lines = clearing.journal, clearing.tape, list(clearing.notes)
    if not journal.days:
        return lines
    ledger, market = records_of(clearing)
    if clearing.order_warnings.books_hold:
        try:
            audit.check_sums(ledger, market, journal.opening)
        except AuditError as error:  # a script may have changed the broker's books on purpose
            lines.insert(0, str(error))
    for fill in clearing.fills[:1]:
        # The part of the fee that grows with the price, on an order beyond any minimum fee.
        fee = partial(clearing.fee, tape.tickers.index(fill.ticker), 1e6)
        rate = (fee(2 * fill.price) - fee(fill.price)) / (1e6 * fill.price)
        lines += percent_warnings(commission=rate, slippage=clearing.broker.p.slip_perc)
    if ledger.rebalances:
        lines += audit.warnings_of(ledger.since(ledger.rebalances[0].date), market)
    return lines + audit.unfilled(ledger) + audit.adjustments(ledger)
