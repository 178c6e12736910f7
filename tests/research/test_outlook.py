import numpy as np
import pandas as pd
import pytest

from bt_robust import DataError, SettingError, backtest, decide, demo_market, load_market
from bt_robust.research import outlook
from bt_robust.research.outlooks.paths import draw_growth


def monthly(**returns):
    """Month-end closes that start at 100 on 1999-12-31. Leading NaN returns list a stock late."""
    closes = {}
    for ticker, each in returns.items():
        each = np.asarray(each, float)
        late = int(np.isnan(each).sum())
        closes[ticker] = np.r_[[np.nan] * late, 100, 100 * np.cumprod(1 + each[late:])]
    return pd.DataFrame(closes, pd.date_range("1999-12-31", periods=len(each) + 1, freq="ME"))


def noise(months, seed=0):
    return np.random.default_rng(seed).normal(0.005, 0.04, months)


def shocks(months, **at):
    """Returns of zero, but for those given as m3=-0.2."""
    return [at.get(f"m{month}", 0.0) for month in range(months)]


def garch(months, rng):
    """Monthly log returns with fat tails and clustered volatility."""
    variance, logs = 1.0, []
    for shock in rng.standard_t(5, months) * 0.6**0.5:
        logs.append(shock * variance**0.5)
        variance = 0.05 + 0.1 * logs[-1] ** 2 + 0.85 * variance
    return 0.005 + 0.04 * np.array(logs)


@pytest.mark.slow
@pytest.mark.parametrize("history", [36, 180])
def test_the_drawn_range_covers_nine_in_ten_futures(history):
    rng, inside = np.random.default_rng(history), []
    for trial in range(600):
        past, future = np.split(garch(history + 120, rng), [history])
        paths = draw_growth(np.expm1(past), 120, 300, trial).cumprod(axis=1)[:, [11, 119]]
        low, high = np.percentile(paths, [5, 95], axis=0)
        real = np.exp(future.cumsum()[[11, 119]])
        inside.append((low <= real) & (real <= high))
    assert np.mean(inside, axis=0) == pytest.approx([0.9, 0.9], abs=0.05)


@pytest.mark.slow
def test_the_range_of_a_saver_on_simulated_prices_covers_85_to_95_percent():
    rng, inside = np.random.default_rng(0), []
    for trial in range(300):
        stocks = garch(216, rng)
        bonds = 0.1 * stocks + rng.normal(0.002, 0.012, 216)
        returns = np.expm1([stocks, bonds])
        prices = monthly(A=returns[0, :96], B=returns[1, :96])
        held = dict(np.array([6000, 4000]) / prices.iloc[-1])
        found = outlook(prices, holdings=held, deposit=100, paths=500, seed=trial).range
        values = [10_000]
        for a, b in returns[:, 96:].T:
            values.append(values[-1] * (1 + 0.6 * a + 0.4 * b) + 100)
        inside.append(((found["p5"] <= values) & (values <= found["p95"])).iloc[[12, 120]])
    assert np.mean(inside, axis=0) == pytest.approx([0.9, 0.9], abs=0.05)


def test_steady_prices_give_the_annuity_with_interest_and_in_today_s_money():
    prices, terms = monthly(A=[0.01] * 24), {"years": 2, "paths": 100, "deposit": 50}
    held = {"A": 1000 / prices["A"].iloc[-1]}

    def annuity(value, rate):
        return value * (1 + rate) ** 24 + 50 * ((1 + rate) ** 24 - 1) / rate

    def ends(**more):
        return outlook(prices, holdings=held, **terms, **more).final[["p5", "p95"]].tolist()

    assert ends() == pytest.approx([annuity(1000, 0.01)] * 2)
    assert ends(cash=1000, cash_rate=1.002**12 - 1) == pytest.approx([annuity(2000, 0.006)] * 2)
    assert ends(inflation=1.005**12 - 1) == pytest.approx([annuity(1000, 1.01 / 1.005 - 1)] * 2)
    assert ends(annual_return=1.003**12 - 1) == pytest.approx([annuity(1000, 0.003)] * 2)


def test_money_runs_out_in_the_month_that_it_must_and_a_goal_is_met_when_it_must():
    prices = monthly(A=[0] * 24)
    spent = outlook(prices, holdings={"A": 10}, deposit=-300, years=0.5, paths=100).range
    assert spent["median"].tolist() == pytest.approx([1000, 700, 400, 100, 0, 0, 0])
    assert spent["run_out_chance"].tolist() == [0, 0, 0, 0, 1, 1, 1]
    saved = outlook(prices, "equal-weight", lookback=0, cash=0, deposit=300, goal=800, years=1)
    assert saved.range["goal_chance"].tolist()[:5] == [0, 0, 0, 1, 1]
    assert saved.final["run_out_chance"] == 0
    assert any("stale prices" in line for line in saved.warnings)


def test_worst_months_and_years_to_check_by_eye():
    prices = monthly(A=shocks(48, m3=-0.2, m4=-0.1, m30=-0.25), B=shocks(48, m3=0.1))
    found = outlook(prices, holdings=dict(np.array([500, 300]) / prices.iloc[-1]), cash=200)
    months = found.worst_months.head(3)
    assert months["end"].dt.strftime("%Y-%m").tolist() == ["2002-07", "2000-04", "2000-05"]
    assert months["amount"].tolist() == pytest.approx([-125, -70, -50])
    # A fell by 28% over two months. Only a year that begins between them lacks B's gain.
    assert found.worst_years["return"].tolist()[:2] == pytest.approx([-0.125, -0.11])


def test_a_replay_is_the_backtest_of_the_same_purchase_across_a_split():
    span = {"start": "2005-01-03", "end": "2005-06-30"}
    found = outlook("demo", holdings={"aapl": 10}, dates={"split": tuple(span.values())})
    run = backtest("demo", "buy-and-hold", tradable=["AAPL"], fill="close", lot_size=1e-3, **span)
    assert found.named_dates.loc["split", "return"] == pytest.approx(run.total_return, abs=1e-5)


def test_a_month_that_is_not_over_is_not_drawn():
    assert str(outlook("demo", holdings={"IBM": 1}).history["end"]) == "2013-02-28"
    assert (
        str(outlook("demo", holdings={"IBM": 1}, end="2013-02-27").history["end"]) == "2013-01-31"
    )


def test_a_young_stock_is_named_whatever_is_done_about_it():
    old, young = noise(120), np.r_[[np.nan] * 80, noise(40, 1)]
    prices, crash = monthly(OLD=old, NEW=young, LIKE=noise(120, 2)), ("2001-01-31", "2001-02-28")

    def asked(share, **more):
        held = {"OLD": (1 - share) / prices["OLD"].iloc[-1], "NEW": share / prices["NEW"].iloc[-1]}
        found = outlook(prices, holdings=held, dates={"then": crash}, paths=100, **more)
        assert any(f"NEW ({share:.1%}, prices from 2006-08-31)" in w for w in found.warnings)
        return found.history["months"], *found.named_dates.loc["then", ["return", "missing"]]

    assert asked(0.05) == (120, pytest.approx(old[13]), ["NEW"])
    assert asked(0.3) == (40, pytest.approx(old[13]), ["NEW"])
    assert asked(0.7) == (40, pytest.approx(np.nan, nan_ok=True), ["NEW"])
    mixed = pytest.approx(0.3 * old[13] + 0.7 * noise(120, 2)[13])
    assert asked(0.7, stand_ins={"new": "like"}) == (120, mixed, [])


def test_prices_that_end_are_not_taken_for_calm_ones():
    prices = monthly(A=noise(72), B=noise(72, 1))
    prices.loc["2003-01":, "B"] = np.nan
    found = outlook(prices, holdings={"A": 1, "B": 1})
    assert found.history["months"] == 36
    assert "valued at an old close, since prices end: B" in found.warnings


def test_short_positions_gain_in_a_fall_and_can_lose_everything():
    prices = monthly(A=shocks(36, m5=-0.1), B=shocks(36, m5=-0.3, m20=2.5))
    held = dict(np.array([1000, -500]) / prices.iloc[-1])
    found = outlook(
        prices, holdings=held, cash=500, years=3, dates={"fall": prices.index[5:7].tolist()}
    )
    assert (found.value, found.weights.tolist()) == (pytest.approx(1000), pytest.approx([1, -0.5]))
    assert found.named_dates.loc["fall", "return"] == pytest.approx(0.05)
    assert found.worst_months["return"][0] == pytest.approx(-1.25)
    # Each of 12 blocks of three months has the squeeze with a chance of 3 in 36.
    assert found.final["run_out_chance"] == pytest.approx(1 - (11 / 12) ** 12, abs=0.02)
    assert found.range["p5"].min() == 0
    assert any("lost everything in 1 of 36" in line for line in found.warnings)
    assert any("margin calls" in line for line in found.leaves_out)


def test_a_long_stock_never_stands_in_for_a_short_one():
    prices = monthly(A=noise(60), B=np.r_[[np.nan] * 30, noise(30, 1)])
    assert outlook(prices, holdings={"A": 100, "B": -1}).history["months"] == 30


@pytest.mark.slow
def test_a_strategy_s_weights_are_those_of_decide_and_the_seed_fixes_the_range():
    terms = {"cash": 50_000, "holdings": {"IBM": 100}, "max_weight": 0.4}
    found, plan = outlook("demo", "min-variance", **terms), decide("demo", "min-variance", **terms)
    assert found.weights.to_dict() == plan.rebalance.targets
    assert found.value == pytest.approx(plan.rebalance.value)
    assert found.range.equals(outlook("demo", "min-variance", **terms).range)
    assert not found.range.equals(outlook("demo", "min-variance", seed=1, **terms).range)


def test_end_hides_later_prices_and_start_earlier_ones():
    cut = demo_market().between("2004-01-01", "2010-06-30")
    whole = outlook("demo", holdings={"IBM": 5}, start="2004-01-01", end="2010-06-30")
    pd.testing.assert_frame_equal(whole.range, outlook(cut, holdings={"IBM": 5}).range)


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ({"holdings": None}, SettingError, "holds no stock"),
        ({"holdings": {"XYZ": 1}}, DataError, "XYZ, which has no price"),
        ({"holdings": {"FB": 1}}, DataError, "there are 9;.*--stand-ins FB="),
        ({"holdings": {"IBM": -1}}, SettingError, "are worth -202.91"),
        ({"years": 0}, SettingError, "years must be"),
        ({"annual_return": 5}, SettingError, "write 0.05"),
        ({"lookback": 50}, SettingError, "no option lookback"),
        ({"stand_ins": {"FB": "GOOG"}}, SettingError, "does not hold"),
        ({"dates": {"then": ("1990-01-01", "2001-01-01")}}, DataError, "then is not within"),
        ({"dates": {"then": ("2012-01-07", "2012-01-08")}}, DataError, "no bar within then"),
    ],
)
def test_bad_input_is_named(terms, error, words):
    with pytest.raises(error, match=words):
        outlook("demo", **{"holdings": {"IBM": 1}} | terms)


def test_quarterly_prices_are_refused():
    with pytest.raises(DataError, match="at least once a month"):
        outlook(load_market(monthly(A=noise(120)).iloc[::3]), holdings={"A": 1})


def test_weights_alone_mean_fixed_weights():
    prices = monthly(A=noise(36), B=noise(36, 1))
    fixed = outlook(prices, weights={"A": 0.6, "B": 0.3}, cash=1000, paths=100)
    held = outlook(prices, holdings=dict([600, 300] / prices.iloc[-1]), cash=100, paths=100)
    pd.testing.assert_frame_equal(fixed.range, held.range)
