"""The end of a run in a user's own Cerebro: its audit, given as Python warnings."""

import warnings
from functools import partial

import numpy as np

from bt_robust import audit
from bt_robust.allocation.costs import percent_doubts
from bt_robust.errors import AuditError, BtRobustWarning
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.rebalancing.rebalancer import Rebalancer
from bt_robust.trading.clearing import Clearing


def end_run(clearing: Clearing) -> None:
    """Give the broker back, and warn of the run unless a driver reports on it."""
    clearing.finish()
    clearing.release()
    if not clearing.driven:
        for line in _doubts(clearing):
            warnings.warn(line, BtRobustWarning, stacklevel=2)


def _doubts(clearing: Clearing) -> list[str]:
    journal, tape, lines = clearing.journal, clearing.tape, list(clearing.notes)
    if not journal.days:
        return lines
    strategy, *others = clearing.broker.cerebro.runningstrats
    in_charge = isinstance(strategy, Rebalancer) and not others
    ledger = Ledger(
        journal.days,
        clearing.fills,
        clearing.actions,
        getattr(strategy, "rebalances", []) if in_charge else [],
        clearing.events,
        clearing.flows,
    )
    dates = [day.date for day in journal.days]
    market = Market.from_arrays(dates, tape.tickers, {"close": np.array(journal.closes)})
    if clearing.cautions.books_hold:
        try:
            audit.check_sums(ledger, market, journal.opening)
        except AuditError as error:  # a script may have changed the broker's books on purpose
            lines.insert(0, str(error))
    for fill in clearing.fills[:1]:
        # The part of the fee that grows with the price, on an order beyond any minimum fee.
        fee = partial(clearing.fee, tape.tickers.index(fill.ticker), 1e6)
        rate = (fee(2 * fill.price) - fee(fill.price)) / (1e6 * fill.price)
        lines += percent_doubts(commission=rate, slippage=clearing.broker.p.slip_perc)
    if ledger.rebalances:
        lines += audit.doubts(ledger.since(ledger.rebalances[0].date), market)
    return lines + audit.unfilled(ledger)
