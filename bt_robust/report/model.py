"""The report's view of the model: the uncertainty set and the frontier on the last date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bt_robust.errors import BtRobustError
from bt_robust.optimize import MaxVolatility, RobustOptimizer, frontier
from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, words
from bt_robust.simulation.decision.decide import Decision, decision_of
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.uncertainty import Box
from bt_robust.uncertainty.means import EllipsoidMeans

RISK_AVERSIONS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)


def model_sections(result: BacktestResult) -> list[Section]:
    """The two sections, or none for a strategy that promises no worst case."""
    solved = [entry for entry in result.ledger.rebalances if entry.worst_mean is not None]
    if not solved:
        return []
    try:
        decision = decision_of(
            result.market, result.strategy, result.settings, solved[-1].date, None, calibrate=False
        )
    except BtRobustError as error:
        return _not_shown(error)
    return of_model(decision, solved[-1].targets, ", its last rebalance")


def _not_shown(error: BtRobustError) -> list[Section]:
    return [Section("Uncertainty set", [words(f"It cannot be shown: {error}")])]


def of_model(decision: Decision, targets: dict[str, float], occasion: str = "") -> list[Section]:
    """The set and the frontier of a decision, with the stocks in the order of ``targets``."""
    day, name, market = decision.rebalance.date, decision.strategy.name, decision.market
    if decision.optimizer is None or decision.rebalance.worst_mean is None or market is None:
        return []
    try:
        returns = decision.snapshot.returns
        kept = [c for c in decision.optimizer.constraints if not isinstance(c, MaxVolatility)]
        optimizer = replace(decision.optimizer, constraints=kept, costs=None, band=0.0, quiet=True)
        periods = optimizer.periods_per_year or decision.snapshot.periods_per_year
        box = optimizer.uncertainty.estimate(returns)
        others = [ticker for ticker in market.tickers if ticker not in returns]
        curves = _frontiers(optimizer, box, returns, others)
    except BtRobustError as error:
        return _not_shown(error)
    held = pd.Series(targets, dtype=float).reindex(box.tickers, fill_value=0)
    means, variances = _intervals(box, held)
    which = "Stocks" if len(means) == len(held) else f"{len(means)} of {len(held)} stocks"
    return [
        Section(
            "Uncertainty set",
            [
                words(
                    f"What {name} allowed for on {day}{occasion}. Dots are the "
                    f"estimates or forecasts, and bars the set. {which} are in order of weight."
                ),
                chart(charts.intervals(means * periods, "Mean return a year", ".1~%")),
                chart(charts.intervals(np.sqrt(variances * periods), "Volatility a year", ".1~%")),
            ],
            link="Set",
        ),
        Section(
            "Robust frontier",
            [
                words(
                    f"Portfolios of {name} on {day}, before costs, from the boldest on the "
                    f"right (γ = {RISK_AVERSIONS[0]:g}) to the most cautious on the left "
                    f"(γ = {RISK_AVERSIONS[-1]:g}). These are estimates, not results."
                ),
                chart(charts.frontiers(curves)),
            ],
            link="Frontier",
        ),
    ]


def _intervals(box: Box, held: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimate and the bounds of the means and of the variances, for the largest holdings."""
    at = np.argsort(-held.to_numpy(), kind="stable")[: charts.MOST_BARS]
    low, high, point = box.mean_lower, box.mean_upper, box.nominal()
    if isinstance(box.means, EllipsoidMeans):
        low, high = point.mean_lower - box.means.reach, point.mean_lower + box.means.reach
    means = pd.concat([point.mean_lower, low, high], axis=1).iloc[at]
    variances = {
        "estimate": point.moments.pairs(at, at),
        "low": box.moments.pairs(at, at, upper=False).clip(0),
        "high": box.moments.pairs(at, at).clip(0),
    }
    return means, pd.DataFrame(variances, means.index)


def _frontiers(
    optimizer: RobustOptimizer, box: Box, returns: pd.DataFrame, others: list[str]
) -> dict[str, pd.DataFrame]:
    """Yearly volatility and mean, by γ."""
    slow = box.semidefinite or any(each.needs_cvxpy for each in optimizer.constraints)
    gammas = RISK_AVERSIONS[:: 3 if slow and len(box.tickers) > 15 else 1]
    robust, classical = (
        frontier(
            returns, replace(optimizer, uncertainty=each), risk_aversions=gammas, excluded=others
        )
        for each in (box, box.nominal())
    )
    curves = {
        "Robust, in the worst case": robust[["worst_volatility", "worst_return"]],
        "Robust, as estimated": robust[["volatility", "return"]],
        "Mean-variance, as estimated": classical[["volatility", "return"]],
    }
    return {name: curve.set_axis(["volatility", "mean"], axis=1) for name, curve in curves.items()}
