"""The schedule, the screen, and what becomes of a strategy's weights."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import Bounds, DataError, Nominal, RobustOptimizer, backtest
from tests.support.markets import changed, quiet_market, tiny_market
from tests.support.strategies import Scripted

MARKET = quiet_market(5, 200)


@pytest.mark.parametrize(
    ("rule", "dates"),
    [
        ("daily", ["01-15", "01-16", "01-17", "01-18"]),
        ("weekly", ["01-15", "01-21", "01-28", "02-04"]),
        ("monthly", ["01-15", "02-01", "03-01", "04-01"]),
        ("quarterly", ["01-15", "04-01", "07-01", "10-01"]),
        (3, ["01-15", "01-18", "01-23", "01-28"]),
        ("once", ["01-15"]),
    ],
)
def test_schedules(rule, dates):
    entries = backtest(MARKET, "equal-weight", lookback=10, rebalance=rule).ledger.rebalances
    assert [f"{entry.date:%m-%d}" for entry in entries[:4]] == dates


@pytest.mark.parametrize("with_volume", [True, False])
def test_a_suspended_or_newly_listed_stock_is_left_out_with_its_reason(with_volume):
    close, volume = MARKET.close.copy(), MARKET.close * 0 + 1e6
    close.iloc[:, 0], volume.iloc[:, 0] = 100.0, 0
    close.iloc[:150, 1] = np.nan
    market = changed(MARKET, close=close, **({"volume": volume} if with_volume else {}))
    result = backtest(market, lookback=100)
    assert set(result.fills["ticker"]) <= {"S0002", "S0003", "S0004"}
    why = "no recent trade" if with_volume else "price too stale"
    assert result.ledger.rebalances[-1].left_out == {"S0000": why, "S0001": "too short a history"}


def test_a_failed_solve_keeps_the_holdings_and_says_why():
    class Failing:
        def weights(self, snapshot):
            return RobustOptimizer(Nominal(), constraints=[Bounds(0.5)]).optimize(snapshot.returns)

    result = backtest(MARKET, Failing(), lookback=60)
    assert not result.ledger.fills
    assert "kept the holdings" in result.warnings[1]
    assert all("Bounds" in entry.note for entry in result.ledger.rebalances)


@pytest.mark.parametrize("weights", [{"A": -0.5}, {"A": np.nan}, {"Z": 1}, {"A": 2}, [1.0]])
def test_a_strategy_s_bad_weights_are_refused_with_their_date(weights):
    with pytest.raises(DataError, match="Scripted on 2024-01-01"):
        backtest(tiny_market({"A": [1, 2]}), Scripted, plan={0: weights})


def test_a_stock_that_is_left_out_may_not_grow_and_the_rest_fits_around_a_frozen_one():
    close = {"A": [10] * 4, "B": [5] * 4, "C": [np.nan] * 3 + [2]}
    market = tiny_market(close, volume={"A": [900, 900, 0, 900], "B": [900] * 4, "C": [9] * 4})
    plan = {0: {"A": 0.6}, 2: pd.Series({"A": 0.1, "B": 0.8, "C": 0.1})}
    entry = backtest(market, Scripted, plan=plan, cash=1000).ledger.rebalances[-1]
    assert entry.targets == pytest.approx({"A": 0.6, "B": 0.4})
    assert entry.note == "not bought, being left out: C; the weights were scaled by 0.5000 to fit"
