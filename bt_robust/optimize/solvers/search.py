"""The objectives beside the utility, and the limit on volatility, by a search over γ.

As γ rises, the utility's optimum moves along the robust frontier, from the highest worst mean to
the least worst variance. Each of these objectives is the place where some figure crosses zero.
Where the problem is not convex, the optimum can jump over that place, and the bounds are split.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.branching import Continuous
from bt_robust.optimize.solvers.covariance_cache import WHOLE
from bt_robust.optimize.solvers.restarts import FEW
from bt_robust.uncertainty.semidefinite import is_semidefinite

REACH = 20.0
"""How far the logarithm of γ may go from its usual value. The ends stand for 0 and infinity."""
NEAR = 1e-6
"""The width, in that logarithm, within which the frontier is taken to be straight."""
JUMP = 1e-4
"""Neighbours whose weights differ by more have a jump between them."""
SPLITS = 40

Figure = Callable[[float, float, float], float]
"""Of γ, the worst mean after costs, and the worst variance. It rises with γ."""


class Utility(Continuous, Protocol):
    """A solver of the utility, for any γ."""

    def at(self, risk_aversion: float) -> Self: ...

    def variance(self, x: np.ndarray) -> float: ...

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, near: np.ndarray | None = None
    ) -> Point | None: ...


def solver_of(make: Callable[[Problem], Utility], problem: Problem) -> Continuous:
    """The utility's solver, within a search if the problem needs one."""
    aims = problem.cash_rate, problem.target, problem.region.max_volatility
    if aims == (None, None, None) or problem.objective is not None:
        return make(problem)
    return Search(make(replace(problem, cash_rate=None, target=None)), problem)


class Search:
    """Solves one problem under any bounds on the weights."""

    def __init__(self, utility: Utility, problem: Problem) -> None:
        self.utility, self.problem = utility, problem
        self.name, self.node_limit = utility.name, utility.node_limit // 10
        gains = np.abs(problem.mean).mean() + problem.buy + problem.sell
        risks = problem.box.moments.variances().mean()
        self.usual = float(10 * gains / risks) if gains > 0 < risks else 1.0

    @cached_property
    def convex(self) -> bool:
        moments = self.problem.box.moments
        known = moments.convex or self.problem.box.semidefinite
        return known or (moments.size <= WHOLE and is_semidefinite(moments.matrix()))

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio found within the bounds, or None if the constraints admit none."""
        best, proven = None, True
        waiting = [(-np.inf, lower, upper)]
        for _ in range(SPLITS if len(lower) <= FEW else SPLITS // 5):
            path = _Path(self, *waiting.pop()[1:])
            if (point := self._on(path)) is not None:
                proven = proven and point.proven
                best = point if best is None or point.objective < best.objective else best
            waiting += path.halves
            if best is not None:
                to_beat = best.objective - 1e-7 * abs(best.objective)
                waiting = sorted((w for w in waiting if w[0] < to_beat), key=lambda w: -w[0])
            if not waiting:
                break
        return None if best is None else best._replace(proven=proven and not waiting)

    def _on(self, path: "_Path") -> Point | None:
        problem, target = self.problem, self.problem.target
        sharpe = problem.cash_rate is not None
        point = path.begin(problem.risk_aversion if target is None and not sharpe else 0.0)
        if point is None or (target is not None and problem.net_mean(point.weights) < target):
            return None
        if target is not None:
            point = path.crossing(lambda _, mean, __: target - mean)
        elif sharpe and problem.net_mean(point.weights) > 0:
            point = self._peak(path)
        if (limit := problem.region.max_volatility) is not None:
            most = limit**2 / problem.periods
            if point.variance > most and target is None:
                point = path.crossing(lambda _, __, variance: most - variance)
            if point.variance > most * (1 + 1e-9):
                return None
        if sharpe and problem.net_mean(point.weights) <= 0:
            point, path.halves = path.at(REACH), []
        return problem.point(point.weights, point.variance, point.proven)

    def _peak(self, path: "_Path") -> Point:
        """The highest Sharpe ratio. Only a convex problem is sure to have one peak."""
        problem = self.problem
        # Every smaller multiple of an optimum has its ratio, if it is market-neutral or a stock is
        # the same as cash. Take the largest.
        is_cash = (problem.box.moments.variances() == 0) & (problem.mean == problem.cash_rate)
        is_cash &= problem.region.lower < problem.region.upper
        lean = 1.0 if problem.region.invested and not is_cash.any() else 1 - 1e-6

        def figure(gamma: float, mean: float, variance: float) -> float:
            return gamma * variance - lean * mean

        peaks = [path.crossing(figure)]
        if len(problem.mean) <= FEW and not self.convex:
            places = (path.crossed + np.linspace(-3, 3, 19)).tolist()
            for low, high in pairwise(places):
                if path.value(figure, low) < 0 < path.value(figure, high):
                    peaks.append(path.crossing_between(figure, low, high))
        best = min(peaks, key=lambda at: problem.score(at.variance, problem.net_mean(at.weights)))
        return best._replace(proven=best.proven and self.convex)


class _Path:
    """The frontier within some bounds. Places on it are logarithms of γ over its usual value.

    If it jumps over a crossing, ``halves`` has the bounds cut in two between the ends of the
    jump, each after a floor under its objective.
    """

    def __init__(self, search: Search, lower: np.ndarray, upper: np.ndarray) -> None:
        self.utility, self.problem, self.usual = search.utility, search.problem, search.usual
        self.bounds, self.crossed = (lower, upper), REACH
        self.points: dict[float, Point] = {}
        self.halves: list[tuple[float, np.ndarray, np.ndarray]] = []

    def begin(self, gamma: float) -> Point | None:
        self.start = float(np.log(gamma / self.usual)) if gamma else -REACH
        if (point := self.utility.at(gamma).solve(*self.bounds)) is not None:
            self.points[self.start] = point
        return point

    def at(self, place: float) -> Point:
        if place not in self.points:
            near = self.points[min(self.points, key=lambda known: abs(known - place))]
            found = self.utility.at(self.usual * np.exp(place)).solve(*self.bounds, near.weights)
            self.points[place] = found or near._replace(proven=False)
        return self.points[place]

    def value(self, figure: Figure, place: float) -> float:
        point, gamma = self.at(place), self.usual * np.exp(place)
        return figure(gamma, self.problem.net_mean(point.weights), point.variance)

    def crossing(self, figure: Figure) -> Point:
        """Where the figure rises through zero, or the end of the path that is nearest to that."""
        if self.value(figure, self.start) > 0:
            return self.at(self.start)
        low, high, stride = self.start, max(self.start + 1, 0.0), 1.0
        while self.value(figure, high) <= 0:
            if high >= REACH:
                return self.at(high)
            low, high, stride = high, min(high + stride, REACH), 2 * stride
        while low < high - 2 * stride and self.value(figure, high - stride) > 0:
            high, stride = high - stride, 2 * stride
        return self.crossing_between(figure, low, high)

    def crossing_between(self, figure: Figure, low: float, high: float) -> Point:
        """The mix of the two neighbours on the path at which the figure is zero."""
        from scipy.optimize import brentq

        value = partial(self.value, figure)
        low = max(place for place in self.points if low <= place < high and value(place) <= 0)
        brentq(value, low, high, xtol=NEAR)
        high = min(place for place in self.points if place > low and value(place) > 0)
        low = self.crossed = max(p for p in self.points if low <= p < high and value(p) <= 0)
        left, right = self.points[low], self.points[high]
        step = right.weights - left.weights

        def mixed(share: float) -> tuple[float, float, float]:
            x = left.weights + share * step
            gamma = self.usual * np.exp(low + share * (high - low))
            return gamma, self.problem.net_mean(x), self.utility.variance(x)

        if not figure(*mixed(0.0)) < 0 < figure(*mixed(1.0)):
            return left if -value(low) <= value(high) else right
        share = brentq(lambda share: figure(*mixed(share)), 0, 1, xtol=1e-12)
        if abs(step[col := np.abs(step).argmax()]) > JUMP:
            ends = [(end.variance, self.problem.net_mean(end.weights)) for end in (left, right)]
            floor = self.problem.score(*np.average(ends, 0, [value(high), -value(low)]))
            (lower, upper), below, above = self.bounds, *(each.copy() for each in self.bounds[::-1])
            below[col] = above[col] = left.weights[col] + step[col] / 2
            self.halves = [(floor, lower, below), (floor, above, upper)]
        x = left.weights + share * step
        return Point(x, np.nan, mixed(share)[2], left.proven and right.proven)
