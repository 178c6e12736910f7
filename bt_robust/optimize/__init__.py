"""Uncertainty set, objective, constraints and holdings in, weights out."""

from bt_robust.optimize.constraints.base import Breach, Constraint
from bt_robust.optimize.constraints.benchmark import ActiveWeights, TrackingError
from bt_robust.optimize.constraints.cvar import MaxCVaR
from bt_robust.optimize.constraints.groups import GroupLimit, Groups, read_groups
from bt_robust.optimize.constraints.leverage import Borrowing, Leverage
from bt_robust.optimize.constraints.turnover import Turnover
from bt_robust.optimize.constraints.volatility import MaxVolatility
from bt_robust.optimize.constraints.weights import (
    Bounds,
    CashShare,
    DaysOfVolume,
    MaxHoldings,
    MinWeight,
)
from bt_robust.optimize.frontiers import frontier
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.objectives.cvar import MinCVaR
from bt_robust.optimize.objectives.mean_variance import MaxReturn, MaxSharpe, MinRisk
from bt_robust.optimize.objectives.tracking import MinTrackingError
from bt_robust.optimize.optimizer import RobustOptimizer, TradingCosts
from bt_robust.optimize.solution import Solution

__all__ = [
    "ActiveWeights",
    "Borrowing",
    "Bounds",
    "Breach",
    "CashShare",
    "Constraint",
    "DaysOfVolume",
    "GroupLimit",
    "Groups",
    "Leverage",
    "MaxCVaR",
    "MaxHoldings",
    "MaxReturn",
    "MaxSharpe",
    "MaxVolatility",
    "MinCVaR",
    "MinRisk",
    "MinTrackingError",
    "MinWeight",
    "Objective",
    "RobustOptimizer",
    "Solution",
    "TrackingError",
    "TradingCosts",
    "Turnover",
    "frontier",
    "read_groups",
]
