"""The report's view of the model: the uncertainty set and the frontier on the last date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bt_robust.errors import BtRobustError
from bt_robust.optimize import RobustOptimizer
from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, words
from bt_robust.simulation.decision import decision_of
from bt_robust.simulation.result import BacktestResult
from bt_robust.uncertainty import Box, Nominal
from bt_robust.uncertainty.refined import EllipsoidMeans

RISK_AVERSIONS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)


def model_sections(result: BacktestResult) -> list[Section]:
    """The two sections, or none for a strategy that promises no worst case."""
    solved = [entry for entry in result.ledger.rebalances if entry.worst_mean is not None]
    if not solved:
        return []
    day, periods = solved[-1].date, result.summary["periods_per_year"]
    try:
        decision = decision_of(
            result.market, result.strategy, result.settings, day, holdings=None, calibrate=False
        )
        if decision.optimizer is None:
            return []
        returns = decision.snapshot.returns
        optimizer = replace(decision.optimizer, costs=None, band=0.0)
        box = optimizer.uncertainty.estimate(returns)
        others = [ticker for ticker in result.market.tickers if ticker not in returns]
        curves = _frontiers(optimizer, box, Nominal().estimate(returns), others)
    except BtRobustError as error:
        return [Section("Uncertainty set", [words(f"It cannot be shown: {error}")])]
    held = pd.Series(solved[-1].targets, dtype=float).reindex(box.tickers, fill_value=0)
    means, variances = _intervals(box, returns, held)
    which = "Stocks" if len(means) == len(held) else f"{len(means)} of {len(held)} stocks"
    scale = pd.Series({"volatility": periods**0.5, "mean": periods})
    return [
        Section(
            "Uncertainty set",
            [
                words(
                    f"What {result.name} allowed for on {day}, its last rebalance. Dots are the "
                    f"sample estimates, and bars the set. {which} are in order of weight."
                ),
                chart(charts.intervals(means * periods, "Mean return a year", ".1~%")),
                chart(charts.intervals(np.sqrt(variances * periods), "Volatility a year", ".1~%")),
            ],
        ),
        Section(
            "Robust frontier",
            [
                words(
                    f"Portfolios of {result.name} on {day}, before costs, from the boldest on the "
                    f"right (γ = {RISK_AVERSIONS[0]:g}) to the most cautious on the left "
                    f"(γ = {RISK_AVERSIONS[-1]:g}). These are estimates, not results."
                ),
                chart(charts.frontiers({name: curve * scale for name, curve in curves.items()})),
            ],
        ),
    ]


def _intervals(
    box: Box, returns: pd.DataFrame, held: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimate and the bounds of the means and of the variances, for the largest holdings."""
    at = np.argsort(-held.to_numpy(), kind="stable")[: charts.MOST_BARS]
    low, high = box.mean_lower, box.mean_upper
    if isinstance(box.means, EllipsoidMeans):
        reach = np.linalg.norm(box.means.root, axis=0)
        low, high = returns.mean() - reach, returns.mean() + reach
    variances = returns.var().iloc[at].to_frame("estimate")
    return pd.concat([returns.mean(), low, high], axis=1).iloc[at], variances.assign(
        low=box.moments.pairs(at, at, upper=False).clip(0), high=box.moments.pairs(at, at).clip(0)
    )


def _frontiers(
    optimizer: RobustOptimizer, box: Box, sample: Box, others: list[str]
) -> dict[str, pd.DataFrame]:
    """Volatility and mean per bar, by γ."""
    slow = box.semidefinite and len(box.tickers) > 15
    rows: dict[str, dict[float, tuple[float, float]]] = {}
    for gamma in RISK_AVERSIONS[:: 3 if slow else 1]:
        solver = replace(optimizer, risk_aversion=gamma)
        robust, classical = (solver.solve(each, excluded=others) for each in (box, sample))
        estimated = sample.worst_variance(robust.weights), sample.worst_mean(robust.weights)
        for name, (variance, mean) in {
            "Robust, in the worst case": (robust.worst_variance, robust.worst_mean),
            "Robust, as estimated": estimated,
            "Mean-variance, as estimated": (classical.worst_variance, classical.worst_mean),
        }.items():
            rows.setdefault(name, {})[gamma] = (max(variance, 0) ** 0.5, mean)
    return {
        name: pd.DataFrame.from_dict(points, "index", columns=["volatility", "mean"])
        for name, points in rows.items()
    }
