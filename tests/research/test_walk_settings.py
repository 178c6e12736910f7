"""A walk-forward trades on the terms of the run that it has chosen."""

from dataclasses import replace

import pytest

from bt_robust import RebalanceStrategy, backtest, sweep, write_report
from bt_robust.research.sweeps.following import Stretch, follow
from tests.support.markets import quiet_market

MARKET = quiet_market(4, 260)


def walk(grid, **options):
    options = {"workers": 1, "lookback": 30, "cash": 50_000, "min_fee": 10} | options
    swept = sweep(MARKET, "min-variance", grid, **options)
    return swept, swept.walk_forward(60, 40)


@pytest.mark.slow
def test_the_baseline_takes_only_what_all_the_runs_share():
    grids = ({"rebalance": order} for order in (["daily", "quarterly"], ["quarterly", "daily"]))
    one, other = (walk(grid, fill="close")[1].baseline for grid in grids)
    options = {"lookback": 30, "cash": 50_000, "min_fee": 10, "fill": "close", "start": one.start}
    assert one.ledger == other.ledger == backtest(MARKET, "equal-weight", **options).ledger


@pytest.mark.parametrize("fill", ["close", "next-open"])
def test_it_trades_what_its_run_trades_on_the_same_days(fill):
    swept, found = walk({"band": [0.08]}, fill=fill, rebalance="weekly")
    first = found.result.ledger.fills[0].date
    run, followed = (
        [(f.date, f.ticker) for f in each.ledger.fills if f.date > first]
        for each in (swept.best, found.result)
    )
    assert sorted(followed) == sorted(run) != []
    assert (first == found.result.start) == (fill == "close")


@pytest.mark.parametrize("engine", ["arrays", "backtrader"])
def test_with_deposits_it_is_a_backtest_of_the_run_that_it_follows(engine):
    options = {"deposit": 25_000, "cash_rate": 0.03, "max_loss": 0.03, "engine": engine}
    options["holdings"] = {MARKET.tickers[0]: 100}
    found = walk({"band": [0.05]}, **options)[1].result
    options |= {"lookback": 30, "cash": 50_000, "min_fee": 10, "start": found.start}
    assert found.ledger == backtest(MARKET, "min-variance", band=0.05, **options).ledger


@pytest.mark.slow
@pytest.mark.parametrize("deposit", [5_000, -5_000])
def test_a_switch_between_runs_that_decide_alike_changes_nothing(deposit):
    options = {"deposit": deposit, "cash_rate": 0.03, "max_loss": 0.02, "rebalance": "daily"}
    options["holdings"] = {MARKET.tickers[0]: 100}
    swept = walk({"order_life": [5, 6]}, **options)[0]
    runs, dates = list(swept.results.values()), swept.best.equity.index[60:]
    settings = replace(swept.settings, start=dates[0].date())
    stretches = [
        Stretch(runs[n % 2], dates[at : at + 9]) for n, at in enumerate(range(0, len(dates), 9))
    ]
    switching = follow(runs, stretches, settings, "walk").ledger
    steady = follow(runs, [Stretch(runs[0], dates)], settings, "walk").ledger
    assert (switching.days, switching.fills) == (steady.days, steady.fills)
    assert switching.flows == steady.flows != []


def test_it_keeps_the_loss_limit_after_its_runs_have_run_out_of_money(tmp_path):
    swept, found = walk({"lookback": [20, 30]}, deposit=-10_000, max_loss=0.02)
    dry = max(run.returns.index[-1] for run in swept.results.values())
    later = [e for e in found.result.ledger.rebalances if e.date > dry.date() and e.value > 5_000]
    assert len(later) > 1
    assert all(0.015 < entry.loss_bound <= 0.02 for entry in later)
    assert found.choices.index[-1] < dry
    write_report(found.result, tmp_path / "report.html")


@pytest.mark.parametrize("deposit", [0, 1000])
def test_a_switch_keeps_to_the_turnover_limit(deposit):
    options = {"workers": 1, "lookback": 30, "turnover": 0.02, "deposit": deposit}
    found = sweep(MARKET, "mean-variance", {"risk_aversion": [0, 1000]}, **options).walk_forward(
        20, 20
    )
    assert found.choices["run"].nunique() == 2
    sales = found.result.fills.query("shares < 0")
    sold = (-sales["shares"] * sales["price"]).groupby(sales["date"]).sum()
    assert 0.015 < (sold / found.result.equity).max() < 0.022


class Remembering(RebalanceStrategy):
    """Not stateless, so a walk-forward can only copy it."""

    def target_weights(self, snapshot):
        return dict.fromkeys(snapshot.tickers, 1 / len(snapshot.tickers))


def test_a_copy_of_a_strategy_with_a_memory_invests_deposits_and_says_when_its_run_is_dry():
    saving, spending = (
        sweep(MARKET, Remembering, {"lookback": [20]}, workers=1, cash=50_000, deposit=amount)
        .walk_forward(60, 40)
        .result
        for amount in (25_000, -10_000)
    )
    assert saving.weights.sum(axis=1).median() > 0.99
    assert any("copies ran out of money" in line for line in spending.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{"drawdown_limit": 0.05}, {"drift": 0.1}, {"buy_only": True}])
def test_a_limit_on_the_account_s_past_holds_in_its_own_account_through_switches(limit):
    swept = walk({"order_life": [5, 6]}, rebalance="daily", **limit)[0]
    runs, dates = list(swept.results.values()), swept.best.equity.index[60:]
    settings = replace(swept.settings, start=dates[0].date())
    stretches = [Stretch(runs[n % 2], dates[40 * n : 40 * n + 40]) for n in range(5)]
    alone = backtest(MARKET, runs[0].strategy, settings)
    unlimited = backtest(MARKET, "min-variance", settings, lookback=30, rebalance="daily")
    followed = follow(runs, stretches, settings, "walk")
    assert followed.ledger.fills == alone.ledger.fills != unlimited.ledger.fills
