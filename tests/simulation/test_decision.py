"""One rebalance on one date."""

import pytest

from bt_robust import BtRobustError, SolverError, backtest, decide
from bt_robust.simulation.drivers import engine as drivers
from tests.support.markets import quiet_market
from tests.support.strategies import ENGINES

MARKET = quiet_market(4, 300)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_decision_is_the_backtest_s_own(engine):
    first, second = backtest(MARKET, lookback=100, lot_size=10, commission=0.001).ledger.rebalances[
        :2
    ]
    options = {"lookback": 100, "lot_size": 10, "commission": 0.001, "engine": engine}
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


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"holdings": {"XYZ": 1}}, "XYZ"),
        ({"holdings": {"S0000": 0.5}}, "S0000"),
        ({"max_weight": 0.1}, "Bounds"),
        ({"lookback": 50, "window": 60}, "window"),
        ({"weights": {"XYZ": 1}, "strategy": "fixed-weights"}, "XYZ"),
    ],
)
def test_bad_input_is_refused_before_the_backtest_that_calibrates(monkeypatch, options, names):
    monkeypatch.setattr(drivers, "run", lambda *_: pytest.fail("it backtested first"))
    with pytest.raises(BtRobustError, match=names):
        decide(MARKET, max_loss=0.05, **options)
