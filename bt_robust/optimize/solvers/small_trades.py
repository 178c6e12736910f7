"""Leaving out the trades that are within a band, or too small for their minimum fee.

Neither is convex. Both are met by freezing stocks at their holdings and solving again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bt_robust.optimize.problem import DUST, Point, Problem, Region
from bt_robust.optimize.solvers.branching import Continuous, branch_and_bound


def without_small_trades(
    problem: Problem, make_solver: Callable[[Problem], Continuous], band: float, idle: float
) -> Point | None:
    """The optimum, with no trade below ``band`` or not worth its fee that can be done without.

    To save a minimum fee, a share of up to ``idle`` may stay in cash, and to keep to the band, up
    to the band.
    """
    solver, region = make_solver(problem), problem.region
    point = _solved(solver, region)
    if point is None or not (band or problem.minimum):
        return point
    search = _Search(problem, make_solver, solver, point)
    if problem.minimum:
        search.drop_dear_trades(idle if region.holdings.any() else 0.0)
    while band and search.drop_trades_within(band):
        pass
    return search.point


def _solved(solver: Continuous, region: Region) -> Point | None:
    if region.is_discrete:
        return branch_and_bound(solver, region, region.lower, region.upper)
    return solver.solve(region.lower, region.upper)


class _Search:
    """``point`` is the optimum over ``region``, in which more and more stocks are frozen."""

    def __init__(
        self,
        problem: Problem,
        make_solver: Callable[[Problem], Continuous],
        solver: Continuous,
        point: Point,
    ) -> None:
        self.problem, self.make_solver, self.solver = problem, make_solver, solver
        self.region, self.point = problem.region, point

    def drop_trades_within(self, band: float) -> bool:
        """Freeze the stocks that would move by less than the band. False if none could be."""
        cols, sizes = self._optional_trades()
        count = int((sizes < band).sum())
        # Freezing only the smallest gathers idle cash into fewer and larger purchases.
        while count:
            if self._freeze(cols[:count], idle=band):
                return True
            count = count // 2 if self.region.holdings.any() else 0
        return False

    def drop_dear_trades(self, idle: float) -> None:
        """Freeze the smallest trades a few at a time, and keep the step with the best true cost."""
        problem, region = self.problem, self.region
        steps = [(region, self.point)]
        # A stock that is not worth trading without the minimum is not worth it with it.
        resting = np.abs(self.point.weights - region.holdings) <= DUST
        lower, upper = (np.where(resting, region.holdings, b) for b in (region.lower, region.upper))
        self.region = replace(region, lower=lower, upper=upper)
        while problem.surcharges(self.point.weights).any():
            cols, _ = self._optional_trades()
            if not (len(cols) and self._freeze(cols[: -(-len(cols) // 4)], idle)):
                break
            steps.append((self.region, self.point))
        self.region, self.point = min(steps, key=lambda step: problem.true_cost(step[1]))

    def _optional_trades(self) -> tuple[np.ndarray, np.ndarray]:
        """The stocks that trade although they may stay, and by how much, the smallest first."""
        region, holdings = self.region, self.region.holdings
        change = np.abs(self.point.weights - holdings)
        allowed = (region.lower <= holdings) & (holdings <= region.upper)
        allowed &= (holdings == 0) | (np.abs(holdings) >= region.min_weight)
        cols = np.flatnonzero((change > DUST) & allowed)
        cols = cols[change[cols].argsort(kind="stable")]
        return cols, change[cols]

    def _freeze(self, cols: np.ndarray, idle: float) -> bool:
        """Solve with these stocks as they are, and less than ``idle`` left over, if that can be."""
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        lower[cols] = upper[cols] = self.region.holdings[cols]
        full, solver = self.problem.region.invested, self.solver
        region = replace(self.region, lower=lower, upper=upper, invested=full)
        point = _solved(solver, region)
        if point is None:
            # What the other stocks were to hold anyway is invested, and the rest stays in cash.
            invested = float(np.clip(self.point.weights, lower, upper).sum())
            if not 0 < full - invested < idle:
                return False
            region = replace(region, invested=invested)
            point = _solved(self.make_solver(replace(self.problem, region=region)), region)
        if point is not None:
            self.region = region
            self.point = point._replace(proven=point.proven and self.point.proven)
        return point is not None
