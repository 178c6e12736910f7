"""What a constraint or an objective writes its cvxpy form with."""

from typing import Any

import cvxpy as cp
import numpy as np

from bt_robust.errors import SettingError
from bt_robust.optimize.problem import Problem
from bt_robust.uncertainty.variance_bound import WorstVariance


class Model:
    """One rebalance in cvxpy. Returns and variances are per bar.

    Attributes:
        weights: The variable, with an entry for each of ``tickers``.
        holdings: The current weights, in the same order.
        mean: The worst mean return over the set ``box``, after any costs of trading and of
            borrowing shares. It is concave.
        cost: Those costs.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.box = problem, problem.box
        self.tickers, self.holdings = problem.box.tickers, problem.region.holdings
        self.weights = cp.Variable(len(self.tickers))
        signed = problem.region.signed
        self.risk = WorstVariance(self.box, self.weights, 0 * self.holdings if signed else None)
        self.bounds_used: list[WorstVariance] = []
        self.sold = cp.sum(cp.pos(self.holdings - self.weights))
        self.loss = -problem.mean @ self.weights
        means: Any = self.box.means
        if means is not None:
            self.loss += (means.signed_expression if signed else means.expression)(self.weights)
        if signed and problem.short_costs.any():
            self.loss += np.maximum(problem.short_costs, 0) @ cp.neg(self.weights)
        if problem.buy or problem.sell or problem.region.max_sold is not None:
            # Purchases are sales plus a constant, since the invested share is fixed.
            self.loss += (problem.buy + problem.sell) * self.sold
        self.mean = -self.loss - problem.buy * (problem.region.invested - self.holdings.sum())
        self.cost: Any = problem.buy * (problem.region.invested - self.holdings.sum())
        if problem.buy or problem.sell:
            self.cost += (problem.buy + problem.sell) * self.sold
        if (fees := problem.region.borrow_fees) is not None:
            self.cost += fees / problem.periods @ cp.neg(self.weights)

    def variance(self, benchmark: np.ndarray | None = None) -> Any:
        """The worst variance of the weights, or of their difference from a benchmark's."""
        bound = self.risk
        if benchmark is not None:
            bound = WorstVariance(self.box, self.weights, benchmark, self.risk)
        if bound not in self.bounds_used:
            self.bounds_used.append(bound)
        return bound.bound

    @property
    def scenarios(self) -> np.ndarray:
        """The returns that the set was estimated from, bars by tickers."""
        if self.box.scenarios is None:
            raise SettingError("this set has no scenarios; use one that is estimated from returns")
        return self.box.scenarios

    @property
    def periods_per_year(self) -> float:
        """The number of bars in a year."""
        if not self._problem.dated:
            raise SettingError("a part that reads periods_per_year must set yearly = True")
        return self._problem.periods
