"""Stocks in euros, dollars and pence, with rates that have gaps, and their plain ledger."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from tests.support.plain_ledger import plain_ledger

UNITS = {"S1": "USD", "S2": "GBp", "S3": "USD"}
COSTS = {"commission": 0.001, "min_fee": 2, "dividend_tax": 0.15, "conversion_fee": 0.0025}


def rates_for(market, seed=0):
    """EURUSD and GBPUSD, each missing on a tenth of the days. Pounds need a cross rate."""
    rng, shape = np.random.default_rng(seed), (len(market.dates), 2)
    rates = ([1.1, 1.3] * np.exp(rng.normal(0, 0.007, shape).cumsum(axis=0))).round(4)
    rates[1:][rng.random(shape)[1:] < 0.1] = np.nan
    return pd.DataFrame(rates, market.dates, ["EURUSD", "GBPUSD"])


def in_euros(rates):
    """The ``exchange`` of :func:`plain_ledger`, in exact fractions."""

    def last(pair, day):
        return Fraction(str([r for d, r in rates[pair].dropna().items() if d.date() <= day][-1]))

    def dollar(day):
        return 1 / last("EURUSD", day)

    return {"S1": dollar, "S2": lambda day: last("GBPUSD", day) * dollar(day) / 100, "S3": dollar}


def assert_plain(result, market, rates):
    """Each fill, and each day's cash and value, are the plain ledger's to 0.00001."""
    orders = {e.date: e.orders for e in result.ledger.rebalances if e.status != "skipped"}
    fills, days = plain_ledger(market, orders, result.settings, exchange=in_euros(rates))
    assert [(f.date, f.ticker, f.shares) for f in result.ledger.fills] == [f[:3] for f in fills]
    assert {fill[1] for fill in fills} > {"S0"}
    found = [(f.price, f.fee) for f in result.ledger.fills]
    found += [(day.cash, day.value) for day in result.ledger.days]
    expected = [fill[3:] for fill in fills] + [days[day.date] for day in result.ledger.days]
    assert np.array(found) == pytest.approx(np.array(expected, dtype=float), abs=1e-5, rel=0)
