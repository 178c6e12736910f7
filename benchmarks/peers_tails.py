"""The peers' side of benchmarks/tails.py: JSON in, JSON out. The argument names the function."""

import json
import sys
import time
import warnings
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
HUGE = 1e4
"""A risk aversion at which skfolio's robust model all but ignores the mean."""


def timed(returns: list[list[float]]) -> dict[str, Any]:
    """skfolio's minimum CVaR with its default solver, and the median seconds."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    values, times = np.array(returns), []
    for _ in range(5):
        started = time.process_time()
        weights = MeanRisk(risk_measure=RiskMeasure.CVAR).fit(values).weights_.tolist()
        times.append(time.process_time() - started)
    return {"seconds": np.median(times), "weights": weights, "version": version("skfolio")}


def skfolio(problems: list[dict[str, Any]]) -> list[dict[str, list[float]]]:
    from skfolio import RiskMeasure
    from skfolio import optimization as models

    def solved(asked: dict[str, Any]) -> dict[str, list[float]]:
        returns, index = np.array(asked["returns"]), np.array(asked["index"])
        capped = {"max_weights": asked["cap"], "solver_params": TIGHT}
        cvar = capped | {"risk_measure": RiskMeasure.CVAR}
        boldest = models.ObjectiveFunction.MAXIMIZE_RETURN
        fits = {
            "MinCVaR": models.MeanRisk(**cvar),
            "MinCVaR at a target": models.MeanRisk(**cvar, min_return=asked["target"]),
            "MinCVaR over a Ball": models.DistributionallyRobustCVaR(
                HUGE, wasserstein_ball_radius=asked["distance"], max_weights=asked["cap"]
            ),
            "MaxCVaR": models.MeanRisk(boldest, max_cvar=asked["limit"], **capped),
            "Risk budgets": models.RiskBudgeting(risk_budget=index, solver_params=TIGHT),
        }
        found = {name: model.fit(returns).weights_.tolist() for name, model in fits.items()}
        tracker = models.BenchmarkTracker(**capped).fit(returns, np.array(asked["benchmark"]))
        return found | {"MinTrackingError": tracker.weights_.tolist()}

    return [solved(asked) for asked in problems]


def pyportfolioopt(problems: list[dict[str, Any]]) -> list[dict[str, list[float]]]:
    from pypfopt import BlackLittermanModel

    def solved(asked: dict[str, Any]) -> dict[str, list[float]]:
        risk, picks = 250 * pd.DataFrame(asked["returns"]).cov(), np.eye(len(asked["index"]))
        model = BlackLittermanModel(
            risk,
            pi=2.5 * risk @ asked["index"],
            P=np.array([picks[0], picks[1] - picks[2]]),
            Q=np.array([0.1, 0.02]),
            omega="idzorek",
            view_confidences=[0.3, 0.8],
        )
        errors = np.sqrt(np.diag(model.bl_cov() - risk))
        return {"forecast": model.bl_returns().tolist(), "standard_error": errors.tolist()}

    return [solved(asked) for asked in problems]


def hierarchical(folders: list[str]) -> dict[str, Any]:
    """skfolio's hierarchical risk parity in our backtest, beside its own fit on each lookback.

    Our package, and what it needs that this environment lacks, come from ``folders``.
    """
    sys.path += folders
    from skfolio.optimization import HierarchicalRiskParity

    from bt_robust import backtest

    result = backtest("demo", HierarchicalRiskParity(), commission=0.001)
    gaps = []
    for entry in result.ledger.rebalances:
        past = result.market.returns.loc[: str(entry.date), list(entry.targets)].tail(252)
        own = HierarchicalRiskParity().fit(past).weights_
        gaps.append(float(np.abs(own - list(entry.targets.values())).max()))
    return {"rebalances": len(gaps), "gap": max(gaps)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with redirect_stdout(sys.stderr):
        answer = globals()[sys.argv[1]](json.load(sys.stdin))
    json.dump(answer, sys.stdout)
