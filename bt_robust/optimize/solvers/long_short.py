"""The fast path for weights of either sign.

It is the working-set method again, with a second kink at zero. There the worst mean turns from
its lower bound to its upper, the borrowing fee starts, and so does the use of leverage. Each small
program keeps a stock between two of its kinks, and a later round may take it across.

A penalty on the worst tracking error adds a third kink, at the benchmark's weights.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bt_robust.optimize.problem import SNAP, Point, Problem
from bt_robust.optimize.solvers.couplings import Couplings
from bt_robust.optimize.solvers.feasibility import filled
from bt_robust.optimize.solvers.restarts import best_of_restarts
from bt_robust.optimize.solvers.small_qp import StalledError
from bt_robust.optimize.solvers.working_set import ENTRANTS, MAX_ROUNDS, SERVED
from bt_robust.reductions import any_of, highest, lowest
from bt_robust.uncertainty.moments import Moments
from bt_robust.uncertainty.semidefinite import is_semidefinite

SERVED_SIGNED = SERVED - {"BudgetedMeans"} | {"max_short", "borrow_fees", "spread"}
FEW, CORNERS = 6, 4
"""As in :mod:`restarts`, but fewer, since a box seldom has a proof that would spare them."""
SIDES = np.array([[-2 * SNAP], [2 * SNAP]])
"""A weight this near a kink is on it: it rises above the kink, and falls below."""


class SignedRisk:
    """The worst variance of signed weights over a box: xᵀΣ⁰x + |x|ᵀΔ|x|.

    Σ⁰ is the ``center`` of the box, and Δ its half-width, ``reach``. Where the covariances have no
    width, no matrix of all stocks is built.
    """

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self.reach: np.ndarray | None = None
        if not moments.signless:
            lower, upper = moments.matrix(upper=False), moments.matrix(upper=True)
            self.reach = np.maximum(upper - lower, 0) / 2
            self.center = upper - self.reach

    @cached_property
    def convex(self) -> bool:
        """Whether Σ⁰ and Δ are both positive semidefinite."""
        if self.reach is None:
            return self.moments.convex or is_semidefinite(self.moments.matrix())
        return is_semidefinite(self.reach) and is_semidefinite(self.center)

    def pulls(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the variance's slope in each stock, on the long side of zero and on the short."""
        if self.reach is None:
            return (self.moments.times(x),) * 2
        rows = x.nonzero()[0] if 3 * np.count_nonzero(x) < len(x) else slice(None)
        pull, doubt = x[rows] @ self.center[rows], np.abs(x[rows]) @ self.reach[rows]
        return pull + doubt, pull - doubt

    def variance(self, x: np.ndarray) -> float:
        return float(np.where(x > 0, *self.pulls(x)) @ x)

    def block(self, cols: np.ndarray, long: np.ndarray) -> np.ndarray:
        """The worst covariances of these stocks, on these sides of zero."""
        if self.reach is None:
            return self.moments.floor(cols, cols)
        at, signs = (cols[:, None], cols), np.where(long[:, None] == long, 1.0, -1.0)
        return self.center[at] + signs * self.reach[at]  # type: ignore[no-any-return]


class LongShort:
    """Solves one problem with short sales, under any bounds on the weights.

    With ``tracking``, a benchmark's weights and λ, it adds λ/2 times the worst tracking variance.
    """

    name = "working-set"
    node_limit = 3000

    def __init__(
        self,
        problem: Problem,
        proof_limit: int,
        risk: SignedRisk | None = None,
        tracking: tuple[np.ndarray, float] | None = None,
    ) -> None:
        self.problem, self.proof_limit, self.tracking = problem, proof_limit, tracking
        self.risk = risk or SignedRisk(problem.box.moments)
        self.variance = self.risk.variance
        self.variances = variances = problem.box.moments.variances()
        self.scale = problem.scale(variances) + (tracking[1] * variances.mean() if tracking else 0)
        self.tolerance = 1e-10 * self.scale
        self.kinked = bool(problem.buy or problem.sell or problem.region.max_sold is not None)

    @staticmethod
    def serves(problem: Problem) -> bool:
        return problem.has_only(SERVED_SIGNED)

    def at(self, risk_aversion: float) -> "LongShort":
        """The solver for another γ, which shares the matrices."""
        problem = replace(self.problem, risk_aversion=risk_aversion)
        return LongShort(problem, self.proof_limit, self.risk)

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, near: np.ndarray | None = None
    ) -> Point | None:
        """The best portfolio found within the bounds, or None if the constraints admit none.

        ``near`` is an allowed portfolio to start from.
        """
        problem, region = self.problem, self.problem.region
        if not region.bounds_admit(lower, upper):
            return None
        upper = np.maximum(lower, upper)
        held = np.minimum(np.maximum(region.holdings, lower), upper)
        # Costs keep the optimum near the holdings, so the slopes there tell which stocks trade.
        # Only a convex problem goes by them, since any other could end elsewhere.
        moments = problem.box.moments
        is_convex = moments.signless and moments.convex and problem.risk_aversion > 0
        if warm := near is None and is_convex and self.kinked and any_of(held != 0):
            ranking = (problem.risk_aversion * moments.times(held) - problem.mean).argsort(
                kind="stable"
            )
        else:
            ranking = problem.ranking(self.variances)
        if (start := filled(region, held, lower, upper, ranking) if near is None else near) is None:
            return None
        best = self.descend(start, lower, upper, warm)
        if best.proven or len(lower) > self.proof_limit:
            return best
        return best_of_restarts(
            best,
            lambda start, _: self.descend(start, lower, upper),
            lambda order: filled(region, lower, lower, upper, order),
            ranking,
            upper > lower,
            self.tolerance,
            CORNERS if near is None else 1,
            FEW if near is None else 0,
        )

    def descend(
        self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, warm: bool = False
    ) -> Point:
        """The stationary portfolio that is reached from the allowed one ``x``.

        From a ``warm`` start, few stocks will trade, and the first round tries to take them all.
        """
        problem, risk, zero = self.problem, self.risk, np.zeros(len(x))
        ties, short_costs = Couplings(problem, self.scale, x), problem.short_costs
        benchmark, penalty = self.tracking or (zero, 0.0)
        kinks = np.array([zero, problem.region.holdings if self.kinked else zero, benchmark])
        marks = kinks[:, None] + SIDES
        moved, chosen = True, np.zeros((2, len(x)), dtype=bool)
        for done in range(MAX_ROUNDS):
            # For each kink, whether a rise (first row) and a fall (second row) take place above it.
            long, buying, ahead = above = x > marks
            pulls, short = np.where(long, *risk.pulls(x)), ~long
            own = problem.risk_aversion * pulls - short_costs * short
            if penalty:
                own += penalty * np.where(ahead, *risk.pulls(x - benchmark))
            if not (done or warm):
                ties.short_price = self._price_of_leverage(x, own[0] - problem.mean)
            priced = ties.priced(x)
            trading = np.where(buying, priced.buy, -priced.sell)
            up, down = own - priced.mean + trading - ties.short_price * short
            up[top := x >= upper], down[bottom := x <= lower] = np.inf, -np.inf
            if lowest(up) >= highest(down) - self.tolerance * (1 if moved else 100):
                linear = not (problem.risk_aversion or penalty)
                return problem.point(x, float(pulls[1] @ x), linear or risk.convex)
            inside = ~((above[:, 0] != above[:, 1]).any(axis=0) | top | bottom)
            # If nothing moved, the prices were one choice of many, and more stocks narrow it.
            movers = (
                _near_movers(up, down, inside, long)
                if warm and not done
                else _movers(up, down, inside)
            )
            chosen = movers if moved else movers | (chosen & ~inside)
            cols = chosen.nonzero()[1]
            long, buying, ahead = above = above[:, chosen]
            slope = own[chosen] - problem.mean[cols] + np.where(buying, problem.buy, -problem.sell)
            hessian = problem.risk_aversion * risk.block(cols, long)
            if penalty:
                hessian += penalty * risk.block(cols, ahead)
            now, ends = x[cols], kinks[:, cols]
            low = np.where(above, ends, -np.inf).max(axis=0)
            high = np.where(above, np.inf, ends).min(axis=0)
            low, high = np.maximum(low, lower[cols]), np.minimum(high, upper[cols])
            room = np.minimum(low - now, 0), np.maximum(high - now, 0)
            step = ties.step(x, cols, buying, hessian / self.scale, slope / self.scale, room, long)
            x = problem.region.snapped(x + np.bincount(cols, step, len(x)), lower, upper)
            moved = highest(np.abs(x[cols] - now)) > 10 * SNAP
        raise StalledError

    def _price_of_leverage(self, x: np.ndarray, slopes: np.ndarray) -> float:
        """A first guess at the multiplier, which saves a round where ``x`` is near the optimum."""
        longs, shorts = np.maximum(x, 0), np.maximum(-x, 0)
        bought, sold = longs.sum(), shorts.sum()
        if not (bought and sold) or sold < (self.problem.region.max_short or 0) - SNAP:
            return 0.0
        return max(float(slopes @ shorts / sold - slopes @ longs / bought), 0.0)


def _movers(up: np.ndarray, down: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Which stocks are to rise, and which to fall: all between kinks, and the keenest on one.

    ``up`` is what a unit more of each stock costs, and ``down`` what a unit less saves.
    """
    count = int(np.count_nonzero(inside))
    price = down[inside].sum() / count if count else (lowest(up) + highest(down)) / 2
    gains = np.where(inside, 0.0, [price - up, down - price])
    wanted = min(max(2 * ENTRANTS, count // 2), len(up))
    chosen = (gains > 0) & (gains >= np.partition(gains, -wanted)[:, [-wanted]])
    chosen[0] |= inside
    return chosen  # type: ignore[no-any-return]


def _near_movers(
    up: np.ndarray, down: np.ndarray, inside: np.ndarray, long: np.ndarray
) -> np.ndarray:
    """As :func:`_movers`, but with the stocks that nearly gain too, each in its better direction.

    The limit on leverage gives long and short positions different prices, so both are estimated.
    """
    prices = []
    for rising, falling in (long, ~long):
        ends = [
            end
            for end in (lowest(up[rising], np.inf), highest(down[falling], -np.inf))
            if abs(end) < np.inf
        ]
        prices.append(sum(ends) / (len(ends) or 1))
    price = np.where(long, *prices)
    rise, fall = np.where(inside, np.inf, price[0] - up), down - price[1]
    gains = np.maximum(rise, fall)
    wanted = min(2 * ENTRANTS + int(np.count_nonzero(inside)), len(up))
    chosen = (gains >= np.sort(gains)[-wanted]) & (gains > -np.inf)
    return chosen & [rise >= fall, rise < fall]  # type: ignore[no-any-return]
