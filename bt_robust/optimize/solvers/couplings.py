"""What ties stocks together on the fast path: groups, turnover, leverage and shaped means.

Each small program takes them in exactly. Its multipliers then price them for every stock, in the
working set or not, so that the optimality conditions are again those of bounds alone.
"""

import math
from dataclasses import replace

import numpy as np

from bt_robust.frozen import copy_with
from bt_robust.optimize.problem import Problem, short_weight
from bt_robust.optimize.solvers.small_qp import Program, StalledError, convexified
from bt_robust.reductions import highest, lowest
from bt_robust.uncertainty.means import BudgetedMeans, EllipsoidMeans

FLAT = 1e-3
"""The curvature given to variables that have none, against that of the weights."""
OFF = 1e-4
"""The least weight in moving stocks that keeps a portfolio off an ellipsoid's corner."""


def off_and_on_the_corner(
    problem: Problem, lower: np.ndarray, upper: np.ndarray
) -> list[tuple[Problem, np.ndarray]]:
    """Two problems with their upper bounds, if flat stocks could take the whole portfolio.

    An ellipsoid's penalty has no slope there, so that corner is solved apart from the rest.
    """
    means, region = problem.box.means, problem.region
    if not isinstance(means, EllipsoidMeans) or (moving := means.reach > 0).all():
        return []
    kept_off = any(low >= OFF and (members <= moving).all() for members, low, _ in region.groups)
    if kept_off or lower[moving].any() or not upper[moving].any():
        return []
    off = replace(region, groups=[*region.groups, (moving.astype(float), OFF, 2.0)])
    return [(replace(problem, region=off), upper), (problem, np.where(moving, 0.0, upper))]


class Couplings:
    """One problem's couplings, during a descent from ``x``. ``scale`` divides the objective."""

    def __init__(self, problem: Problem, scale: float, x: np.ndarray) -> None:
        self.problem, self.scale, self.means = problem, scale, problem.box.means
        self.members, self.least, self.most = problem.region.group_rows()
        self.group_prices, self.sale_price, self.short_price = np.zeros(len(self.members)), 0.0, 0.0
        if isinstance(self.means, BudgetedMeans):
            self.fallen = self.means.fallen(x)
            if self.means.fall.max() * min(self.means.budget, 1) < 1e-8 * scale:
                self.means = None  # too little to tell from rounding

    def priced(self, x: np.ndarray) -> Problem:
        """The Lagrangian: nowhere above the problem's objective, but for a constant."""
        problem, means = self.problem, self.means
        mean = problem.mean - self.group_prices @ self.members
        if isinstance(means, BudgetedMeans):
            mean -= means.fall * self.fallen
        elif isinstance(means, EllipsoidMeans):
            mean -= means.slopes(x)
        return copy_with(problem, mean=mean, sell=problem.sell + self.sale_price)

    def settled(self, x: np.ndarray, tolerance: float) -> bool:
        """Whether the means that :meth:`priced` lets fall are the worst for ``x``."""
        if not isinstance(self.means, BudgetedMeans):
            return True
        return bool(self.means.penalty(x) - self.means.fall * self.fallen @ x <= tolerance)

    def step(
        self,
        x: np.ndarray,
        cols: np.ndarray,
        buying: np.ndarray | None,
        hessian: np.ndarray,
        slope: np.ndarray,
        room: tuple[np.ndarray, np.ndarray],
        long: np.ndarray | None = None,
    ) -> np.ndarray:
        """The best steps of these stocks within their ``room``. It sets the prices.

        ``buying`` and ``long`` say whether each room lies above the holding, and above zero.
        """

        def solved(hessian: np.ndarray, slope: np.ndarray) -> np.ndarray:
            slope = slope - slope.sum() / len(slope)
            model = convexified(hessian, highest(np.abs(slope)))
            return self._solve(Program.adding_up(model, slope, *room, 0.0), x, cols, buying, long)

        means = self.means
        if not (isinstance(means, EllipsoidMeans) and means.reach[cols].any()):
            return solved(hessian, slope)
        if (length := means.penalty(x) / self.scale) < 1e-9 * means.reach.max() / self.scale:
            raise StalledError  # the norm has a corner at zero
        rise = means.slopes(x)[cols] / self.scale
        hessian, slope = hessian + means.shape(cols) / (length * self.scale**2), slope + rise
        # Newton's step is sure to descend if it leaves two thirds of the norm. Without the last
        # term, the model is never below the norm.
        step = solved(hessian - np.outer(rise, rise) / length, slope)
        return step if rise @ step >= -length / 3 else solved(hessian, slope)

    def _solve(
        self,
        program: Program,
        x: np.ndarray,
        cols: np.ndarray,
        buying: np.ndarray | None,
        long: np.ndarray | None,
    ) -> np.ndarray:
        region, groups = self.problem.region, len(self.members)
        # Each limit is a row, with the least and the most by which its sum may change.
        limits: list[tuple[np.ndarray, float, float]] = []
        if groups:
            sums = self.members @ x
            limits += zip(self.members[:, cols], self.least - sums, self.most - sums, strict=True)
        if long is not None:
            limits.append((long - 1.0, -np.inf, (region.max_short or 0.0) - short_weight(x)))
        if limited := buying is not None and region.max_sold is not None:
            limits.append((buying - 1.0, -np.inf, region.max_sold - region.sold(x)))
        # The sum of a constant row cannot change, since steps add up to zero.
        used = [at for at, (row, _, _) in enumerate(limits) if lowest(row) < highest(row)]
        if kept := [limits[at] for at in used]:
            rows, low, high = zip(*kept, strict=True)
            program = program.with_rows(
                rows, [min(end, 0) for end in low], [max(end, 0) for end in high]
            )
        if isinstance(self.means, BudgetedMeans):
            step, prices = self._solve_budgeted(self.means, program, x, cols)
        else:
            step, prices = program.solve()
        found = np.zeros(len(limits))
        found[used] = self.scale * prices
        self.group_prices = found[:groups]
        self.short_price = 0.0 if long is None else max(found[groups], 0.0)
        self.sale_price = max(found[-1], 0.0) if limited else 0.0
        return step

    def _solve_budgeted(
        self, means: BudgetedMeans, program: Program, x: np.ndarray, cols: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The penalty is the least budget × level + Σ excess, where level + excess ≥ each loss."""
        stocks, size, unit = np.union1d(cols, x.nonzero()[0]), len(cols), means.fall.max()
        count, cost = len(stocks), unit / self.scale
        fall = means.fall[stocks] / unit
        losses, rank = fall * x[stocks], max(math.ceil(means.budget), 1)
        level = np.sort(losses)[-rank] if rank <= count else 0.0
        excess = np.maximum(losses - level, 0)
        curvature = FLAT * max(cost, program.model.diagonal().mean())
        slope = np.append(means.budget, np.ones(count)) * cost
        program = program.with_variables(curvature, slope, -np.append(level, excess))
        rows = np.hstack(
            [fall[:, None] * (stocks[:, None] == cols), -np.ones((count, 1)), -np.eye(count)]
        )
        spare = np.maximum(level - losses, 0)
        step, prices = program.with_rows(rows, np.full(count, -np.inf), spare).solve()
        fallen = np.clip(prices[-count:] / cost, 0, 1)
        left = means.budget - fallen.sum()
        self.fallen = np.full(len(x), np.clip(left / max(len(x) - count, 1), 0, 1))
        self.fallen[stocks] = fallen if left >= 0 else fallen * means.budget / fallen.sum()
        return step[:size], prices[:-count]
