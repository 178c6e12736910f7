"""One rebalance on one date."""

import pytest

from bt_robust import SolverError, backtest, decide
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
