import pickle

import pytest

from bt_robust import SettingError, SolverError, StrategySpec, backtest, compare, decide
from tests.support import ROOT
from tests.support.markets import quiet_market

MARKET = quiet_market(4, 300)
OWN = f"{ROOT}/strategies/own_rule.py:InverseVolatility"


def test_every_strategy_gets_the_same_dates_and_costs_and_its_own_parameters():
    strategies = [("moving-window", {"lookback": 150}), OWN]
    found = compare(MARKET, strategies, lookback=100, risk_aversion=20, commission=0.002)
    names = [
        "moving-window (lookback=150)",
        "InverseVolatility",
        "equal-weight",
        "min-variance",
        "mean-variance",
    ]
    assert list(found.summary.index) == list(found.returns) == names
    assert set(found.summary["start"]) == {MARKET.dates[150].date()}
    alone = backtest(
        MARKET,
        "mean-variance",
        lookback=100,
        risk_aversion=20,
        commission=0.002,
        start=MARKET.dates[150],
    )
    assert found["mean-variance"].ledger == alone.ledger
    assert list(found.calibration.index) == [names[0], "min-variance", "mean-variance"]
    assert len(found.evidence.differences) == 10
    assert pickle.loads(pickle.dumps(found)).summary.equals(found.summary)


def test_a_start_within_the_lookback_is_moved_and_reported():
    result = backtest(MARKET, start="2019-01-01", lookback=100)
    assert result.start == MARKET.dates[100].date()
    assert f"trading starts on {result.start}" in result.warnings[0]


def test_mistakes_are_named():
    with pytest.raises(SettingError, match="parameter gamma"):
        compare(MARKET, gamma=5)
    with pytest.raises(SettingError, match="two strategies are named x"):
        compare(MARKET, [StrategySpec("bootstrap", name="x"), StrategySpec(name="x")])


def test_a_decision_is_the_backtest_s_own():
    first, second = backtest(MARKET, lookback=100, lot_size=10, commission=0.001).ledger.rebalances[
        :2
    ]
    options = {"lookback": 100, "lot_size": 10, "commission": 0.001}
    decision = decide(MARKET, date=first.date, **options)
    assert decision.rebalance == first
    assert decision.cash == pytest.approx(1e6 - decision.table["value"].sum() * 1.001)
    later = decide(MARKET, date=second.date, holdings=first.shares, cash=1, **options)
    assert later.rebalance.targets == second.targets
    assert (later.table["shares"] - later.table["trade"])[
        list(first.shares)
    ].to_dict() == first.shares
    with pytest.raises(SolverError, match="Bounds"):
        decide(MARKET, max_weight=0.1)
