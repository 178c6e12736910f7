import pytest

from bt_robust import (
    Bootstrap,
    Bounds,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    ShrunkCovariance,
    TradingCosts,
    backtest,
)
from tests.support.markets import eventful_market, quiet_market

MARKET = quiet_market(5, 200)


@pytest.mark.parametrize(
    ("strategy", "params", "optimizer"),
    [
        ("moving-window", {"window": 20, "radius": 0.5}, RobustOptimizer(MovingWindow(20, 0.5), 5)),
        ("bootstrap", {"seed": 3, "risk_aversion": 50}, RobustOptimizer(Bootstrap(seed=3), 50)),
        ("mean-variance", {"max_weight": 0.3}, RobustOptimizer(Nominal(), 5, [Bounds(upper=0.3)])),
        ("min-variance", {}, RobustOptimizer(ShrunkCovariance())),
        ("robust", {"optimizer": RobustOptimizer(Nominal(), 9)}, RobustOptimizer(Nominal(), 9)),
    ],
)
def test_targets_are_the_optimum_on_the_adjusted_lookback(strategy, params, optimizer):
    market = eventful_market(3, 4)
    entries = backtest(market, strategy, lookback=30, rebalance=2, **params).ledger.rebalances
    free = [entry for entry in entries if not entry.frozen and entry.status != "skipped"]
    free = [entry for entry in free if "left no room" not in entry.note]
    assert len(free) > 2
    for entry in free:
        returns = market.returns.loc[: str(entry.date)].tail(30).dropna(axis=1)
        solution = optimizer.optimize(returns.drop(columns=list(entry.left_out), errors="ignore"))
        assert entry.targets == pytest.approx(
            solution.weights[solution.weights > 0].to_dict(), abs=1e-6
        )


def test_cost_aware_uses_the_broker_s_rates_over_the_time_to_the_next_rebalance():
    options = {"lookback": 60, "rebalance": 10, "commission": 0.002, "sales_tax": 0.001}
    aware = backtest(MARKET, "mean-variance", cost_aware=True, **options)
    explicit = RobustOptimizer(Nominal(), costs=TradingCosts(0.002, 0.003, 10))
    assert (
        aware.ledger.fills == backtest(MARKET, "robust", optimizer=explicit, **options).ledger.fills
    )
    assert aware.fees < backtest(MARKET, "mean-variance", **options).fees
