"""The least CVaR as a linear program (Rockafellar and Uryasev, 2000), straight to HiGHS.

Only the bars in the tail matter. The program starts with a few likely ones, and gains each bar on
which its optimum loses more than the value at risk. Every solve starts from the last one's basis.
"""

from typing import Any

import numpy as np
import pandas as pd

from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.small_qp import StalledError
from bt_robust.uncertainty.tails import Tails

SERVED = frozenset(
    {
        *("invested", "groups", "max_sold", "forced_sales", "max_holdings", "min_weight"),
        *("buy", "sell", "minimum", "target", "periods", "dated", "objective"),
        *("notes", "scenarios"),
    }
)
"""What the program serves besides bounds. Any other feature goes to cvxpy."""


class CVaRProgram:
    """Solves one problem under any bounds on the weights. Returns are in units of their spread."""

    name = "linear-program"
    node_limit = 1000

    def __init__(self, problem: Problem) -> None:
        import highspy

        self.problem, self.tails = problem, Tails.of(problem.box)
        self.unit = self.tails.scenarios.std() or 1.0
        self.returns = self.tails.scenarios / self.unit
        self.tail = 1 - problem.objective.confidence
        self.highs, self.ends = highspy.Highs(), highspy.HighsModelStatus
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(option, 1e-9)
        self.x = self._variables(self.returns.shape[1])
        self._state_risk()
        self._state_limits()
        self.stated = np.zeros(len(self.returns), dtype=bool)
        calm = 1 / np.maximum(self.returns.var(axis=0), 1e-6)
        self._add_bars(np.argsort(self.returns @ calm, kind="stable"))

    def _state_risk(self) -> None:
        tails, (bars, size) = self.tails, self.returns.shape
        self.level = self._variables(1, 1.0, -np.inf)
        self.excess = self._variables(bars, (1 - tails.mix) / bars / self.tail)
        if tails.mix:
            worst = self._variables(1, tails.mix / self.tail)
            self._rows(0, np.inf, (self.excess, -tails.windows()), (worst, 1.0))
        if tails.distance:
            largest = self._variables(1, tails.distance / self.unit / self.tail)
            self._rows(0, np.inf, (self.x, -_identity(size)), (largest, 1.0))

    def _state_limits(self) -> None:
        problem, region = self.problem, self.problem.region
        ones, held = np.ones((1, len(self.x))), region.holdings.nonzero()[0]
        self._rows(region.invested, region.invested, (self.x, ones))
        members, least, most = region.group_rows()
        self._rows(least, most, (self.x, members))
        # Purchases are sales plus a constant, since the invested share is fixed.
        rate, each = (problem.buy + problem.sell) / self.unit, _identity(len(held))
        sold = self._variables(len(held), rate)
        self._rows(region.holdings[held], np.inf, (self.x[held], each), (sold, each))
        if region.max_sold is not None:
            self._rows(-np.inf, region.max_sold, (sold, ones[:, held]))
        if problem.target is not None:
            floor = problem.target + problem.buy * (region.invested - region.holdings.sum())
            means = problem.mean[None] / self.unit
            self._rows(floor / self.unit, np.inf, (self.x, means), (sold, -rate * ones[:, held]))

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio within the bounds, or None if the constraints admit none."""
        problem, highs = self.problem, self.highs
        if not problem.region.bounds_admit(lower, upper):
            return None
        highs.changeColsBounds(len(self.x), self.x, lower, upper := np.maximum(lower, upper))
        while True:
            highs.run()
            if (status := highs.getModelStatus()) == self.ends.kInfeasible:
                return None
            if status != self.ends.kOptimal:
                raise StalledError
            found = np.array(highs.getSolution().col_value)
            beyond = np.where(self.stated, 0, -self.returns @ found[self.x] - found[self.level])
            if not (count := int((beyond > 1e-9).sum())):
                break
            self._add_bars(np.argsort(-beyond, kind="stable")[:count])
        x = problem.region.snapped(found[self.x], lower, upper)
        cvar = self.tails.cvar(x, problem.objective.confidence)
        held = x.nonzero()[0]
        variance = problem.box.worst_variance(pd.Series(x[held], problem.box.tickers[held]))
        return Point(x, cvar + problem.trading_cost(x), variance, True)

    def _add_bars(self, bars: np.ndarray) -> None:
        """State the first few of these bars: enough to fill the tail, so that it is bounded."""
        bars = bars[: int(1.5 * self.tail * len(self.returns)) + 2]
        if self.tails.mix and not self.stated.any():
            bars = np.arange(len(self.returns))  # any window may be the worst
        self.stated[bars] = True
        excess = self.excess[bars], _identity(len(bars))
        self._rows(0, np.inf, (self.x, self.returns[bars]), excess, (self.level, 1.0))

    def _variables(self, count: int, cost: float = 0.0, lower: float = 0.0) -> np.ndarray:
        columns = self.highs.getNumCol() + np.arange(count, dtype=np.int32)
        self.highs.addVars(count, np.full(count, lower), np.full(count, np.inf))
        self.highs.changeColsCost(count, columns, np.full(count, cost))
        return columns

    def _rows(self, low: Any, high: Any, *terms: tuple[np.ndarray, Any]) -> None:
        """low ≤ Σ matrix @ variables ≤ high. After the first term, a number stands for a column."""
        from scipy import sparse

        count = terms[0][1].shape[0]
        blocks = [np.full((count, 1), m) if np.isscalar(m) else m for _, m in terms]
        matrix = sparse.hstack([sparse.csr_matrix(block) for block in blocks], "csr")
        columns = np.concatenate([variables for variables, _ in terms])[matrix.indices]
        low, high = np.full(count, low, float), np.full(count, high, float)
        self.highs.addRows(count, low, high, matrix.nnz, matrix.indptr, columns, matrix.data)


def _identity(size: int) -> Any:
    from scipy import sparse

    return sparse.identity(size, format="csr")
