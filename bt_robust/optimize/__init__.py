"""Uncertainty set, objective, constraints and holdings in, weights out."""

from bt_robust.optimize.constraints.base import (
    Bounds,
    CashShare,
    Constraint,
    DaysOfVolume,
    GroupLimit,
    Groups,
    MaxHoldings,
    MaxVolatility,
    MinWeight,
    Turnover,
)
from bt_robust.optimize.constraints.benchmark import ActiveWeights, TrackingError
from bt_robust.optimize.frontiers import frontier
from bt_robust.optimize.objectives.base import MaxReturn, MaxSharpe, MinRisk
from bt_robust.optimize.optimizer import RobustOptimizer, Solution, TradingCosts

__all__ = [
    "ActiveWeights",
    "Bounds",
    "CashShare",
    "Constraint",
    "DaysOfVolume",
    "GroupLimit",
    "Groups",
    "MaxHoldings",
    "MaxReturn",
    "MaxSharpe",
    "MaxVolatility",
    "MinRisk",
    "MinWeight",
    "RobustOptimizer",
    "Solution",
    "TrackingError",
    "TradingCosts",
    "Turnover",
    "frontier",
]
