"""Lookbacks and windows given as durations."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    DataError,
    MovingWindow,
    PaperAccount,
    RebalanceStrategy,
    SettingError,
    backtest,
    compare,
)
from tests.support.commands import run_json


def prices(frequency, count):
    steps = np.random.default_rng(1).normal(0.002, 0.02, (count, 3))
    dates = pd.date_range("2010-01-01", periods=count, freq=frequency, name="date")
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), dates, ["AA", "BB", "CC"])


@pytest.mark.parametrize(
    ("frequency", "lookback", "window", "bars", "window_bars"),
    [
        ("W-FRI", "1y", "6m", 52, 26),
        ("ME", "2 years", "1Y", 24, 12),
        ("BME", "18m", "6mo", 18, 6),
        ("D", "90d", "4w", 90, 28),
    ],
)
def test_a_duration_is_the_bars_in_that_time(frequency, lookback, window, bars, window_bars):
    table = prices(frequency, 140)
    timed = backtest(table, lookback=lookback, window=window)
    assert timed.ledger.fills
    assert timed.ledger == backtest(table, lookback=bars, window=window_bars).ledger


@pytest.mark.parametrize("engine", ["arrays", "backtrader"])
def test_a_duration_follows_a_change_in_the_pace_of_the_bars(engine):
    daily, seen = prices("B", 900), {}
    table = pd.concat([daily.iloc[:450:5], daily.iloc[450:]])

    class Counting(RebalanceStrategy):
        stateless = True

        def target_weights(self, snapshot):
            seen[snapshot.date] = len(snapshot.returns)
            return {"AA": 1}

    backtest(table, Counting, lookback="1y", engine=engine)
    assert seen[min(seen)] == 52
    assert seen[max(seen)] in (260, 261, 262)


def test_a_window_may_be_the_whole_lookback():
    assert backtest("demo", lookback="6m", window="6m", end="2003-01-01").ledger.fills


def test_strategies_start_when_the_longest_lookback_is_full():
    both = [("equal-weight", {"lookback": 60}), ("min-variance", {"lookback": "1y"})]
    table = prices("W-FRI", 100)
    assert set(compare(table, both, baselines=()).summary["start"]) == {table.index[60].date()}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"lookback": "a year"}, SettingError, "such as 1y"),
        ({"lookback": "0m"}, SettingError, "such as 1y"),
        ({"lookback": "20y"}, DataError, "a lookback of 20y needs more dates"),
        ({"lookback": "1m", "window": "1m"}, SettingError, "fewer than 2 returns"),
        ({"lookback": "1y", "window": "2y"}, SettingError, "window=2y is longer"),
        ({"lookback": 12, "window": "2y"}, DataError, "window=2y"),
        ({"lookback": "1y", "window": "1w"}, DataError, "fewer than 2"),
    ],
)
def test_a_duration_that_cannot_serve_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        backtest(prices("ME", 60), **options)


def test_a_timed_window_needs_dates():
    with pytest.raises(DataError, match="DatetimeIndex"):
        MovingWindow("6m").estimate(prices("B", 300).pct_change()[1:].reset_index(drop=True))


@pytest.mark.slow
def test_the_commands_and_a_paper_account_take_durations(tmp_path):
    table, path = prices("B", 420), tmp_path / "prices.csv"
    table.to_csv(path)
    options = {"lookback": "9m", "window": "3m", "start": "2011-05-02"}
    whole = backtest(path, **options)
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert run_json("backtest", path, *flags)["final_value"] == whole.final_value
    account = PaperAccount.create(tmp_path / "account", path, **options)
    for day in [*table.index[350::9], table.index[-1]]:
        account.run(day)
    assert account.result().ledger.fills == whole.ledger.fills
