import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bt_robust import Evidence, backtest, sweep
from bt_robust.research import verdict
from bt_robust.research.calibration import calibration
from bt_robust.research.market_direction import by_direction
from tests.support.markets import changed, quiet_market, tiny_market
from tests.support.strategies import Scripted


def edgeless(seed, strategies, rows=250):
    """Equal Sharpe ratios at unequal risk, with fat tails and clustered volatility."""
    rng = np.random.default_rng(seed)
    clustering = np.exp(np.convolve(rng.normal(0, 0.08, rows + 19), np.ones(20), "valid"))
    shocks = rng.standard_t(5, (rows, 1)) + 0.6 * rng.standard_t(5, (rows, strategies))
    return pd.DataFrame(
        (0.05 + shocks * clustering[:, None]) * np.linspace(0.005, 0.015, strategies)
    ).add_prefix("s")


@pytest.mark.slow
@pytest.mark.parametrize("strategies", [2, 5])
def test_without_an_edge_claims_are_no_more_frequent_than_the_level(strategies):
    trials = [Evidence(edgeless(seed, strategies), resamples=400, seed=seed) for seed in range(600)]
    allowed = stats.binom.ppf(0.95, 600, 0.05)
    assert sum(each.winner is not None for each in trials) <= allowed
    assert sum(each.differences["clear"].any() for each in trials) <= allowed
    first = pd.DataFrame([each.differences.iloc[0] for each in trials])
    assert 0.93 <= ((first["low"] < 0) & (first["high"] > 0)).mean() <= 0.98


def test_a_real_edge_is_named_and_twins_are_not_told_apart():
    returns = edgeless(0, 3, 1500)
    returns["s1"] += 0.002
    evidence = Evidence(returns)
    assert evidence.winner == "s1"
    assert evidence.confidence_set["included"].tolist() == [False, True, False]
    lines = verdict.on_several(evidence, ["s1"])
    assert "holds at 95% confidence" in lines[0]
    assert "clearly below s1" in lines[1]
    twins = Evidence(returns.assign(twin=returns["s1"], idle=0.0))
    assert twins.winner is None
    assert twins.confidence_set["included"].tolist() == [False, True, False, True, False]
    assert verdict.on_several(twins, [])[0].startswith("No winner")


def test_a_short_history_names_no_winner():
    returns = edgeless(0, 2, 20) + [0.05, 0]  # noqa: RUF005
    assert Evidence(returns).winner is None
    assert verdict.TOO_SHORT in verdict.on_several(Evidence(returns), [])


def test_the_deflated_sharpe_ratio_follows_the_published_formula():
    returns = edgeless(1, 6, 500) + np.linspace(-0.001, 0.001, 6)
    ratios, best = returns.mean() / returns.std(), returns["s2"]
    quantiles = stats.norm.ppf([1 - 1 / 40, 1 - 1 / (40 * np.e)])
    luck = ratios.std() * (quantiles @ [1 - 0.5772156649, 0.5772156649])
    shape = 1 - stats.skew(best) * ratios["s2"] + (stats.kurtosis(best) + 2) / 4 * ratios["s2"] ** 2
    expected = stats.norm.cdf((ratios["s2"] - luck) * np.sqrt(499 / shape))
    assert Evidence(returns).deflated_sharpe(40)["s2"] == pytest.approx(expected)
    assert Evidence(returns).deflated_sharpe()["s2"] > expected


def test_calibration_sets_each_promise_against_the_bars_that_followed():
    market = quiet_market(4, 400)
    result = backtest(market, lookback=120, rebalance=20)
    kept = []
    for entry in result.ledger.rebalances[:-1]:
        after = market.returns.loc[str(entry.date) :].iloc[1:21]
        earned = (after * pd.Series(entry.targets)).sum(axis=1)
        kept.append((earned.mean() >= entry.worst_mean, earned.var() <= entry.worst_variance))
    shares = [*np.mean(kept, axis=0), np.all(kept, axis=1).mean()]
    assert calibration({"x": result}).loc["x"].tolist() == pytest.approx([len(kept), *shares])


def test_months_are_split_by_the_average_stock():
    january_up = np.r_[np.linspace(10, 20, 23), np.linspace(19, 10, 21)]
    market = tiny_market({"A": january_up, "B": [10] * 44})
    table = by_direction(market.returns[["A"]], market).loc["A"]
    assert table["total_return"].to_dict() == pytest.approx({"rising": 1, "falling": -0.5})


def test_trials_made_elsewhere_count_beside_a_near_twin():
    alone = edgeless(1, 1, 1000) + 0.001
    pair = alone.assign(twin=alone["s0"] + 1e-6)
    one, two = (Evidence(table).deflated_sharpe(10**6)["s0"] for table in (alone, pair))
    assert two == pytest.approx(one, abs=1e-4)
    assert two < 0.5 < Evidence(pair).deflated_sharpe()["s0"]


def test_a_run_that_never_traded_ranks_nowhere():
    market = quiet_market(2, 200)
    falling = changed(market, close=market.close.mul(0.99 ** np.arange(200), axis=0))
    grid = {"plan": [{}, {0: {"S0000": 1}}, {0: {"S0001": 1}}]}
    swept = sweep(falling, Scripted, grid, workers=1)
    assert (swept.best.sharpe < 0, len(swept.best.fills)) == (True, 1)
    assert swept.summary["in_confidence_set"].iloc[0] == np.False_
    assert np.isnan(swept.summary["deflated_sharpe"].iloc[0])
    assert swept.comparison.winner is None
    for lines in (swept.verdict, swept.comparison.verdict):
        assert "plan={}" not in lines[0]
        assert "Not ranked, for having stayed in cash: plan={}." in lines
    for score in ("max_drawdown", "annual_return"):
        assert "plan={}" not in set(swept.walk_forward(50, 50, score).choices["run"])
