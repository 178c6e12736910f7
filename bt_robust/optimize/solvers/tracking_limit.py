"""The fast path under a limit on tracking error, by a search over the limit's multiplier λ.

The worst tracking variance falls as its penalty λ rises, and the optimum is where it meets the
limit. If it jumps over the limit or never gets there, the general path takes over.
"""

import math
from dataclasses import replace

import numpy as np

from bt_robust.optimize.constraints.benchmark import TrackingError
from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.long_short import SERVED_SIGNED, LongShort, SignedRisk
from bt_robust.optimize.solvers.small_qp import StalledError

SERVED = SERVED_SIGNED - {"max_holdings", "max_volatility", "cash_rate", "target"} | {"cvxpy_forms"}
STEPS, NEAR = 40, 1e-9
"""The search has this many steps to bring the tracking error this near to the limit, relatively."""


class TrackingLimit:
    """Solves the utility under one :class:`TrackingError`, and any bounds on the weights."""

    name, node_limit = LongShort.name, 0

    def __init__(self, problem: Problem, proof_limit: int) -> None:
        (limit,) = problem.region.cvxpy_forms
        self.benchmark = limit.on(problem.region.tickers)
        self.allowed = limit.limit / math.sqrt(problem.periods)
        self.problem = replace(problem, region=replace(problem.region, cvxpy_forms=()))
        self.risk, self.proof_limit = SignedRisk(problem.box.moments), proof_limit

    @staticmethod
    def serves(problem: Problem) -> bool:
        forms, is_discrete = problem.region.cvxpy_forms, problem.region.is_discrete
        alone = len(forms) == 1 and type(forms[0]) is TrackingError
        return alone and not is_discrete and problem.has_only(SERVED)

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio found within the bounds, or None if they admit none."""
        free = LongShort(self.problem, self.proof_limit, self.risk)
        point = free.solve(lower, upper)
        if point is None or (spare := self._spare(point)) >= 0:
            return point
        # The inverse of the tracking error is nearly linear in λ, so secants close in quickly.
        low, high, last = 0.0, math.inf, (0.0, spare)
        penalty = -spare * free.scale / float(self.problem.box.moments.variances().mean() or 1)
        for _ in range(STEPS):
            solver = LongShort(self.problem, 0, self.risk, (self.benchmark, penalty))
            point = solver.descend(point.weights, lower, np.maximum(lower, upper))
            if abs(spare := self._spare(point)) < NEAR:
                return point
            low, high = (penalty, high) if spare < 0 else (low, penalty)
            slope, last = (spare - last[1]) / (penalty - last[0]), (penalty, spare)
            secant = min(penalty - spare / slope, 100 * penalty) if slope > 0 else math.inf
            penalty = secant if low < secant < high else min((low + high) / 2, 10 * penalty)
            if penalty == last[0]:
                break
        raise StalledError

    def _spare(self, point: Point) -> float:
        """The limit over the tracking error, less 1."""
        variance = self.risk.variance(point.weights - self.benchmark)
        return self.allowed / math.sqrt(max(variance, 1e-300)) - 1
