"""Bars without money count in no figure, and a withdrawal is no loss."""

import backtrader as bt
import pandas as pd
import pytest

from bt_robust import Performance, backtest, compare, sweep, write_report
from bt_robust.simulation.result import metrics
from tests.support.markets import quiet_market, tiny_market
from tests.support.scripts import finished, new_cerebro

MARKET = quiet_market(4, 400)
OPTIONS = {"lookback": 30, "cash": 100_000, "deposit": -15_000, "cash_rate": 0.03}


def test_the_figures_are_those_of_a_run_that_ends_when_the_money_does():
    options = OPTIONS | {"benchmark": MARKET.tickers[0]}
    whole = backtest(MARKET, "min-variance", **options)
    last = whole.equity[whole.equity > 0].index[-1]
    short = backtest(MARKET, "min-variance", end=last, **options)
    assert len(short.equity) < len(whole.equity) / 2
    assert whole.returns.equals(short.returns)
    for key in (*metrics.measure(whole.returns.to_numpy(), 1), "turnover", "periods_per_year"):
        assert whole.summary[key] == pytest.approx(short.summary[key]), key
    assert whole.money_weighted_return == pytest.approx(short.money_weighted_return)
    assert whole.benchmark == pytest.approx(short.benchmark)
    assert whole.benchmark_returns.dropna().equals(short.benchmark_returns)
    assert any("had no money on" in line for line in whole.warnings)


@pytest.mark.slow
def test_runs_that_empty_on_different_dates_are_ranked_on_the_bars_that_all_have(tmp_path):
    options = {"lookback": 30, "cash": 100_000, "workers": 1}
    swept = sweep(MARKET, "equal-weight", {"deposit": [0, -15_000]}, **options)
    kept, emptied = swept.results.values()
    assert swept.comparison.evidence.returns.index.equals(emptied.returns.index)
    assert swept.comparison.evidence.sharpe.iloc[1] == pytest.approx(emptied.sharpe)
    assert swept.summary["volatility"].tolist() == [kept.volatility, emptied.volatility]
    assert any("on different dates" in line for line in swept.warnings)
    months = swept.comparison.by_direction["months"].groupby("strategy").sum()
    assert months[emptied.name] == emptied.returns.index.to_period("M").nunique()
    both = compare(MARKET, ["min-variance"], baselines=["equal-weight"], **OPTIONS)
    for shown in (swept, swept.comparison, both):
        write_report(shown, tmp_path / "report.html")


def test_a_script_that_takes_all_out_and_pays_in_again_has_only_the_market_s_returns():
    class Pausing(bt.Strategy):
        def next(self):
            step = {
                1: lambda: self.buy(size=10),
                3: self.close,
                4: lambda: self.broker.add_cash(-self.broker.cash),
                7: lambda: self.broker.add_cash(450),
                8: lambda: self.buy(size=5),
            }
            step.get(len(self), list)()

    cerebro = new_cerebro(1000)
    tiny_market({"A": [100, 100, 110, 110, 100, 95, 90, 90, 90, 99]}).add_to(cerebro)
    cerebro.addstrategy(Pausing)
    cerebro.addanalyzer(Performance)
    result = finished(cerebro)[0].analyzers.performance.result
    assert result.returns.tolist() == pytest.approx([0, 0.1, 0, 0, 0, 0.1])
    assert result.max_drawdown == 0
    assert result.volatility == pytest.approx(pd.Series([0.1, 0.1, 0, 0, 0, 0]).std() * 252**0.5)
