"""Leaping over quiet bars gives the ledger that a visit to every bar gives."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import Delisting, backtest
from bt_robust.ledger import market_tape
from bt_robust.ledger.array_account import ArrayAccount
from tests.support.markets import eventful_market, quiet_market

DATED = pd.DataFrame(
    {"S0": [0.5, 0.2, 0.9]}, pd.to_datetime(["2024-01-20", "2024-02-14", "2024-04-02"])
)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["weekly", "monthly", "quarterly", "once", 7]),
    st.sampled_from([{}, {"strategy": "fixed-weights", "weights": DATED}, {"start": "2024-02-07"}]),
    st.sampled_from([None, 1, 6]),
    st.sampled_from([5, 65, 10**6]),
)
def test_leaps_change_no_record(seed, rebalance, more, delist_after, block):
    options = {"strategy": "equal-weight", "lookback": 3, "rebalance": rebalance, "cash": 1e5}
    options |= more | {"delisting": Delisting(delist_after, 0.5)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(market_tape, "BLOCK_CELLS", block)
        leaping = backtest(eventful_market(seed), **options).ledger
        patch.setattr(ArrayAccount, "at_rest", False)
        assert leaping == backtest(eventful_market(seed), **options).ledger


@pytest.mark.parametrize(
    ("rule", "period"), [("weekly", "W"), ("monthly", "M"), ("quarterly", "Q"), ("yearly", "Y")]
)
def test_only_the_first_bar_of_each_period_and_its_fills_are_visited(monkeypatch, rule, period):
    market, visits, trade_bar = quiet_market(3, 300), [], ArrayAccount.trade_bar
    monkeypatch.setattr(
        ArrayAccount, "trade_bar", lambda self, opens: visits.append(trade_bar(self, opens))
    )
    ledger = backtest(market, "equal-weight", lookback=0, rebalance=rule).ledger
    firsts = market.dates[~market.dates.to_period(period).duplicated()]
    assert [entry.date for entry in ledger.rebalances] == list(firsts.date)
    assert len(visits) <= 2 * len(firsts)
    assert len(ledger.days) == 300
