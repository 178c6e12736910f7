"""Residual momentum against a plain version, and ``robust-momentum`` wherever a strategy runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress, rankdata, zscore

from bt_robust import (
    Ball,
    DataError,
    PaperAccount,
    ResidualMomentum,
    RobustMomentumStrategy,
    RobustOptimizer,
    SettingError,
    backtest,
    compare,
    decide,
)
from bt_robust.market.writing import write_prices
from tests.support import paper
from tests.support.commands import run, run_json
from tests.support.markets import changed, eventful_market, factor_returns, quiet_market
from tests.support.references import convex_optimum
from tests.support.scripts import fills_of, finished, new_cerebro

MARKET = quiet_market(6, 130)
TERMS = {"lookback": 60, "rebalance": "weekly", "commission": 0.001}


def plain_means(returns, year, skipped):
    """The mean for a bar."""
    market, scores = returns.mean(axis=1), []
    for ticker in returns:
        residuals = returns[ticker] - linregress(market, returns[ticker]).slope * market
        logs = np.log(1 + residuals).tail(year).head(year - skipped)
        scores.append(logs.sum() / returns[ticker].std())
    return 0.05 * zscore(rankdata(scores)) * returns.std() / (year / 12) ** 0.5


@pytest.mark.parametrize(("year", "skipped", "rows"), [(252, 21, 300), (52, 4, 52), (12, 0, 60)])
def test_the_forecast_is_as_described_on_any_bars(year, skipped, rows):
    returns = factor_returns(30, rows, year)
    found = ResidualMomentum().expected_returns(returns, year)
    np.testing.assert_allclose(found, year * plain_means(returns, year, skipped))
    reversed_ = ResidualMomentum(0.1).expected_returns(returns[::-1], year)
    np.testing.assert_allclose(reversed_, 2 * found)


def test_the_market_s_return_raises_the_estimate_and_changes_no_weight():
    returns, optimizer = factor_returns(10, 100), RobustOptimizer(Ball(), periods_per_year=250)
    relative, whole = (
        optimizer.optimize(returns, forecasts=ResidualMomentum(market_return=each))
        for each in (None, 0.07)
    )
    np.testing.assert_allclose(whole.weights, relative.weights, atol=1e-9)
    assert 250 * (whole.worst_mean - relative.worst_mean) == pytest.approx(0.07)


def test_one_stock_equal_stocks_and_flat_prices_have_no_momentum():
    one, expected = factor_returns(1, 60), ResidualMomentum().expected_returns
    for returns in (one, one.assign(B=one, C=one), (0 * one).assign(B=0.0)):
        assert not expected(returns).any()
    assert expected(factor_returns(3, 60).assign(flat=0.0))["flat"] == 0


def test_a_residual_below_minus_100_percent_ranks_last():
    returns = factor_returns(3, 60)
    returns.iloc[:2] = [[-0.5, 9, 9], [9, 9, 9]]
    found = ResidualMomentum().expected_returns(returns)
    assert np.isfinite(found).all()
    assert found.idxmin() == "S0000"


def test_bad_input_is_named():
    with pytest.raises(DataError, match="residual momentum needs 23 returns, and there are 20"):
        backtest(MARKET, "robust-momentum", lookback=20)
    with pytest.raises(SettingError, match="skill"):
        ResidualMomentum(5)


def test_robust_momentum_is_the_cost_aware_optimum_on_the_ball():
    market = quiet_market(10, 253)
    returns = market.returns.tail(252)
    mean, sigma = plain_means(returns, 252, 21).to_numpy(), returns.cov().to_numpy()
    worst = sigma + sigma.diagonal().mean() * np.eye(10)
    found = decide(market, "robust-momentum", calibrate=False, commission=0.002)
    fees = 0.002 / found.snapshot.holding_period  # everything is bought
    assert found.rebalance.objective - fees == pytest.approx(convex_optimum(mean, worst, 5), 1e-5)


def test_any_strategy_with_forecasts_takes_it_by_name_or_as_a_part(tmp_path):
    write_prices(MARKET, prices := tmp_path / "prices.csv")
    flags = "--strategy mean-variance --ball 1 --cost-aware --forecasts residual-momentum"
    terms = "--lookback 60 --rebalance weekly --commission 0.001"
    printed = run_json("backtest", prices, *flags.split(), *terms.split())
    expected = backtest(MARKET, "robust-momentum", **TERMS)
    assert printed["final_value"] == expected.final_value

    terms = TERMS | {"window": 30, "risk_aversion": 50}
    named, part, none = (
        backtest(MARKET, "moving-window", forecasts=each, **terms).ledger.fills
        for each in ("residual-momentum", ResidualMomentum(), None)
    )
    assert named == part != none


def test_a_cerebro_script_trades_as_a_backtest_does():
    cerebro = new_cerebro()
    MARKET.add_to(cerebro)
    cerebro.addstrategy(RobustMomentumStrategy, lookback=60, ball=3)
    expected = backtest(MARKET, "robust-momentum", lookback=60, ball=3).ledger.fills
    assert [(f.date, f.ticker, f.shares) for f in fills_of(finished(cerebro)[0])] == [
        (f.date, f.ticker, f.shares) for f in expected
    ]


@pytest.mark.filterwarnings("ignore::bt_robust.BtRobustWarning")
@pytest.mark.parametrize("engine", ["arrays", "backtrader"])
def test_later_prices_change_no_earlier_forecast_or_fill(engine):
    market, cut = eventful_market(3, 6, 110), 85
    shocks = np.random.default_rng(0).uniform(0.7, 1.4, market.close.shape)
    shocks[: cut + 1] = 1
    other = changed(market, close=market.close * shocks, open=market.open * shocks)
    day = market.dates[cut].date()

    def known(prices):
        ledger = backtest(
            prices, "robust-momentum", engine=engine, **TERMS | {"lookback": 40}
        ).ledger
        records = [*ledger.rebalances, *ledger.fills]
        return [each for each in records if each.date <= day], records

    (early, whole), (early_too, shocked) = known(market), known(other)
    assert early == early_too == known(market.between(end=day))[0]
    assert len(early) > 20
    assert whole != shocked


def test_twins_keep_the_forecasts_and_lose_the_ball():
    strategies = {
        "momentum": "robust-momentum",
        "no ball": ("robust-momentum", {"ball": None}),
        "calm": ("min-variance", {"ball": 1}),
    }
    found = compare(MARKET, strategies, baselines=["min-variance"], twins=True, **TERMS)
    assert list(found.twins) == ["momentum", "calm"]
    for name, plain in (("momentum", "no ball"), ("calm", "min-variance")):
        own, twin, other = (found.results[n].ledger.fills for n in (name, found.twins[name], plain))
        assert own != twin == other


@pytest.mark.slow
def test_a_paper_account_stores_it_and_trades_as_a_backtest_does(tmp_path):
    terms = TERMS | {"start": MARKET.dates[70], "forecasts": ResidualMomentum(0.1)}
    account = paper.create(tmp_path, MARKET, "robust-momentum", **terms)
    for day in MARKET.dates[[80, 81, -1]]:
        PaperAccount(account.path).run(day)
    paper.assert_same(account.result(), backtest(MARKET, "robust-momentum", **terms))

    run("paper", "set", account.path, "--ball", 2, "--forecasts", "residual-momentum")
    changes = pd.DataFrame(account.status()["changes"]).set_index("setting")["new"]
    assert changes.to_dict() == {
        "ball": 2,
        "forecasts": {"type": "ResidualMomentum", "skill": 0.05, "market_return": None},
    }
