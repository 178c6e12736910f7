"""The report's view of the model: the uncertainty set and the frontier on the last date."""

import datetime as dt
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import BtRobustError, BtRobustWarning
from bt_robust.optimize import MaxVolatility, frontier
from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.research import Comparison, Sweep
from bt_robust.simulation.decision.decide import Decision, decision_of
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.uncertainty import Box
from bt_robust.uncertainty.means import EllipsoidMeans

RISK_AVERSIONS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)
_SOURCE = ["strategy", "date"]
_FIGURES = ["return", "volatility", "worst_return", "worst_volatility"]


@dataclass(frozen=True)
class _Model:
    """A strategy's last decision, with its set and the ``frontier`` of that day."""

    name: str
    date: dt.date
    targets: pd.Series
    box: Box
    periods: float
    frontier: pd.DataFrame


def _model_of(result: object) -> _Model | None:
    """That of the first run that promises a worst case, if there is one."""
    if isinstance(result, Comparison):
        return next(filter(None, map(_model_of, result.results.values())), None)
    if isinstance(result, Sweep):
        return _model_of(result.best)
    if isinstance(result, Decision):
        return _model_at(result, result.rebalance.targets)
    if not isinstance(result, BacktestResult):
        return None
    solved = [entry for entry in result.ledger.rebalances if entry.worst_mean is not None]
    if not solved:
        return None
    terms = result.market, result.strategy, result.settings, solved[-1].date, None
    return _model_at(decision_of(*terms, calibrate=False), solved[-1].targets)


def _model_at(decision: Decision, targets: dict[str, float]) -> _Model | None:
    day, name, market = decision.rebalance.date, decision.strategy.name, decision.market
    if decision.optimizer is None or decision.rebalance.worst_mean is None or market is None:
        return None
    returns = decision.snapshot.returns
    kept = [c for c in decision.optimizer.constraints if not isinstance(c, MaxVolatility)]
    optimizer = replace(decision.optimizer, constraints=kept, costs=None, band=0.0, quiet=True)
    periods = optimizer.periods_per_year or decision.snapshot.periods_per_year
    box = optimizer.uncertainty.estimate(returns)
    slow = box.semidefinite or any(each.needs_cvxpy for each in kept)
    terms: dict[str, Any] = {
        "risk_aversions": RISK_AVERSIONS[:: 3 if slow and len(box.tickers) > 15 else 1],
        "excluded": [ticker for ticker in market.tickers if ticker not in returns],
    }
    curves = {
        kind: frontier(returns, replace(optimizer, uncertainty=each), **terms)
        for kind, each in (("robust", box), ("mean-variance", box.nominal()))
    }
    if np.allclose(*(curve[_FIGURES] for curve in curves.values())):  # the set is one point
        del curves["robust"]
    held = pd.Series(targets, dtype=float).reindex(box.tickers, fill_value=0)
    return _Model(name, day, held, box, periods, pd.concat(curves, names=["portfolio"]))


def frontier_tables(result: object) -> dict[str, pd.DataFrame]:
    """The frontier's annual figures and weights, or no table if the result has none."""
    try:
        model = _model_of(result)
    except BtRobustError as error:
        warnings.warn(f"the frontier is left out: {error}", BtRobustWarning, stacklevel=2)
        return {}
    if model is None:
        return {}
    return {"frontier": pd.concat({(model.name, model.date): model.frontier}, names=_SOURCE)}


def model_sections(result: object) -> list[Section]:
    """The set and the frontier, or nothing where no strategy promises a worst case."""
    try:
        model = _model_of(result)
    except BtRobustError as error:
        return [Section("Uncertainty set", [words(f"It cannot be shown: {error}")])]
    if model is None:
        return []
    figures = model.frontier[_FIGURES]
    curves = {"Mean-variance, as estimated": figures.loc["mean-variance", ["volatility", "return"]]}
    if robust := "robust" in figures.index:
        curves = {
            "Robust, in the worst case": figures.loc[
                "robust", ["worst_volatility", "worst_return"]
            ],
            "Robust, as estimated": figures.loc["robust", ["volatility", "return"]],
        } | curves
    key = (
        f"Portfolios of {model.name} on {model.date}, before costs, from the boldest on the right "
        f"(γ = {RISK_AVERSIONS[0]:g}) to the most cautious on the left (γ = {RISK_AVERSIONS[-1]:g})"
        ". These are estimates, not results."
    )
    occasion = "" if isinstance(result, Decision) else ", its last rebalance"
    blocks = [words(key), chart(charts.frontiers(curves))]
    return [
        *([_set_section(model, occasion)] if robust else []),
        Section("Robust frontier" if robust else "Efficient frontier", blocks, link="Frontier"),
        Section("The frontier's annualised figures", [table(figures)], folded=True),
    ]


def _set_section(model: _Model, occasion: str) -> Section:
    means, variances = _intervals(model.box, model.targets)
    stocks = len(model.targets)
    which = "Stocks" if len(means) == stocks else f"{len(means)} of {stocks} stocks"
    key = (
        f"The uncertainty that {model.name} allowed for on {model.date}{occasion}. Dots are the "
        f"estimates or forecasts, and bars are the set. {which} are in order of weight."
    )
    intervals = [
        charts.intervals(means * model.periods, "Annualised mean return", ".1~%"),
        charts.intervals(np.sqrt(variances * model.periods), "Annualised volatility", ".1~%"),
    ]
    return Section("Uncertainty set", [words(key), *map(chart, intervals)], link="Set")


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
