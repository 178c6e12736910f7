"""Random long-short histories, and their plain ledger."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import Costs, Delisting
from tests.support.currencies import UNITS, in_euros, rates_for
from tests.support.markets import RATES, eventful_market
from tests.support.plain_ledger import plain_ledger


def history(seed, bars=90):
    """A market, and the options of dated weights that are often near the maintenance margin."""
    market, rng = eventful_market(seed, bars=bars), np.random.default_rng(seed)
    dates, gross = market.dates[2::11], rng.choice([0.9, 2.2, 12])
    weights = rng.normal(0.2, 1, (len(dates), 5)) * (rng.random((len(dates), 5)) < 0.8) + 1e-3
    weights *= gross / np.abs(weights).sum(axis=1, keepdims=True)
    costs = [Costs(), Costs(0.0015, 0.0025, 30, 0.001, 0.002), Costs(0.001, volume_cap=0.05)]
    options = {
        "weights": pd.DataFrame(weights.clip(-5, 5).round(3), dates, market.tickers),
        "leverage": gross + 0.01 if gross > 1 else None,
        "maintenance_margin": round(0.97 / (gross + 0.2), 3) * (gross < 12 or seed % 2),
        "shorts": True,
        "lookback": 0,
        "start": dates[0],
        "cash": 150_000.01,
        "lot_size": int(rng.choice([1, 100])),
        "costs": costs[rng.integers(3)],
        "dividend_tax": 0.15,
        "delisting": Delisting(8, 0.5),
        "borrow_fee": {"S1": 0.4, "*": 0.02},
        "loan_spread": 0.03,
        "cash_rate": RATES,
        "deposit": int(rng.choice([0, 2000])),
        "no_short": ["S4"],
    }
    if rng.random() < 0.4:
        options |= {"currency": "EUR", "currencies": UNITS, "conversion_fee": 0.002}
        options |= {"exchange_rates": rates_for(market, seed)}
    if rng.random() < 0.4:
        options["holdings"] = {"S0": -130}
    return market, options


def assert_plain(result, market, options):
    """Each fill, and each day's cash and value, are the plain ledger's."""
    orders = {e.date: e.orders for e in result.ledger.rebalances if e.status != "skipped"}
    fills, days = plain_ledger(
        market,
        orders,
        result.settings.changed(holdings=options.get("holdings"), cash=options["cash"]),
        rate_on=lambda day: RATES[: str(day)].iloc[-1],
        exchange=in_euros(options["exchange_rates"]) if "currency" in options else None,
        may_borrow=result.ledger.may_borrow,
    )
    assert [(f.date, f.ticker, f.shares) for f in result.ledger.fills] == [f[:3] for f in fills]
    found = [(f.price, f.fee) for f in result.ledger.fills]
    found += [(day.cash, day.value) for day in result.ledger.days]
    expected = [fill[3:] for fill in fills] + [days[day.date] for day in result.ledger.days]
    assert np.array(found) == pytest.approx(np.array(expected, dtype=float), abs=1e-4, rel=0)
    for basis in ("average", "fifo"):
        other = type(result)(
            result.strategy, result.settings.changed(cost_basis=basis), result.market, result.ledger
        )
        earned = other.capital_gain + other.dividends + other.interest - other.fees
        change = other.final_value - other.initial_cash - other.net_deposits
        assert earned == pytest.approx(change, abs=0.005)
