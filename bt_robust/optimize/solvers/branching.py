"""A cap on the number of holdings and a minimum weight, by branch and bound.

The mixed-integer solvers that come with cvxpy take no quadratic objective, and each node here is
just the continuous problem under tighter bounds, which either path solves on the true objective.
"""

from typing import Protocol

import numpy as np

from bt_robust.optimize.problem import DUST, Point, Region
from bt_robust.optimize.solvers.feasibility import feasible_support


class Continuous(Protocol):
    """A solver of the problem without its discrete constraints."""

    name: str
    node_limit: int

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None: ...


def branch_and_bound(
    solver: Continuous, region: Region, lower: np.ndarray, upper: np.ndarray
) -> Point | None:
    """The best portfolio found. It is proven only if the search ended and every node was."""
    cap = region.max_holdings or len(lower)
    least = np.where(region.frozen | (lower < 0), lower, np.maximum(lower, region.min_weight))
    forced, lowest = (lower > 0) | (upper < 0), np.minimum(lower, 0.0)
    upper = np.where(least > upper + DUST, 0.0, upper)

    def node(chosen: np.ndarray, barred: np.ndarray) -> Point | None:
        if chosen.sum() >= cap:
            barred = ~chosen
        # No portfolio reaches the invested share if its roomiest allowed holdings cannot.
        spare = np.sort(upper[~chosen & ~barred])[::-1][: max(cap - int(chosen.sum()), 0)]
        if chosen.sum() > cap or upper[chosen].sum() + spare.sum() < region.invested - DUST:
            return None
        floors = np.where(chosen, least, np.where(barred, 0.0, lowest))
        return solver.solve(floors, np.where(barred, 0.0, upper))

    support = feasible_support(region)
    if support is None:
        return None
    best = node(support | forced, ~support & ~forced)
    proven = True
    stack = [(forced, np.zeros(len(lower), dtype=bool), -np.inf)]
    for _ in range(solver.node_limit):
        while stack and best is not None and stack[-1][2] >= best.objective - 1e-13:
            stack.pop()
        if not stack:
            break
        chosen, barred, _ = stack.pop()
        point = node(chosen, barred)
        if point is None:
            continue
        proven = proven and point.proven
        if best is not None and point.objective >= best.objective - 1e-13:
            continue
        x = point.weights
        undecided = (x != 0) & ~chosen
        if np.count_nonzero(x) <= cap:
            undecided &= x < least - DUST
        if not undecided.any():
            best = point
            continue
        pick = np.arange(len(x)) == np.argmax(np.where(undecided, np.abs(x), -1))
        children = [(chosen, barred | pick), (chosen | pick, barred)]
        if abs(x[pick]) < least[pick] / 2:
            children.reverse()  # the last is explored first
        stack += [(*child, point.objective) for child in children]
    return None if best is None else best._replace(proven=proven and not stack)
