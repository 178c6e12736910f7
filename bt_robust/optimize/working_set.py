"""The fast path: a working-set method that reads only a few entries of the upper covariance.

The optimum holds few stocks. From a feasible portfolio, solve a small QP over the stocks held and
those whose slopes break the optimality conditions, and repeat until none does. A stock that is not
held is first judged on a cheap floor under its covariances, which clears most of them for good.

A trading cost is a kink at the current holding. Each QP keeps a stock on one side of its kink,
where the cost is linear, and a later round may take it across.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import daqp
import numpy as np

from bt_robust.optimize.entries import Entries
from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.proof import is_global
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import GivenMoments

MAX_ROUNDS = 500
ENTRANTS = 8
RESTARTS = 8
SMALL = 64
"""Up to this many stocks, the first guess is made over all of them."""
PADDING = 0.2
"""Added to variances in the first guess, which keeps it convex and errs towards more stocks."""
SNAP = 1e-10
"""A weight this near a bound is on it. On linear problems DAQP misses by a tenth of it."""


class StalledError(Exception):
    """The method did not converge, and the caller should use the general path."""


class WorkingSet:
    """Solves one problem under any bounds on the weights, and keeps the entries it has read."""

    name = "working-set"
    node_limit = 3000

    def __init__(self, problem: Problem, proof_limit: int) -> None:
        self.problem = problem
        moments = problem.box.moments
        self.convex = moments.convex or problem.risk_aversion == 0
        self.provable = moments.size <= proof_limit
        self.entries = Entries(moments)
        risk = problem.risk_aversion * moments.variances()
        self.ranking = np.argsort(risk / 4 - problem.mean, kind="stable")
        self.scale = float(risk.mean() + np.abs(problem.mean).mean()) or 1.0
        self.tolerance = 1e-10 * self.scale
        self.kinked = bool(problem.buy or problem.sell)

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio found within the bounds, or None if they admit none."""
        region = self.problem.region
        if not region.bounds_admit(lower, upper):
            return None
        with suppress(StalledError):
            near = self._near_optimum(lower, upper)
            if near is not None and (best := self._descend(near, lower, upper, near=True)).proven:
                return best
        start = np.clip(region.holdings, lower, upper) if self.kinked else lower
        best = self._descend(self._filled(start, lower, upper, self.ranking), lower, upper)
        if best.proven or not self.provable:
            return best
        # Without a proof there may be a better local optimum, so start again from other corners.
        for first in self.ranking[:RESTARTS]:
            order = np.r_[first, self.ranking[self.ranking != first]]
            corner = self._filled(lower, lower, upper, order)
            other = self._descend(corner, lower, upper, to_beat=best.objective - self.tolerance)
            if other.objective < best.objective - self.tolerance:
                best = other
        return best

    def _near_optimum(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The optimum on an estimate of Σᵘ, where that saves exact entries.

        From the current holdings, many stocks look worth buying that turn out not to be.
        """
        if not (self.kinked and self.provable) or self.convex or self.entries.exact.any():
            return None
        if (guess := self._guess) is None or len(guess) <= 2 * ENTRANTS:
            return None
        mean, box = self.problem.mean, self.problem.box
        moments = GivenMoments((mean, mean), (guess, guess), convex=True)
        rough = WorkingSet(replace(self.problem, box=Box.of(box.tickers, moments)), proof_limit=0)
        point = rough.solve(lower, upper)
        return None if point is None else point.weights

    def _filled(
        self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, order: np.ndarray
    ) -> np.ndarray:
        """Reach the invested share by adding to the first stocks, or taking from the last."""
        x = start.copy()
        gap = self.problem.region.invested - x.sum()
        order, room = (order, upper - x) if gap >= 0 else (order[::-1], x - lower)
        room = room[order]
        x[order] += np.sign(gap) * np.clip(abs(gap) - (room.cumsum() - room), 0, room)
        for mark in (self.problem.region.holdings, upper, lower):  # sums miss them by a rounding
            x = np.where(np.abs(x - mark) < SNAP, mark, x)
        return np.clip(x, lower, upper)

    def _descend(
        self,
        x: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        to_beat: float | None = None,
        near: bool = False,
    ) -> Point:
        """The stationary portfolio reached from ``x``, which may be known to be ``near`` it."""
        problem, entries, tolerance = self.problem, self.entries, self.tolerance
        gamma, holdings = problem.risk_aversion, problem.region.holdings
        rise: np.ndarray | float = 0.0
        fall: np.ndarray | float = 0.0
        likely = None
        if to_beat is None and not self.kinked:
            # Slopes at a corner say little, so the first working set is a guess.
            first, likely = x > lower, self._likely_holdings(lower, upper)
            first[self.ranking[:ENTRANTS] if likely is None else likely] = True
            self._step(x, (first & (upper > lower)).nonzero()[0], lower, upper, np.zeros(len(x)))
        for done in range(MAX_ROUNDS):
            held = x.nonzero()[0]
            weights = x[held]
            pull = entries.block(held, held) @ weights
            gradient = gamma * (entries.floors(held) @ weights) - problem.mean
            if self.kinked:
                rise = np.where(x >= holdings, problem.buy, -problem.sell)
                fall = np.where(x > holdings, problem.buy, -problem.sell)
            # What a unit more of each stock costs, and what a unit less saves.
            up = np.where(x < upper, gradient + rise, np.inf)
            down = np.where(x > lower, gradient + fall, -np.inf)
            level = down.max()
            settling = near or done > 0 or likely is not None
            entrants = self._entrants(up, level, x, held, settling)
            if up.min() >= level - tolerance:
                point = problem.point(x, float(weights @ pull), self.convex)
                worth_it = to_beat is None or point.objective < to_beat
                if self.convex or not (self.provable and worth_it):
                    return point
                return point._replace(proven=is_global(problem, entries, x, lower, upper, level))
            # Between the best rise and the best fall, so both of those stocks can move.
            inside = up == down
            price = down[inside].mean() if inside.any() else (up.min() + level) / 2
            rising, falling = up < price, down > price
            working = inside | falling | (rising & (x > 0))
            working[entrants] = True
            side = np.zeros(len(x))
            if self.kinked:
                buying = (x > holdings) | ((x == holdings) & ~falling)
                side = np.where(buying, 1.0, -1.0)
            self._step(x, working.nonzero()[0], lower, upper, side)
        raise StalledError

    @cached_property
    def _guess(self) -> np.ndarray | None:
        """Kept, because branching solves one problem under many bounds."""
        return self.problem.box.moments.guess()

    def _likely_holdings(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The stocks of the optimum on an estimate of Σᵘ, where there are few enough to try all.

        Among more, those held now: they were the last optimum. Only a convex problem takes them,
        since any other could end elsewhere from there.
        """
        problem, size = self.problem, len(lower)
        if size > SMALL and self.convex and len(held := problem.region.holdings.nonzero()[0]):
            return held
        if not (ENTRANTS < size <= SMALL and problem.risk_aversion):
            return None
        guess = self.entries.floors(self.entries.every) if self._guess is None else self._guess
        model = problem.risk_aversion / self.scale * guess
        model.flat[:: size + 1] *= 1 + PADDING
        x = _minimum(model, -problem.mean / self.scale, lower, upper, problem.region.invested)
        return None if x is None else (x > lower + SNAP).nonzero()[0]

    def _entrants(
        self, up: np.ndarray, level: float, x: np.ndarray, held: np.ndarray, settling: bool
    ) -> np.ndarray:
        """Stocks not held that are worth buying. Corrects ``up`` for those it looks at.

        Once the portfolio is ``settling``, most suspects are false, and closer floors pay.
        """
        threshold, gamma = level - self.tolerance, self.problem.risk_aversion
        suspects = ((up < threshold) & (x == 0)).nonzero()[0]
        if settling and len(suspects) > 3 and not self.entries.moments.floor_is_exact:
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
        working: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        side: np.ndarray,
    ) -> None:
        """Move the working stocks to the minimum of a convex model that is never below the truth.

        ``side`` is 1 for a stock kept above its current holding, −1 below, and 0 without costs.
        """
        problem, size = self.problem, len(working)
        if size < 2:
            return
        hessian = problem.risk_aversion / self.scale * self.entries.block(working, working)
        held = x.nonzero()[0]
        slope = problem.risk_aversion * (self.entries.block(working, held) @ x[held])
        slope -= problem.mean[working]
        now, low, high = x[working], lower[working], upper[working]
        if self.kinked:
            kink, buying = problem.region.holdings[working], side[working] > 0
            slope += np.where(buying, problem.buy, -problem.sell)
            low = np.where(buying, np.maximum(low, kink), low)
            high = np.where(buying, high, np.minimum(high, kink))
        # The step adds up to zero, so a constant in the slope or the Hessian changes nothing.
        slope = (slope - slope.mean()) / self.scale
        model = _convexified(hessian, np.abs(slope).max())
        # At a degenerate corner DAQP can lose its way on a flat model. More curvature is as valid.
        for stiffening in (1e-3, 1e-1, 0):
            if (step := _minimum(model, slope, low - now, high - now, 0.0)) is not None:
                break
            model = model + stiffening * model.diagonal().mean() * np.eye(size)
        else:
            raise StalledError
        moved = now + step
        x[working] = np.where(moved < low + SNAP, low, np.where(moved > high - SNAP, high, moved))


def _minimum(
    model: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, total: float
) -> np.ndarray | None:
    """The minimum of a convex QP within bounds, adding up to ``total``. None if DAQP fails."""
    size = len(slope)
    sense = np.zeros(size + 1, dtype=np.intc)
    sense[-1] = 5  # DAQP's code for an equality
    most, least = np.empty(size + 1), np.empty(size + 1)
    most[:-1], most[-1], least[:-1], least[-1] = high, total, low, total
    x, _, flag, _ = daqp.solve(
        model, slope, np.ones((1, size)), most, least, sense, primal_tol=1e-11
    )
    return x if flag >= 1 and abs(x.sum() - total) < 1e-9 else None


def _convexified(hessian: np.ndarray, steepest: float) -> np.ndarray:
    """A positive definite matrix that curves no less than ``hessian`` on steps that sum to zero.

    It is the Hessian itself where that is safely convex. Otherwise the concave part is dropped,
    which linearises it, and flat directions get just enough curvature to keep the QP well posed.
    """
    typical = hessian.trace() / len(hessian) + steepest or 1.0
    least = 1e-5 * steepest + 1e-10 * typical
    try:
        if np.linalg.cholesky(hessian + typical).diagonal().min() ** 2 > least:
            return hessian + typical
    except np.linalg.LinAlgError:
        pass
    rows = hessian.mean(axis=0)
    values, vectors = np.linalg.eigh(hessian - rows - rows[:, None] + rows.mean() + typical)
    return (vectors * np.maximum(values, least)) @ vectors.T
