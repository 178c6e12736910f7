"""The best portfolio where limits clash: each gives way only to those above it.

From the highest, they are: frozen holdings, turnover, the limits on weights and on risk, a target
return, and the objective. Cash is held where that meets a limit on weights or on risk.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bt_robust.errors import SolverError
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.objectives.mean_variance import MaxReturn, MaxSharpe, MinRisk
from bt_robust.optimize.optimizer import RobustOptimizer
from bt_robust.optimize.problem import Point, Problem, Region, short_weight
from bt_robust.optimize.solution import Solution
from bt_robust.optimize.solvers.feasibility import feasible_support, fullest
from bt_robust.optimize.solvers.loosening import least_invested, loosened, on_support
from bt_robust.uncertainty import Box

if TYPE_CHECKING:
    from bt_robust.optimize.model import Model

STEPS = 16
"""The steps of a search for the invested share, which find it to within 0.0005."""


class Found(NamedTuple):
    problem: Problem
    point: Point
    solver: str

    @property
    def invested(self) -> float:
        return self.problem.region.invested

    @property
    def volatility(self) -> float:
        return float(np.sqrt(max(self.point.variance, 0) * self.problem.periods))


class Compromise:
    """One rebalance of ``optimizer`` on ``box``. Cash earns the annual ``cash_rate``."""

    def __init__(
        self,
        optimizer: RobustOptimizer,
        box: Box,
        holdings: Mapping[str, float],
        frozen: Collection[str],
        excluded: Collection[str],
        cash_rate: float,
    ) -> None:
        self.optimizer, self.box, self.cash_rate = optimizer, box, cash_rate
        asked = optimizer._region(box.tickers, holdings, frozen, excluded, optimizer.constraints)
        self.region = asked if feasible_support(asked) is not None else loosened(asked)
        self.notes: list[str] = []
        if (idle := asked.invested - self.region.invested) > 0.005:
            self.notes.append(
                f"cash was held because the limits on weights left no room: {idle:.0%}"
            )

    def solution(self) -> Solution:
        """The optimum. Its notes name any limit that is missed and that the audit cannot check."""
        self._make_room()
        region, aim, limit = self.region, self.optimizer.objective, self.region.max_volatility
        if found := self._best(aim, region):
            return self._stated(found)
        if (safest := self._safest(region)) is None:
            found, note = self._closest_to_forms()
        elif limit is None or (safest.volatility <= limit and not self._has_target):
            found, note = self._best(MaxReturn(), region) or safest, ""
        else:
            found = self._with_cash(region, safest)
            cash = region.invested - found.invested
            note = (
                f"cash was held for MaxVolatility: {1 - found.invested:.0%}" if cash > 1e-3 else ""
            )
        if limit is not None and found.volatility > limit * (1 + 1e-4):
            missed = f"MaxVolatility was missed: max_volatility is {limit:.1%}, and the least that"
            missed += f" the other limits allow is {found.volatility:.1%}"
            return self._stated(found, *([note] if safest is None else []), missed)
        return self._stated(found, note)

    def within(self, volatility: float) -> Solution | None:
        """The optimum with as much cash as this annual ``volatility`` needs."""
        limit = min(volatility, self.region.max_volatility or volatility)
        region = replace(self.region, max_volatility=limit)
        safest = self._safest(region)
        return safest and self._stated(self._with_cash(region, safest))

    @property
    def _has_target(self) -> bool:
        return getattr(self.optimizer.objective, "target_return", None) is not None

    def _make_room(self) -> None:
        """Hold the cash that a constraint in cvxpy needs, if cash can meet it."""
        asked = share = self.region.invested
        scaling = tuple(c for c in self.region.cvxpy_forms if type(c).room is not Constraint.room)
        for _ in range(STEPS if scaling and asked > 0 else 0):
            region = replace(self.region, invested=share)
            found = self._best(_Excess(scaling), region, cvxpy_forms=(), max_volatility=None)
            if found is None:
                break
            self.region, room = region, min(c.room(self.box, found.point.weights) for c in scaling)
            if room < 1:
                share = max(_allowed_share(region, share * room * (1 - 1e-4)), region.lower.sum())
            if share >= region.invested * (1 - 1e-5):
                break
        if asked - self.region.invested > 1e-3:
            name = type(scaling[0]).__name__
            self.notes.append(f"cash was held for {name}: {1 - self.region.invested:.0%}")

    def _best(self, aim: Objective | None, region: Region, **changes: Any) -> Found | None:
        optimizer = replace(self.optimizer, objective=aim)
        if (
            region.max_short and region.invested and "invested" in changes
        ):  # cash shrinks both sides
            shrunk = region.max_short * changes["invested"] / region.invested
            changes["max_short"] = max(shrunk, short_weight(np.minimum(region.upper, 0)))
        problem = optimizer._problem(self.box, replace(region, **changes))
        point, solver = optimizer._best(problem)
        return None if point is None else Found(problem, point, solver)

    def _safest(self, region: Region, **changes: Any) -> Found | None:
        return self._best(MinRisk(), region, max_volatility=None, **changes)

    def _over_cash(self, found: Found) -> float:
        """The worst return of the account per bar, less that of cash alone."""
        interest = self.cash_rate / found.problem.periods * found.invested
        return found.problem.net_mean(found.point.weights) - interest

    def _with_cash(self, region: Region, safest: Found) -> Found:
        """The optimum for the whole account, where the limit on volatility makes it hold cash.

        The risk is then given, so the best portfolio is the one with the highest return. If none
        beats cash, as much as the limit allows is invested.
        """
        aim, limit = self.optimizer.objective, region.max_volatility or 0.0
        least = least_invested(region)
        safest = self._calm_enough(region, safest, least, limit)
        if safest.volatility > limit:
            return safest
        fullest = self._best(aim, region, invested=safest.invested)
        if fullest and (isinstance(aim, MinRisk) or fullest.problem.objective is not None):
            return fullest
        boldest = self._best(MaxReturn(), region, invested=safest.invested) or safest
        probe = self._best(MaxReturn(), region, invested=max(least, safest.invested / 20))
        if probe is None or self._over_cash(probe) <= 0 >= self._over_cash(boldest):
            return fullest or boldest
        if region.is_discrete:  # branching at each step of a search would be too slow
            best = self._best(
                MaxSharpe(self.cash_rate), region, invested=safest.invested, max_volatility=None
            )
            region = on_support(region, (best or boldest).point.weights != 0)

        def at(aim: Objective | None, share: float) -> Found | None:
            return self._best(aim, region, invested=share)

        shares = least, region.invested
        boldest = _highest(partial(at, MaxReturn()), self._over_cash, boldest, *shares)
        if 0 < boldest.volatility < limit:  # the search may end just short of a corner
            share = min(boldest.invested * limit / boldest.volatility * (1 - 1e-6), shares[1])
            boldest = max(boldest, at(MaxReturn(), share) or boldest, key=self._over_cash)
        if self._has_target and (start := at(aim, boldest.invested)):
            return _highest(partial(at, aim), lambda found: -found.volatility, start, *shares)
        return boldest

    def _calm_enough(self, region: Region, safest: Found, least: float, limit: float) -> Found:
        """The safest portfolio with the cash that ``limit`` needs, but ``least`` invested."""
        if safest.volatility > limit:
            share = max(region.invested * limit / safest.volatility * (1 - 1e-6), least)
            safest = self._safest(region, invested=share) or safest
        if safest.volatility <= limit:
            return safest
        # Frozen holdings and floors do not shrink with the rest.
        high, safest = safest.invested, self._safest(region, invested=least) or safest
        for _ in range(STEPS if safest.volatility <= limit else 0):
            found = self._safest(region, invested=(middle := (safest.invested + high) / 2))
            if found is not None and found.volatility <= limit:
                safest = found
            else:
                high = middle
        return safest

    def _closest_to_forms(self) -> tuple[Found, str]:
        """The portfolio that misses the constraints in cvxpy by least, and a note on the worst."""
        from bt_robust.optimize.solvers.general import General

        forms = self.region.cvxpy_forms
        found = self._best(_Excess(forms), self.region, cvxpy_forms=(), max_volatility=None)
        if found is None:
            raise SolverError("the search found no portfolio that meets the constraints")
        solver = General(replace(found.problem, region=self.region, objective=None))
        solver.closest(x := found.point.weights, x)
        worst = solver.most_broken()
        return found, f"{type(worst).__name__} was missed: {worst.describe_unmet(solver.model, x)}"

    def _stated(self, found: Found, *notes: str) -> Solution:
        """The solution, valued by the objective that was asked for."""
        problem = self.optimizer._problem(self.box, found.problem.region)
        point = found.point
        if problem.objective is None:
            point = problem.point(point.weights, point.variance, point.proven)
        elif found.problem.objective is not problem.objective:
            point = point._replace(objective=np.nan)
        solution = self.optimizer._solution(problem, point, found.solver)
        return replace(solution, notes=(*solution.notes, *self.notes, *filter(None, notes)))


@dataclass(frozen=True)
class _Excess(Objective):
    """The most by which any of these constraints is missed."""

    parts: tuple[Any, ...]

    def cvxpy_form(self, model: "Model") -> Any:
        import cvxpy as cp

        rows = [row for part in self.parts for row in part.cvxpy_form(model)]
        sides = (
            row.expr if isinstance(row, cp.constraints.Inequality) else cp.abs(row.expr)
            for row in rows
        )
        return cp.max(cp.hstack([cp.max(side) for side in sides]))


def _allowed_share(region: Region, wanted: float) -> float:
    """The largest share up to ``wanted`` that the limits allow to invest, or else the smallest."""
    if (x := fullest(replace(region, invested=wanted), 0.0)) is not None:
        return min(float(x.sum()), wanted)
    low, high = wanted, region.invested
    for _ in range(STEPS):
        x = fullest(replace(region, invested=(middle := (low + high) / 2)), 0.0)
        low, high = (middle, high) if x is None else (low, min(float(x.sum()), middle))
    return high


def _highest(
    at: Callable[[float], Found | None],
    score: Callable[[Found], float],
    best: Found,
    low: float,
    high: float,
) -> Found:
    """A golden-section search from ``best`` for the invested share with the highest ``score``."""
    for _ in range(STEPS):
        here = best.invested
        share = here + 0.382 * ((high if high - here > here - low else low) - here)
        if (found := at(share)) is not None and score(found) > score(best):
            best, low, high = (found, here, high) if share > here else (found, low, here)
        else:
            low, high = (low, share) if share > here else (share, high)
    return best
