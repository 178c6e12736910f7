"""One run: its period, its settings, and whole histories of real prices."""

import pandas as pd
import pytest

from bt_robust import Bootstrap, DataError, RobustOptimizer, SettingError, backtest, load_market
from tests.support import shared
from tests.support.markets import quiet_market
from tests.support.strategies import assert_sound

MARKET = quiet_market(5, 200)


@pytest.mark.parametrize(
    ("options", "error", "names"),
    [
        ({"lookback": 50}, SettingError, "window=90 is longer than lookback=50"),
        ({}, DataError, "lower --lookback"),
        ({"lookback": 100, "rebalance": "hourly"}, SettingError, "rebalance must be"),
        ({"lookback": 100, "riskaversion": 3}, SettingError, "did you mean risk_aversion"),
        ({"lookback": 100, "start": "2030-01-01"}, SettingError, "after the last price"),
        ({"lookback": 100, "lot_size": {"S9": 5, "*": 1}}, SettingError, "S9"),
        ({"lookback": 100, "cash": 0}, SettingError, "cash"),
    ],
)
def test_bad_settings_are_named(options, error, names):
    with pytest.raises(error, match=names):
        backtest(MARKET, **options)


def test_a_start_within_the_lookback_is_moved_and_reported():
    result = backtest(MARKET, start="2019-01-01", lookback=100)
    assert result.start == MARKET.dates[100].date()
    assert f"trading starts on {result.start}" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "strategy",
    ["moving-window", "bootstrap", "mean-variance", "min-variance", "equal-weight", "recommended"],
)
def test_the_whole_history_of_the_banks(banks, strategy):
    result = backtest(banks, strategy, cash=1e9, lot_size=100, commission=0.0015)
    assert_sound(result)
    bought = result.fills.query("shares > 0")
    assert len(bought) > 50
    assert (bought["shares"] % 100 == 0).all()


@pytest.mark.parametrize(
    ("ticker", "date", "ratio"),
    [("BBCA", "2021-10-13", 5), ("BMRI", "2023-04-04", 2), ("BBNI", "2023-10-06", 2)],
)
def test_the_banks_splits_cause_no_jump_in_value(banks, ticker, date, ratio):
    result = backtest(banks.select([ticker]), "equal-weight", market="idx", rebalance="once")
    assert result.shares[ticker].pct_change()[date] == ratio - 1
    assert abs(result.returns[date]) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["moving-window", "recommended"])
def test_the_whole_history_of_500_stocks(strategy):
    market = load_market(shared("data/idx-500.csv.gz"))
    result = backtest(market, strategy, market="idx")
    assert_sound(result)
    assert pd.Timestamp("2021-05-22") not in market.dates
    assert not (market.actions["date"] == "2021-05-24").any()
    assert all(market.volume.at[pd.Timestamp(f.date), f.ticker] > 0 for f in result.ledger.fills)
    for entry in result.ledger.rebalances:
        bought = [ticker for ticker, shares in entry.orders.items() if shares > 0]
        assert (market.volume.loc[str(entry.date), bought] > 0).all()


def test_a_strategy_s_own_parameters_are_checked_together_with_the_options():
    strategy = ("robust", {"optimizer.uncertainty.resamples": 50})
    found = backtest(MARKET, strategy, optimizer=RobustOptimizer(Bootstrap()), lookback=60)
    assert found.ledger == backtest(MARKET, "bootstrap", resamples=50, lookback=60).ledger
