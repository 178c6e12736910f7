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

from bt_robust.errors import SettingError, SolverError
from bt_robust.optimize.model import Model
from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.feasibility import filled
from bt_robust.optimize.solvers.restarts import FEW, best_of_restarts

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
        self.model = model = Model(problem)
        self.x = x = model.weights
        self.lower, self.upper = cp.Parameter(size), cp.Parameter(size)
        self.risk, self.variance = model.risk, model.risk.value
        self.rows = [x >= self.lower, x <= self.upper, cp.sum(x) == region.invested]
        for members, low, high in region.groups:
            self.rows += [members @ x >= low, members @ x <= high]
        if region.max_sold is not None:
            self.rows.append(model.sold <= region.max_sold)
        if region.max_short is not None:
            self.rows.append(cp.sum(cp.neg(x)) <= region.max_short)
        self.limits = [(part, row) for part in region.cvxpy_forms for row in _rows_of(part, model)]
        self.aim = None
        if problem.objective is not None:
            self.aim = _convex(problem.objective, cp.Minimize(problem.objective.cvxpy_form(model)))
            if problem.target is not None and np.isfinite(problem.target):
                self.rows.append((model.mean - problem.target) * problem.periods >= 0)
            if region.max_volatility:  # no search over γ can meet it
                self.rows.append(model.variance() * problem.periods / region.max_volatility**2 <= 1)
        self.rows += [row for bound in model.bounds_used for row in bound.rows]
        self._state(problem)

    def _state(self, problem: Problem) -> None:
        gamma, model = problem.risk_aversion if self.aim is None else 0.0, self.model
        self.problem, self.scale = problem, problem.scale(self.risk.upper.diagonal())
        self.forms, rows = list(model.bounds_used), list(self.rows)
        objective = model.loss if self.aim is None else self.aim.expr
        if gamma:
            objective = objective + gamma / 2 * self.risk.bound
            self.forms.insert(0, self.risk)
            rows += self.risk.rows
        elif self.aim is not None:
            self.x.value = np.full(self.x.size, 1 / self.x.size)
            self.scale = max(self.scale, abs(objective.value or 0.0))
        self.convex = all(form.convex for form in self.forms)
        rows += [row for _, row in self.limits]
        self.program = cp.Problem(cp.Minimize(objective / self.scale), rows)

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
        if x is None and not all(form.convex for form in self.model.bounds_used):
            x = self._minimise(self.program, self.closest(lower, upper))
        if x is None:
            return None
        if self.convex:
            return self._point(x, proven=self.program.status == cp.OPTIMAL)
        best = self._point(self._refined(self.program, x))

        if self.risk.convex or not self.problem.risk_aversion or self.aim is not None:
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
        """The portfolio that comes closest to the constraints that state themselves in cvxpy."""
        self.lower.value, self.upper.value = lower, np.maximum(lower, upper)
        if not (excess := [cp.max(row.expr) for _, row in self._inequalities()]):
            return None
        program = cp.Problem(cp.Minimize(cp.max(cp.hstack(excess)) + 1), self.rows)
        x = self._minimise(program, None)
        return None if x is None else self._refined(program, x)

    def most_broken(self) -> Any:
        """The constraint that the :meth:`closest` portfolio misses by most."""
        excess = [(np.max(row.expr.value), part) for part, row in self._inequalities()]
        known = [pair for pair in excess if pair[0] is not None]
        return max(known, key=lambda pair: pair[0])[1] if known else self.limits[0][0]

    def _inequalities(self) -> list[tuple[Any, Any]]:
        return [pair for pair in self.limits if isinstance(pair[1], cp.constraints.Inequality)]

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
        for kink in (region.holdings, 0.0, upper, lower):
            mark = np.clip(kink, lower, upper)
            near = np.abs(x - mark) < SNAP
            x, free = np.where(near, mark, x), free & ~near
        if free.any():
            x[free] += (region.invested - x.sum()) * np.abs(x[free]) / np.abs(x[free]).sum()
        x = np.clip(x, lower, upper)
        point = self.problem.point(x, self.variance(x), proven)
        return point if self.aim is None else point._replace(objective=float(self.aim.value))


def _rows_of(constraint: Any, model: Model) -> list[Any]:
    return [_convex(constraint, row) for row in constraint.cvxpy_form(model)]


def _convex(part: Any, form: Any) -> Any:
    if not form.is_dcp():
        raise SettingError(
            f"the cvxpy form of {type(part).__name__} is not convex by cvxpy's rules"
        )
    return form
