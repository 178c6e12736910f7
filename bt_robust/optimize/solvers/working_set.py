"""The fast path: a working-set method that reads only a few entries of the upper covariance.

The optimum holds few stocks. From a feasible portfolio, solve a small QP over the stocks held and
those whose slopes break the optimality conditions, and repeat until none does. A stock that is not
held is first judged on a cheap floor under its covariances, which clears most of them for good.

A trading cost is a kink at the current holding. Each QP keeps a stock on one side of its kink,
where the cost is linear, and a later round may take it across. A turnover limit has the same kink.

A small problem that is strictly convex has one optimum, and :mod:`pivoting` finds it sooner.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bt_robust.optimize.problem import SNAP, Point, Problem
from bt_robust.optimize.solvers.couplings import Couplings, off_and_on_the_corner
from bt_robust.optimize.solvers.covariance_cache import CovarianceCache
from bt_robust.optimize.solvers.feasibility import filled
from bt_robust.optimize.solvers.pivoting import MANY, pivoted
from bt_robust.optimize.solvers.proof import is_global
from bt_robust.optimize.solvers.restarts import best_of_restarts
from bt_robust.optimize.solvers.small_qp import Program, StalledError, convexified, curves_by
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import GivenMoments

MAX_ROUNDS = 500
ENTRANTS = 8
SUSPECTS = 3
"""If more stocks than this look worth buying on their floors, closer floors are tried first."""
SMALL = 64
"""Up to this many stocks, the first guess is made over all of them."""
GUESSED = 1000
"""Up to this many stocks, an estimate of the whole of Σᵘ costs less than it saves."""
PADDING = 0.2
"""Added to variances in the first guess, which keeps it convex and errs towards more stocks."""
STRICT = 1e-4
"""The least curvature of a strictly convex problem, against the usual size of its slopes."""

SERVED = frozenset(
    {
        *("invested", "groups", "max_sold", "forced_sales", "max_holdings", "min_weight"),
        *("max_volatility", "buy", "sell", "minimum", "cash_rate", "target", "periods", "dated"),
        *("BudgetedMeans", "EllipsoidMeans", "notes", "scenarios"),
    }
)
"""What the fast path serves besides bounds. Any other feature goes to cvxpy."""


class WorkingSet:
    """Solves one problem under any bounds on the weights, and keeps the entries it has read."""

    name = "working-set"
    node_limit = 3000

    def __init__(
        self, problem: Problem, proof_limit: int, entries: CovarianceCache | None = None
    ) -> None:
        self.problem, self.proof_limit = problem, proof_limit
        moments, region = problem.box.moments, problem.region
        self.convex = moments.convex or problem.risk_aversion == 0
        self.provable = moments.size <= proof_limit
        self.entries = entries or CovarianceCache(moments)
        self.variances = moments.variances()
        self.scale = problem.scale(self.variances)
        self.tolerance = 1e-10 * self.scale
        limited = region.max_sold is not None and region.holdings.sum() > region.max_sold
        self.kinked = bool(problem.buy or problem.sell or limited)
        self.coupled = bool(region.groups or limited or problem.box.means is not None)

    @cached_property
    def ranking(self) -> np.ndarray:
        return self.problem.ranking(self.variances)

    @staticmethod
    def serves(problem: Problem) -> bool:
        return problem.has_only(SERVED)

    def at(self, risk_aversion: float) -> "WorkingSet":
        """The solver for another γ, which shares the entries read."""
        problem = replace(self.problem, risk_aversion=risk_aversion)
        return WorkingSet(problem, self.proof_limit, self.entries)

    def variance(self, x: np.ndarray) -> float:
        held = x.nonzero()[0]
        return float(x[held] @ self.entries.block(held, held) @ x[held])

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, near: np.ndarray | None = None
    ) -> Point | None:
        """The best portfolio found within the bounds, or None if the constraints admit none.

        ``near`` is an allowed portfolio to start from.
        """
        region = self.problem.region
        if not region.bounds_admit(lower, upper):
            return None
        last = region.holdings if near is None else near
        if self.entries.all_exact and (point := self._by_pivoting(last, lower, upper)):
            return point
        if sides := off_and_on_the_corner(self.problem, lower, upper):
            solvers = [
                (WorkingSet(each, self.proof_limit, self.entries), most) for each, most in sides
            ]
            found = [p for solver, most in solvers if (p := solver.solve(lower, most)) is not None]
            lowest = min(found, key=lambda point: point.objective, default=None)
            return lowest and lowest._replace(proven=all(point.proven for point in found))
        if near is not None:
            best = self._descend(near.copy(), lower, upper, near=True)
        else:
            with suppress(StalledError):
                if (x := self._near_optimum(lower, upper)) is not None:
                    best = self._descend(x, lower, upper, near=True)
                    if best.proven or not self.provable:
                        return best
            likely = None if self.kinked else self._likely_weights(lower, upper)
            if point := self._on_floors(likely, lower, upper):
                return point
            start = np.clip(region.holdings, lower, upper) if self.kinked else lower
            if (x := filled(region, start, lower, upper, self.ranking)) is None:
                return None
            best = self._descend(x, lower, upper, likely=likely)
        if best.proven or not self.provable:
            return best

        return best_of_restarts(
            best,
            lambda start, to_beat: self._descend(start, lower, upper, to_beat),
            lambda order: filled(region, lower, lower, upper, order),
            self.ranking,
            upper > lower,
            self.tolerance,
        )

    def _by_pivoting(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The optimum by pivoting from ``x``, if the entries at hand are positive definite.

        Floors make no portfolio look worse than it is. So the optimum on floors is the true one
        if the entries among its own stocks are exact.
        """
        problem, entries, region = self.problem, self.entries, self.problem.region
        if self.coupled or not (entries.whole and (self.convex or self.provable)):
            return None
        matrix = entries.values
        if not entries.all_exact:  # closer floors are not mirrored
            matrix = np.maximum(matrix, matrix.T)
        model = (gamma := problem.risk_aversion / self.scale) * matrix
        if not (gamma * entries.moments.ridge > STRICT or curves_by(model, STRICT)):
            return None
        kinks, rates = [lower, upper], [0.0]
        if self.kinked:
            kinks.insert(1, np.minimum(np.maximum(region.holdings, lower), upper))
            rates = [-problem.sell / self.scale, problem.buy / self.scale]
        found = pivoted(model, problem.mean / -self.scale, kinks, rates, x, region.invested)
        if found is None:
            return None
        if entries.all_exact or entries.are_exact(held := found.nonzero()[0]):
            return problem.point(found, float(found @ matrix @ found), True)
        if np.count_nonzero(found[x == 0]) > SUSPECTS:
            return None
        entries.block(held, held)
        return self._by_pivoting(found, lower, upper)

    def _on_floors(
        self, likely: np.ndarray | None, lower: np.ndarray, upper: np.ndarray
    ) -> Point | None:
        """Make the entries among the ``likely`` stocks exact, and try :meth:`_by_pivoting`."""
        if likely is None and len(lower) <= ENTRANTS and not self.kinked:
            likely = upper / len(lower)  # among so few, every stock is tried
        if likely is None or self.entries.moments.floor_is_exact:
            return None
        cols = (likely + lower).nonzero()[0]
        self.entries.block(cols, cols)
        return self._by_pivoting(likely, lower, upper)

    def _near_optimum(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The optimum on an estimate of Σᵘ, where that saves exact entries.

        On the way to an optimum of many holdings, stocks look worth buying that turn out not to be.
        """
        worth_it = self.coupled or (self.kinked if self.provable else upper.max() < 1 / ENTRANTS)
        if not worth_it or len(lower) > GUESSED or self.convex or self.entries.exact.any():
            return None
        if (guess := self.entries.guess) is None or len(guess) <= 2 * ENTRANTS:
            return None
        mean, box = self.problem.mean, self.problem.box
        moments = GivenMoments((mean, mean), (guess, guess), convex=True)
        rough = WorkingSet(replace(self.problem, box=Box.of(box.tickers, moments, box.means)), 0)
        point = rough.solve(lower, upper)
        return None if point is None else point.weights

    def _descend(
        self,
        x: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        to_beat: float | None = None,
        near: bool = False,
        likely: np.ndarray | None = None,
    ) -> Point:
        """The stationary portfolio reached from ``x``, which may be known to be ``near`` it.

        The first step tries the stocks of the ``likely`` weights.
        """
        problem, entries = self.problem, self.entries
        gamma, holdings = problem.risk_aversion, self._kinks(lower, upper)
        ties = Couplings(problem, self.scale, x) if self.coupled else None
        rise: np.ndarray | float = 0.0
        fall: np.ndarray | float = 0.0
        buying, moved, working = None, True, x > lower
        if to_beat is None and not (self.kinked or near):
            # Slopes at a corner say little, so the first working set is a guess.
            working[self.ranking[:ENTRANTS] if likely is None else likely != 0] = True
            self._step(x, (working & (upper > lower)).nonzero()[0], lower, upper, None, ties)
        for done in range(MAX_ROUNDS):
            priced, held = problem if ties is None else ties.priced(x), x.nonzero()[0]
            weights = x[held]
            pull = entries.block(held, held) @ weights
            gradient = gamma * (entries.floors(held) @ weights) - priced.mean
            if self.kinked:
                rise = np.where(x >= holdings, priced.buy, -priced.sell)
                fall = np.where(x > holdings, priced.buy, -priced.sell)
            # What a unit more of each stock costs, and what a unit less saves.
            up = np.where(x < upper, gradient + rise, np.inf)
            down = np.where(x > lower, gradient + fall, -np.inf)
            level = down.max()
            tolerance = self.tolerance * (1 if moved else 100)  # multipliers have roundings too
            settling = near or done > 0 or likely is not None
            entrants = self._entrants(up, level, x, held, settling)
            falling = np.zeros(len(x), dtype=bool)
            if up.min() < level - tolerance:
                # Between the best rise and the best fall, so both of those stocks can move.
                inside = up == down
                price = down[inside].mean() if inside.any() else (up.min() + level) / 2
                falling, before = down > price, working
                working = inside | falling | ((up < price) & (x > 0))
                working[entrants] = True
                if not moved:  # the prices were one choice of many, and more stocks narrow it
                    working |= before
            elif ties is None or ties.settled(x, tolerance):
                point = problem.point(x, float(weights @ pull), self.convex)
                worth_it = to_beat is None or point.objective < to_beat
                if self.convex or not (self.provable and worth_it):
                    return point
                return point._replace(proven=is_global(priced, entries, x, lower, upper, level))
            cols = working.nonzero()[0]
            if self.kinked:
                buying = ((x > holdings) | ((x == holdings) & ~falling))[cols]
                if not moved:  # and so does offering both sides of a kink
                    both = ((x == holdings) & (lower < x) & (x < upper))[cols]
                    cols, buying = np.append(cols, cols[both]), np.append(buying, ~buying[both])
            moved = self._step(x, cols, lower, upper, buying, ties)
        raise StalledError

    def _kinks(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The holdings, but on a bound where no step would fit between the two."""
        kinks = self.problem.region.holdings
        for mark in (upper, lower) if self.kinked else ():
            kinks = np.where(np.abs(kinks - mark) < 2 * SNAP, mark, kinks)
        return kinks

    def _likely_weights(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The optimum on an estimate of Σᵘ, where there are few enough stocks to try all.

        Among more, the holdings: they were the last optimum. Only a convex problem takes them,
        since any other could end elsewhere from there.
        """
        problem, size = self.problem, len(lower)
        if size > SMALL and self.convex and problem.region.holdings.any():
            return problem.region.holdings
        if not (ENTRANTS < size <= SMALL and problem.risk_aversion):
            return None
        if (guess := self.entries.guess) is None:
            guess = self.entries.floors(self.entries.every)
        model = problem.risk_aversion / self.scale * guess
        model.flat[:: size + 1] *= 1 + PADDING
        slope = -problem.mean / self.scale
        found = Program.adding_up(model, slope, lower, upper, problem.region.invested).attempt()
        return None if found is None else np.where(found[0] > lower + SNAP, found[0], 0.0)

    def _entrants(
        self, up: np.ndarray, level: float, x: np.ndarray, held: np.ndarray, settling: bool
    ) -> np.ndarray:
        """Stocks not held that are worth buying. Corrects ``up`` for those it looks at.

        Once the portfolio is ``settling``, most suspects are false, and closer floors pay.
        """
        threshold, gamma = level - self.tolerance, self.problem.risk_aversion
        suspects = ((up < threshold) & (x == 0)).nonzero()[0]
        if settling and len(suspects) > SUSPECTS and not self.entries.moments.floor_is_exact:
            up[suspects] += gamma * (self.entries.tighten(suspects, held) @ x[held])
            suspects = suspects[up[suspects] < threshold]
        suspects = suspects[up[suspects].argsort(kind="stable")]
        wanted = max(ENTRANTS, len(held) // 2)
        if self.entries.moments.floor_is_exact:
            return suspects[:wanted]
        batch = wanted
        while len(suspects):
            some, suspects = suspects[:batch], suspects[batch:]
            floors = self.entries.values[some[:, None], self.entries.slot[held]]
            up[some] += gamma * ((self.entries.block(some, held) - floors) @ x[held])
            some = some[up[some] < threshold]
            if len(some):
                up[suspects] = np.inf  # judged in a later round
                return some[up[some].argsort(kind="stable")[:wanted]]
            batch *= 2
        return suspects

    def _step(
        self,
        x: np.ndarray,
        cols: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        buying: np.ndarray | None,
        ties: Couplings | None,
    ) -> bool:
        """Move these stocks to the minimum of a convex model that is never below the truth.

        With kinks, each stays above its holding if it is ``buying``, and else below. Gives False
        if ``ties`` held them all where they were.
        """
        problem, holdings = self.problem, self._kinks(lower, upper)
        if len(cols) < 2 - self.coupled:
            return True
        hessian = problem.risk_aversion / self.scale * self.entries.block(cols, cols)
        held = x.nonzero()[0]
        slope = problem.risk_aversion * (self.entries.block(cols, held) @ x[held])
        slope -= problem.mean[cols]
        now, low, high = x[cols], lower[cols], upper[cols]
        if buying is not None:
            slope += np.where(buying, problem.buy, -problem.sell)
            low = np.where(buying, np.maximum(low, holdings[cols]), low)
            high = np.where(buying, high, np.minimum(high, holdings[cols]))
        # The step adds up to zero, so a constant in the slope or the Hessian changes nothing.
        slope, room = (slope - slope.sum() / len(cols)) / self.scale, (low - now, high - now)
        if ties is not None:
            step = ties.step(x, cols, buying, hessian, slope, room)
            x[:] = problem.region.snapped(x + np.bincount(cols, step, len(x)), lower, upper)
            return bool(np.abs(x[cols] - now).max() > 10 * SNAP)
        model = convexified(hessian, np.abs(slope).max())
        found = None
        if len(cols) > MANY:
            found = pivoted(model, slope, room, [0.0], np.zeros(len(cols)), 0.0)
        if found is None:
            found = Program.adding_up(model, slope, *room, 0.0).solve()[0]
        moved = now + found
        x[cols] = np.where(moved < low + SNAP, low, np.where(moved > high - SNAP, high, moved))
        return True
