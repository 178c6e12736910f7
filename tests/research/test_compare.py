import pickle

import pytest

from bt_robust import SettingError, StrategySpec, backtest, compare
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


def test_mistakes_are_named():
    with pytest.raises(SettingError, match="parameter gamma"):
        compare(MARKET, gamma=5)
    with pytest.raises(SettingError, match="two strategies are named x"):
        compare(MARKET, [StrategySpec("bootstrap", name="x"), StrategySpec(name="x")])
