"""A stock is its own benchmark, whatever the calendars and the dating of the two series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import backtest, decide
from bt_robust.uncertainty.returns import periods_per_year
from tests.support.commands import run, run_json

HOLD = {"lookback": 0, "fill": "close", "lot_size": 1e-6}


def stock(seed, days=900):
    moves = np.random.default_rng(seed).normal(0.0004, 0.012, days)
    return pd.Series(100 * np.cumprod(1 + moves), pd.date_range("2019-01-01", periods=days))


def on_calendar(closes, weekend, holidays, seed):
    shut = np.random.default_rng(seed).random(len(closes)) < holidays
    return closes[~shut & ~closes.index.day_of_week.isin(weekend)]


def by_period(closes, period):
    return closes.groupby(closes.index.to_period(period))


def dated_by_first_bar(closes, period):
    return by_period(closes, period).last().set_axis(by_period(closes, period).head(1).index)


DATINGS = {
    "daily": lambda closes: closes,
    "last bar of the week": lambda closes: by_period(closes, "W").tail(1),
    "last bar of the month": lambda closes: by_period(closes, "M").tail(1),
    "first bar of the month": lambda closes: by_period(closes, "M").head(1),
    "week, by its first bar": lambda closes: dated_by_first_bar(closes, "W"),
    "month, by its first bar": lambda closes: dated_by_first_bar(closes, "M"),
    "week, by its Monday": lambda c: c.resample("W-MON", label="left", closed="left").last(),
    **{
        rule: lambda closes, rule=rule: closes.resample(rule).last()
        for rule in ("W-SUN", "W-FRI", "ME", "MS", "QE", "QS")
    },
}
WEEKENDS = [(), (5, 6), (4, 5), (6,)]


def held_against(prices, benchmark):
    prices, benchmark = prices.dropna().to_frame("A"), benchmark.dropna()
    return backtest(prices, "buy-and-hold", benchmark=benchmark, **HOLD)


def is_itself(result):
    found = result.benchmark
    return abs(found["beta"] - 1) < 1e-6 and found["tracking_error"] < 1e-6


def told(result):
    return [line for line in result.warnings if "benchmark" in line]


calendars = st.tuples(st.sampled_from(WEEKENDS), st.sampled_from([0, 0.04]), st.integers(0, 99))
datings = st.sampled_from(list(DATINGS))


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 99), calendars, calendars, st.sampled_from(list(DATINGS)[:4]), st.booleans())
def test_with_true_dates_it_is_itself_on_any_two_calendars(seed, ours, its, dating, swapped):
    closes = stock(seed)
    series = [on_calendar(closes, *ours), DATINGS[dating](on_calendar(closes, *its))]
    result = held_against(*series[:: -1 if swapped else 1])
    shared = series[0].index.intersection(series[1].index)
    assert is_itself(result) or (len(shared) <= 6 and told(result))


@pytest.mark.slow
@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 99), calendars, datings, datings)
def test_under_any_two_datings_it_is_itself_or_the_run_says_why_not(seed, calendar, own, other):
    closes = on_calendar(stock(seed), *calendar)
    result = held_against(DATINGS[own](closes), DATINGS[other](closes))
    assert is_itself(result) or told(result)


@pytest.mark.parametrize("dating", DATINGS)
def test_on_one_exchange_every_dating_is_understood_on_either_side(dating):
    closes = on_calendar(stock(1, 760), (5, 6), 0.04, 2)
    assert is_itself(held_against(closes, DATINGS[dating](closes)))
    assert is_itself(held_against(DATINGS[dating](closes), closes))


def test_a_weekday_benchmark_of_a_coin_has_its_own_volatility_and_return():
    coin = stock(3)
    index = on_calendar(coin, (5, 6), 0, 0)
    for given_as in (index, index.resample("D").ffill()):
        result = held_against(coin, given_as)
        year = (len(index) - 1) / (index.index[-1] - index.index[0]).days * 365.25
        assert is_itself(result)
        assert result.benchmark["volatility"] == pytest.approx(index.pct_change().std() * year**0.5)
        assert result.benchmark["total_return"] == pytest.approx(index.iloc[-1] / index.iloc[0] - 1)


def test_a_holding_whose_exchange_is_shut_is_not_compared_at_a_stale_price():
    closes = stock(4)
    prices = pd.DataFrame({"A": on_calendar(closes, (5, 6), 0.04, 0), "COIN": stock(5)})
    assert is_itself(backtest(prices, "buy-and-hold", benchmark=closes, tradable=["A"], **HOLD))


def test_dates_from_another_time_zone_are_moved_and_that_is_said():
    closes = stock(6)
    result = held_against(closes, closes.shift(1, "D"))
    assert is_itself(result)
    assert "realigned" in told(result)[0]


def test_an_index_dated_by_the_first_is_aligned_and_an_unrelated_series_is_doubted():
    market = stock(7, 1800)
    prices = pd.DataFrame({name: market * stock(n, 1800) for n, name in enumerate("ABC")})
    right, first = (
        backtest(prices, "equal-weight", benchmark=market.resample(rule).last(), **HOLD)
        for rule in ("ME", "MS")
    )
    assert first.benchmark["beta"] == pytest.approx(right.benchmark["beta"])
    assert not told(right)
    other = backtest(prices, "equal-weight", benchmark=stock(9, 1800).resample("MS").last(), **HOLD)
    assert "may be a period out" in told(other)[0]


def test_series_without_a_close_in_common_give_no_figures():
    closes = stock(8)
    result = held_against(*(closes[closes.index.day_of_week == day] for day in (0, 3)))
    assert np.isnan(result.benchmark["beta"])
    assert any("fewer than three closes" in line for line in told(result))


@pytest.mark.parametrize(
    ("step", "count", "year"), [("D", 200, 365.25), ("D", 400, 365.25), ("B", 200, 252)]
)
def test_one_missing_row_hardly_changes_the_bars_in_a_year(step, count, year):
    dates = pd.date_range("2020-01-01", periods=count, freq=step)
    found = [periods_per_year(dates.delete(at)) for at in range(count)]
    assert found == pytest.approx([year] * count, rel=0.006)


def test_a_coin_with_a_missing_day_keeps_to_its_volatility_limit():
    prices = pd.DataFrame({"A": stock(1, 300), "B": stock(2, 300)}).drop(pd.Timestamp("2019-08-01"))
    weights = decide(prices, "min-variance", max_volatility=0.1, calibrate=False).table["weight"]
    real = (prices.pct_change().tail(252) @ weights).std() * 365**0.5
    assert real == pytest.approx(0.1, rel=0.02)


@pytest.mark.slow
def test_a_paper_account_follows_a_monthly_bar_that_grows_under_its_first_day(tmp_path):
    closes = on_calendar(stock(9, 330), (5, 6), 0, 0).rename_axis("date").rename("A")
    account, prices, index = (tmp_path / name for name in ("a.db", "prices.csv", "index.csv"))
    for number, today in enumerate(closes.index[[20, 21, 90, 160, -1]]):
        closes[:today].to_csv(prices)
        closes[:today].resample("MS").last().rename("INDEX").to_csv(index)
        if not number:
            terms = [
                "--strategy=buy-and-hold",
                "--lookback=0",
                "--fill=close",
                "--lot-size=0.000001",
            ]
            run("paper", "init", account, prices, "--benchmark", index, *terms)
            assert run_json("paper", "status", account)["benchmark"]["beta"] is None
        run("paper", "run", account, "--as-of", today.date())
        found = run_json("paper", "status", account)["benchmark"]
    assert (found["beta"], found["tracking_error"]) == pytest.approx((1, 0), abs=1e-6)
