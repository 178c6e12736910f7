"""What the optimiser may seek in place of the study's utility."""

from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.objectives.mean_variance import MaxReturn, MaxSharpe, MinRisk

__all__ = ["MaxReturn", "MaxSharpe", "MinRisk", "Objective"]
