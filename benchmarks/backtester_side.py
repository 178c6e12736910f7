"""The other backtesters' runs. This script runs in their environments, without our package.

``python backtester_side.py PEER PRICES`` runs that peer once for each line of its input, and
answers with a line of JSON. Each function prepares its input and returns the run to be timed.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

COMMISSION, CASH, LOOKBACK = 0.002, 1e6, 252
LEVERAGE, RISK_AVERSION, DAILY_COMMISSION, DAYS = 1.6, 20, 0.0005, 250

Run = Callable[[], Any]


def bt(prices: pd.DataFrame) -> Run:
    """Monthly equal weight, to its final value. Like ours, it starts after the lookback."""
    from bt import Backtest, Strategy, algos

    def run() -> float:
        steps = [algos.RunMonthly(), algos.SelectAll(), algos.WeighEqually(), algos.Rebalance()]
        test = Backtest(
            Strategy("equal", steps),
            prices.iloc[LOOKBACK:],
            initial_capital=CASH,
            commissions=lambda shares, price: abs(shares) * price * COMMISSION,
            progress_bar=False,
        )
        test.run()
        return float(test.strategy.values.iloc[-1])

    return run


def vectorbt(prices: pd.DataFrame) -> Run:
    """The same rule, in whole shares, with the daily values."""
    from vectorbt import Portfolio

    prices = prices.iloc[LOOKBACK:]

    def run() -> float:
        targets = np.full(prices.shape, np.nan)
        targets[~prices.index.to_period("M").duplicated()] = 1 / prices.shape[1]
        portfolio = Portfolio.from_orders(
            prices,
            targets,
            size_type="targetpercent",
            size_granularity=1,
            fees=COMMISSION,
            init_cash=CASH,
            cash_sharing=True,
            call_seq="auto",
        )
        return float(portfolio.value().iloc[-1])

    return run


def skfolio(prices: pd.DataFrame) -> Run:
    """Ledoit–Wolf minimum variance, to the weights of each fold."""
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.moments import LedoitWolf
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    def run() -> list[list[float]]:
        model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()))
        folds = WalkForward(train_size=LOOKBACK, test_size=21)
        found = cross_val_predict(model, prices.pct_change().iloc[1:], cv=folds)
        return [portfolio.weights.tolist() for portfolio in found]

    return run


def cvxportfolio(prices: pd.DataFrame) -> Run:
    """A daily 130/30 over the last ``DAYS``, to its final value. It is handed the estimates."""
    import cvxportfolio as cvx

    prices = prices.tail(LOOKBACK + DAYS + 1)
    past = prices.pct_change()
    means, covariances = past.rolling(LOOKBACK).mean(), past.rolling(LOOKBACK).cov()
    returns = past.shift(-1).assign(cash=0.0)  # it dates a return by the period's start

    def run() -> float:
        objective = (
            cvx.ReturnsForecast(means)
            - RISK_AVERSION / 2 * cvx.FullCovariance(covariances)
            - cvx.TransactionCost(a=DAILY_COMMISSION)
        )
        limits = [cvx.LeverageLimit(LEVERAGE), cvx.NoCash()]
        policy = cvx.SinglePeriodOptimization(objective, limits, include_cash_return=False)
        data = cvx.UserProvidedMarketData(returns, cash_key="cash", min_history=pd.Timedelta(0))
        costs = [cvx.TransactionCost(a=DAILY_COMMISSION)]
        simulator = cvx.MarketSimulator(market_data=data, costs=costs)
        result = simulator.backtest(policy, prices.index[LOOKBACK], initial_value=CASH)
        return float(result.v.iloc[-1])

    return run


def serve(peer: str, path: str) -> None:
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout, sys.stderr  # a peer may print
    run = globals()[peer](pd.read_csv(path, index_col=0, parse_dates=True))
    for _ in sys.stdin:
        started = time.process_time()
        answer = run()
        seconds = time.process_time() - started
        print(json.dumps([version(peer), seconds, answer]), file=answers, flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
