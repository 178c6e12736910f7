"""Orders that fill as arrays give the ledger that they give one at a time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import Costs, backtest
from bt_robust.ledger import array_account
from bt_robust.ledger.routine import WholeFills
from bt_robust.ledger.valuation import value_of, values_of
from tests.support.long_short import history
from tests.support.markets import eventful_market


def both_ways(market, strategy, **options):
    """The number of fills, and how many of them were made as arrays."""
    counts, right = [], WholeFills.paid_for
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(array_account, "MANY", math.inf)
        singly = backtest(market, strategy, **options).ledger
        patch.setattr(array_account, "MANY", 1)
        patch.setattr(array_account, "FEW", 1)

        def counted(*given):
            counts.append(len((found := right(*given)).holdings))
            return found

        patch.setattr(WholeFills, "paid_for", counted)
        together = backtest(market, strategy, **options).ledger
    assert repr(together.to_json()) == repr(singly.to_json())
    return len(singly.fills), sum(counts)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["next-open", "close"]),
    st.sampled_from([1, 100, {"S1": 0.01, "*": 10}]),
    st.sampled_from([Costs(), Costs(0.0015, 0.0025, 30, 0.001, 0.002), Costs(volume_cap=0.02)]),
    st.sampled_from([0, -40_000]),
)
def test_long_only(seed, fill, lot, costs, deposit):
    options = {"fill": fill, "lot_size": lot, "costs": costs, "deposit": deposit, "cash": 4e5}
    both_ways(eventful_market(seed, 9), "equal-weight", lookback=2, rebalance=2, **options)


@pytest.mark.parametrize("fill", ["next-open", "close"])
def test_two_exchanges_and_fractions_of_shares(fill):
    market = eventful_market(2, 12)
    close = market.close.copy()
    close.iloc[7::9, :6], close.iloc[11::13, 6:] = np.nan, np.nan  # each exchange's holidays
    options = {"lookback": 2, "rebalance": 2, "fill": fill, "lot_size": 0.001, "cash": 1e5}
    fills, routine = both_ways(replace(market, close=close), "equal-weight", **options)
    assert routine > fills / 2


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["next-open", "close"]))
def test_long_and_short(seed, fill):
    market, options = history(seed)
    both_ways(market, "fixed-weights", fill=fill, **options)


def test_most_fills_are_routine():
    fills, routine = both_ways(
        eventful_market(1), "equal-weight", lookback=2, rebalance=2, cash=1e5
    )
    assert fills > routine > 0.8 * fills


def test_a_block_s_values_are_exact_sums():
    rng = np.random.default_rng(0)
    shares = rng.integers(-(10**6), 10**6, (300, 200)) * (rng.random((300, 200)) < 0.7)
    closes, cash = np.exp(rng.normal(3, 2, shares.shape)), rng.normal(0, 1e3, 300).tolist()
    assert values_of(cash, shares, closes).tolist() == list(map(value_of, cash, shares, closes))
