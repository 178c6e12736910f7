"""A walk-forward trades on the terms of the run that it has chosen."""

import pytest

from bt_robust import backtest, sweep
from tests.support.markets import quiet_market

MARKET = quiet_market(4, 260)


def walk(grid, **options):
    options = {"workers": 1, "lookback": 30, "cash": 50_000, "min_fee": 10} | options
    swept = sweep(MARKET, "min-variance", grid, **options)
    return swept, swept.walk_forward(60, 40)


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


def test_a_switch_beyond_the_runs_turnover_limit_is_reported():
    options = {"workers": 1, "lookback": 30, "turnover": 0.02}
    swept = sweep(MARKET, "mean-variance", {"risk_aversion": [0, 1000]}, **options).with_walk(
        20, 20
    )
    assert swept.walk.choices["run"].nunique() == 2
    assert any(line.startswith("walk-forward: the Turnover limit") for line in swept.warnings)
