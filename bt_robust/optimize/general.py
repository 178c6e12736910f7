"""The general path: any set and any continuous constraint, through cvxpy and Clarabel.

An indefinite Σᵘ is split into P − N, both positive semidefinite. The first solve minimises the
convex bound with P alone. Each further one adds the tangent of the concave part at the last
portfolio, and so lowers the true objective until the portfolio stops moving.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from bt_robust.errors import SolverError
from bt_robust.optimize.problem import Point, Problem
from bt_robust.uncertainty.semidefinite import is_semidefinite, largest_variance, variance_dual

MAX_REFINEMENTS = 200
SNAP = 1e-7
"""An interior-point solver stops about this near to a bound that it means to be on."""


class General:
    """Solves one problem under any bounds on the weights, and compiles it only once."""

    name = "cvxpy"
    node_limit = 300

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        region, moments, size = problem.region, problem.box.moments, len(problem.mean)
        self.covariance = moments.matrix(upper=True)
        risk = problem.risk_aversion * self.covariance.diagonal()
        self.scale = float(risk.mean() + np.abs(problem.mean).mean()) or 1.0
        self.concave: np.ndarray | None = None
        self.covariance_lower: np.ndarray | None = None
        self.x = x = cp.Variable(size)
        self.lower, self.upper, self.tangent = (cp.Parameter(size) for _ in range(3))

        variance, constraints = self._variance()
        objective = problem.risk_aversion / 2 * variance - (problem.mean + self.tangent) @ x
        if problem.box.means is not None:
            objective += problem.box.means.expression(x)
        constraints += [x >= self.lower, x <= self.upper, cp.sum(x) == region.invested]
        for members, low, high in region.groups:
            constraints += [members @ x >= low, members @ x <= high]
        if problem.buy or problem.sell or region.max_sold is not None:
            sold = cp.sum(cp.pos(region.holdings - x))
            # Purchases are sales plus a constant, since the invested share is fixed.
            objective += (problem.buy + problem.sell) * sold
            if region.max_sold is not None:
                constraints.append(sold <= region.max_sold)
        self.program = cp.Problem(cp.Minimize(objective / self.scale), constraints)

    def _variance(self) -> tuple[Any, list[Any]]:
        box, upper = self.problem.box, self.covariance
        if box.moments.convex or self.problem.risk_aversion == 0 or is_semidefinite(upper):
            return cp.quad_form(self.x, cp.psd_wrap(upper)), []
        if box.semidefinite:
            self.covariance_lower = box.moments.matrix(upper=False)
            unit = upper.diagonal().mean()
            dual, constraints = variance_dual(self.covariance_lower / unit, upper / unit, self.x)
            return unit * dual, constraints
        values, vectors = np.linalg.eigh(upper)
        self.concave = (vectors * np.maximum(-values, 0)) @ vectors.T
        convex = upper + self.concave
        return cp.quad_form(self.x, cp.psd_wrap((convex + convex.T) / 2)), []

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio found within the bounds, or None if the constraints admit none."""
        if not self.problem.region.bounds_admit(lower, upper):
            return None
        self.lower.value, self.upper.value = lower, np.maximum(lower, upper)
        x = self._minimise(np.zeros(len(lower)))
        if x is None:
            return None
        if self.concave is None:
            return self._point(x, proven=self.program.status == cp.OPTIMAL)
        # The convex bound's optimum can be a saddle of the true objective, with no slope to follow.
        # A tangent at the corner of its largest holding breaks the symmetry.
        corner = np.eye(1, len(x), int(x.argmax()))[0]
        found = [self._refined(self.concave, start, x) for start in (x, corner)]
        return min(found, key=lambda point: point.objective)

    def _refined(self, concave: np.ndarray, at: np.ndarray, feasible: np.ndarray) -> Point:
        x = feasible
        for _ in range(MAX_REFINEMENTS):
            moved = self._minimise(self.problem.risk_aversion * concave @ at)
            if moved is None:
                break
            x, settled, at = moved, np.abs(moved - at).max() < 1e-6, moved
            if settled:
                break
        return self._point(x, proven=False)

    def _minimise(self, tangent: np.ndarray) -> np.ndarray | None:
        self.tangent.value = tangent
        accuracy = 1e-11 if self.covariance_lower is None else 1e-8
        for tolerance in (accuracy, 1e-7):
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    self.program.solve(
                        solver=cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance
                    )
            except cp.SolverError:
                continue
            if self.program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                return None
            if self.program.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
                raise SolverError("the covariance bounds contain no positive semidefinite matrix")
            if self.program.status == cp.OPTIMAL:
                return np.array(self.x.value)
        if self.program.status == cp.OPTIMAL_INACCURATE:
            return np.array(self.x.value)
        raise SolverError("Clarabel did not converge; check the returns for extreme values")

    def _point(self, x: np.ndarray, proven: bool) -> Point:
        region, lower, upper = self.problem.region, self.lower.value, self.upper.value
        free = np.ones(len(x), dtype=bool)
        for mark in (np.clip(region.holdings, lower, upper), upper, lower):
            near = np.abs(x - mark) < SNAP
            x, free = np.where(near, mark, x), free & ~near
        if free.any():
            x[free] += (region.invested - x.sum()) * x[free] / x[free].sum()
        x = np.clip(x, lower, upper)
        if self.covariance_lower is None:
            variance = float(x @ self.covariance @ x)
        else:
            variance = largest_variance(self.covariance_lower, self.covariance, x)
        return self.problem.point(x, variance, proven)
