"""The general path: any set and any continuous constraint, through cvxpy and Clarabel.

The first solve has a convex bound in place of each form that is not convex. Each further one adds
the tangents of the concave parts at the last portfolio, and so lowers the true objective until the
portfolio stops moving.
"""

import warnings
from copy import copy
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from bt_robust.errors import SolverError
from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.feasibility import filled
from bt_robust.optimize.solvers.restarts import FEW, best_of_restarts
from bt_robust.uncertainty.variance_bound import WorstVariance

MAX_REFINEMENTS = 200
SNAP = 1e-7
"""An interior-point solver stops about this near to a bound that it means to be on."""
ROUGH = 1e-3
"""A restart is judged once its weights move by less than this."""
RESTART_STOCKS = 100
"""Beyond a few stocks, restarts times stocks stay below this, since a solve is slow."""


class General:
    """Solves one problem under any bounds on the weights, and compiles it only once."""

    name = "cvxpy"
    node_limit = 300

    def __init__(self, problem: Problem) -> None:
        region, size = problem.region, len(problem.mean)
        self.x = x = cp.Variable(size)
        self.lower, self.upper = cp.Parameter(size), cp.Parameter(size)
        self.risk = WorstVariance(problem.box, x)
        self.variance = self.risk.value
        self.errors = [WorstVariance(problem.box, x, b, self.risk) for b, _ in region.tracking]
        self.allowed = [limit**2 / problem.periods for _, limit in region.tracking]
        self.rows = [x >= self.lower, x <= self.upper, cp.sum(x) == region.invested]
        for members, low, high in region.groups:
            self.rows += [members @ x >= low, members @ x <= high]
        self.loss = -problem.mean @ x
        if problem.box.means is not None:
            self.loss += problem.box.means.expression(x)
        if problem.buy or problem.sell or region.max_sold is not None:
            sold = cp.sum(cp.pos(region.holdings - x))
            # Purchases are sales plus a constant, since the invested share is fixed.
            self.loss += (problem.buy + problem.sell) * sold
            if region.max_sold is not None:
                self.rows.append(sold <= region.max_sold)
        self.rows += [row for form in self.errors for row in form.rows]
        self._state(problem)

    def _state(self, problem: Problem) -> None:
        gamma = problem.risk_aversion
        self.problem, self.scale = problem, problem.scale(self.risk.upper.diagonal())
        self.forms = [self.risk] * bool(gamma) + self.errors
        self.convex = all(form.convex for form in self.forms)
        objective = self.loss + gamma / 2 * self.risk.bound if gamma else self.loss
        rows = self.rows + self.risk.rows * bool(gamma) + [each <= 1 for each in self._ratios()]
        self.program = cp.Problem(cp.Minimize(objective / self.scale), rows)

    def _ratios(self) -> list[Any]:
        return [form.bound / most for form, most in zip(self.errors, self.allowed, strict=True)]

    def at(self, risk_aversion: float) -> "General":
        """The solver for another γ, which shares the matrices."""
        other = copy(self)
        other._state(replace(self.problem, risk_aversion=risk_aversion))
        return other

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, near: np.ndarray | None = None
    ) -> Point | None:
        """The best portfolio found within the bounds, or None if the constraints admit none.

        ``near`` is an allowed portfolio to start from.
        """
        if not self.problem.region.bounds_admit(lower, upper):
            return None
        upper = np.maximum(lower, upper)
        self.lower.value, self.upper.value = lower, upper
        x = self._minimise(self.program, near)
        if x is None and not all(form.convex for form in self.errors):
            x = self._minimise(self.program, self.closest(lower, upper))
        if x is None:
            return None
        if self.convex:
            return self._point(x, proven=self.program.status == cp.OPTIMAL)
        best = self._point(self._refined(self.program, x))

        if self.risk.convex or not self.problem.risk_aversion:
            return best

        def descend(start: np.ndarray, to_beat: float) -> Point:
            x = self._minimise(self.program, best.weights, start)
            if x is None:
                return best
            rough = self._point(x := self._refined(self.program, x, ROUGH))
            promising = rough.objective < to_beat + ROUGH**2 * self.scale
            if promising and np.abs(x - best.weights).max() > 10 * ROUGH:
                return self._point(self._refined(self.program, x))
            return best

        return best_of_restarts(
            best,
            descend,
            lambda order: filled(self.problem.region, lower, lower, upper, order),
            np.argsort(-x, kind="stable"),
            upper > lower,
            1e-9 * self.scale,
            corners=max(RESTART_STOCKS // len(x), 1),
            few=FEW * (near is None),
        )

    def closest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The portfolio that comes closest to the limits on tracking error."""
        self.lower.value, self.upper.value = lower, np.maximum(lower, upper)
        program = cp.Problem(cp.Minimize(cp.max(cp.hstack(self._ratios()))), self.rows)
        x = self._minimise(program, None)
        return None if x is None else self._refined(program, x)

    def _refined(self, program: Any, x: np.ndarray, still: float = 1e-6) -> np.ndarray:
        for _ in range(MAX_REFINEMENTS):
            before = program.value
            if (moved := self._minimise(program, x)) is None:
                break
            step, x = np.abs(moved - x).max(), moved
            if step < still or abs(before - program.value) < 1e-11:
                break
        return x

    def _minimise(
        self, program: Any, at: np.ndarray | None, corner: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Solve with the tangents ``at`` a portfolio, but the variance's at any ``corner``."""
        for form in self.forms:
            form.touch(corner if corner is not None and form is self.risk else at)
        accuracy = 1e-8 if any(form.semidefinite for form in self.forms) else 1e-11
        for tolerance in (accuracy, 1e-7):
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    program.solve(solver=cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance)
            except cp.SolverError:
                continue
            if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                return None
            if program.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
                raise SolverError("the covariance bounds contain no positive semidefinite matrix")
            if program.status == cp.OPTIMAL:
                return np.array(self.x.value)
        if program.status == cp.OPTIMAL_INACCURATE:
            return np.array(self.x.value)
        raise SolverError("Clarabel did not converge; check the returns for extreme values")

    def _point(self, x: np.ndarray, proven: bool = False) -> Point:
        region, lower, upper = self.problem.region, self.lower.value, self.upper.value
        free = np.ones(len(x), dtype=bool)
        for mark in (np.clip(region.holdings, lower, upper), upper, lower):
            near = np.abs(x - mark) < SNAP
            x, free = np.where(near, mark, x), free & ~near
        if free.any():
            x[free] += (region.invested - x.sum()) * x[free] / x[free].sum()
        x = np.clip(x, lower, upper)
        return self.problem.point(x, self.variance(x), proven)
