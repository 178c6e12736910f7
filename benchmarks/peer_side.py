"""Runs in the peers' environment, which has no bt-robust: JSON in, JSON out."""

import json
import sys
import time
import warnings
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import riskfolio
from pypfopt import DiscreteAllocation, EfficientFrontier
from pypfopt.objective_functions import ex_ante_tracking_error

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)


def worst_case(portfolio: Any, gamma: float) -> list[float]:
    found = portfolio.wc_optimization(obj="Utility", rf=0, l=gamma / 2, Umu="box", Ucov="box")
    return list(found.iloc[:, 0])


def objectives(asked: dict[str, Any]) -> dict[str, list[float]]:
    """PyPortfolioOpt's weights for each objective and constraint, from yearly sample figures."""
    returns, index = pd.DataFrame(asked["returns"]), np.array(asked["index"])
    mean, covariance = (250 * each.to_numpy() for each in (returns.mean(), returns.cov()))

    def limited(*rules: Any) -> Any:
        found = EfficientFrontier(pd.Series(mean), covariance, (0, 0.3), "CLARABEL", False, TIGHT)
        found.add_sector_constraints({at: at % 3 for at in range(len(mean))}, {}, {0: 0.25})
        for rule in rules:
            found.add_constraint(rule)
        return found

    found = {
        "MaxSharpe": limited().max_sharpe(0.03),
        "MaxVolatility": limited().efficient_risk(asked["volatility"]),
        "MinRisk": limited().efficient_return(asked["target"]),
        "TrackingError": limited(
            lambda x: ex_ante_tracking_error(x, covariance, index) <= 0.05**2
        ).max_quadratic_utility(5),
        "ActiveWeights": limited(
            lambda x: x <= index + 0.04, lambda x: x >= index - 0.04
        ).max_quadratic_utility(5),
    }
    return {name: list(weights.values()) for name, weights in found.items()}


def answer(asked: dict[str, Any]) -> dict[str, Any]:
    returns = pd.DataFrame(asked["returns"]).add_prefix("S")
    names, gamma = returns.columns, asked["risk_aversion"]
    started = time.perf_counter()
    portfolio = riskfolio.Portfolio(returns=returns)
    portfolio.assets_stats()
    portfolio.wc_stats(box="s", ellip="s", n_sim=1000)
    worst_case(portfolio, gamma)
    seconds = time.perf_counter() - started

    # On our bounds. Both libraries stop early on numbers as small as daily moments, so scale them.
    # The peers stop early on numbers as small as daily moments.
    low, high, cov_low, cov_high = (1e4 * np.array(bound) for bound in asked["bounds"])
    portfolio.mu = pd.DataFrame([(high + low) / 2], columns=names)
    portfolio.d_mu = pd.DataFrame([(high - low) / 2], columns=names)
    portfolio.cov_l, portfolio.cov_u = (pd.DataFrame(c, names, names) for c in (cov_low, cov_high))
    frontier = EfficientFrontier(low, cov_high, solver="CLARABEL")
    allocations = []
    for weights, prices, capital in asked["allocations"]:
        for method in ("lp_portfolio", "greedy_portfolio"):
            sizing = DiscreteAllocation(dict(enumerate(weights)), pd.Series(prices), capital)
            shares = getattr(sizing, method)()[0]
            allocations.append([shares.get(at, 0) for at in range(len(prices))])
    return {
        "seconds": seconds,
        "Riskfolio-Lib": worst_case(portfolio, gamma),
        "PyPortfolioOpt": list(frontier.max_quadratic_utility(gamma).values()),
        "allocations": allocations,
        "objectives": [objectives(each) for each in asked["objectives"]],
        "versions": {name: version(name) for name in ("Riskfolio-Lib", "PyPortfolioOpt")},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with redirect_stdout(sys.stderr):
        found = answer(json.load(sys.stdin))
    json.dump(found, sys.stdout)
