"""A result's figures, against other libraries and by hand."""

import empyrical
import pandas as pd
import pytest
import quantstats

from bt_robust import backtest
from bt_robust.simulation.result import metrics
from tests.support.markets import quiet_market, tiny_market
from tests.support.strategies import Scripted


def test_metrics_agree_with_empyrical_and_quantstats():
    result = backtest(quiet_market(4, 700), commission=0.001)
    returns, periods = result.returns, result.periods_per_year
    expected = {
        "total_return": empyrical.cum_returns_final(returns),
        "annual_return": empyrical.annual_return(returns, annualization=periods),
        "volatility": empyrical.annual_volatility(returns, annualization=periods),
        "sharpe": empyrical.sharpe_ratio(returns, annualization=periods),
        "sortino": empyrical.sortino_ratio(returns, annualization=periods),
        "max_drawdown": empyrical.max_drawdown(returns),
        "cvar": empyrical.conditional_value_at_risk(returns),
    }
    assert {name: result.summary[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert quantstats.stats.sharpe(returns, periods=periods) == pytest.approx(result.sharpe)
    assert result.total_return == pytest.approx(result.final_value / result.initial_cash - 1)


@pytest.mark.parametrize(
    ("step", "count", "periods"),
    [
        ("B", 800, 261),
        ("B", 5, 252),
        ("D", 30, 365.25),
        ("W", 10, 52),
        ("W", 200, 52.2),
        ("ME", 60, 12),
    ],
)
def test_the_year_has_the_data_s_own_number_of_bars(step, count, periods):
    dates = pd.date_range("2020-01-01", periods=count, freq=step)
    assert metrics.periods_per_year(dates) == pytest.approx(periods, rel=0.003)


def test_turnover_and_concentration_by_hand():
    market = tiny_market({"A": [10] * 5, "B": [10] * 5})
    result = backtest(market, Scripted, cash=1000, plan={0: {"A": 1}, 2: {"A": 0.5, "B": 0.5}})
    assert result.turnover == pytest.approx(0.5 * 252 / 4)
    assert result.concentration == pytest.approx((1 + 1 + 0.5 + 0.5) / 4)
