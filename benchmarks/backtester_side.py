"""Runs in bt's and skfolio's environment. Each line in names a run, and each line out is JSON."""

import json
import sys
import warnings
from importlib.metadata import version
from typing import Any

import bt
import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from threadpoolctl import threadpool_limits


def equal_weight(prices: pd.DataFrame, commission: float) -> float:
    """The final value. It starts where our lookback ends, so both make the same rebalances."""
    algos = bt.algos
    steps = [algos.RunMonthly(), algos.SelectAll(), algos.WeighEqually(), algos.Rebalance()]
    run = bt.Backtest(
        bt.Strategy("equal", steps),
        prices.iloc[252:],
        initial_capital=1e6,
        commissions=lambda shares, price: abs(shares) * price * commission,
        progress_bar=False,
    )
    run.run()
    return float(run.strategy.values.iloc[-1])


def min_variance(prices: pd.DataFrame, commission: float) -> list[list[float]]:
    """The weights of each fold. skfolio's walk-forward has no account to charge."""
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()))
    folds = WalkForward(train_size=252, test_size=21)
    found = cross_val_predict(model, prices.pct_change().iloc[1:], cv=folds)
    return [portfolio.weights.tolist() for portfolio in found]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    table = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
    runs: dict[str, Any] = {"bt": equal_weight, "skfolio": min_variance}
    print(json.dumps({name: version(name) for name in runs}), flush=True)
    for line in sys.stdin:
        print(json.dumps(runs[line.strip()](table, float(sys.argv[2]))), flush=True)
