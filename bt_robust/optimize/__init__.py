"""Uncertainty set, constraints and holdings in, weights out."""

from bt_robust.optimize.constraints import (
    Bounds,
    CashShare,
    Constraint,
    DaysOfVolume,
    GroupLimit,
    Groups,
    MaxHoldings,
    MinWeight,
    Turnover,
)
from bt_robust.optimize.optimizer import RobustOptimizer, Solution, TradingCosts

__all__ = [
    "Bounds",
    "CashShare",
    "Constraint",
    "DaysOfVolume",
    "GroupLimit",
    "Groups",
    "MaxHoldings",
    "MinWeight",
    "RobustOptimizer",
    "Solution",
    "TradingCosts",
    "Turnover",
]
