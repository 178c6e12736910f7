"""Uncertainty set, objective, constraints and holdings in, weights out."""

from bt_robust.optimize.constraints import (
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
from bt_robust.optimize.frontiers import frontier
from bt_robust.optimize.objectives import MaxReturn, MaxSharpe, MinRisk
from bt_robust.optimize.optimizer import RobustOptimizer, Solution, TradingCosts
from bt_robust.optimize.tracking import ActiveWeights, TrackingError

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
