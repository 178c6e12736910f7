"""One rebalance as plain arrays, which every solver here works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bt_robust.reductions import all_of, highest, lowest
from bt_robust.uncertainty.box import Box

DUST = 1e-9
"""Weights and changes of weight below this are rounding."""
SNAP = 1e-10
"""A weight this near a bound is on it. On linear problems DAQP misses by a tenth of it."""
RISKLESS = 1e-18
"""The least variance that a Sharpe ratio is worked out with."""


def short_weight(weights: np.ndarray) -> float:
    """What the negative weights add up to, as a positive number."""
    return float(np.maximum(-weights, 0).sum())


def snapped(x: np.ndarray, marks: Sequence[np.ndarray]) -> np.ndarray:
    """The weights, put on any mark that they miss by a rounding. Later marks take precedence."""
    gaps = np.abs(x - marks)
    if highest(gaps[gaps < SNAP]):
        for mark in marks:
            x = np.where(np.abs(x - mark) < SNAP, mark, x)
    return x


@dataclass
class Region:
    """The portfolios that the constraints allow. Constraints narrow it one by one."""

    tickers: pd.Index
    holdings: np.ndarray
    frozen: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    invested: float = 1.0
    groups: list[tuple[np.ndarray, float, float]] = field(default_factory=list)
    """Members as zeros and ones, with the least and the most that they may weigh together."""
    max_sold: float | None = None
    forced_sales: float = 0.0
    """The weight of holdings outside the tickers, which are sold whatever the optimum."""
    max_holdings: int | None = None
    min_weight: float = 0.0
    max_volatility: float | None = None
    """An annual figure."""
    cvxpy_forms: tuple[Any, ...] = ()
    """The constraints that state themselves in cvxpy."""
    max_short: float | None = None
    """The most that the short positions may weigh together. None for a long-only portfolio."""
    borrow_fees: np.ndarray | None = None
    """Annual rates on the short positions."""

    @classmethod
    def widest(cls, tickers: pd.Index, holdings: np.ndarray, constraints: Sequence[Any]) -> Self:
        """The region before any limit narrows it. It is long-only unless a constraint widens it."""
        size = len(tickers)
        region = cls(tickers, holdings, np.zeros(size, dtype=bool), np.zeros(size), np.ones(size))
        for constraint in constraints:
            constraint.widen(region)
        return region

    def allow_shorts(self, floors: np.ndarray | float, total: float) -> None:
        """Let weights fall to ``floors``, with shorts of up to ``total`` in all."""
        self.max_short = max(total, self.max_short or 0.0)
        self.lower = np.minimum(self.lower, floors)
        self.upper = np.maximum(self.upper, self.invested + self.max_short)

    def freeze(self, frozen: np.ndarray) -> None:
        """Keep these stocks at their holdings, even beyond the limits on the whole portfolio."""
        held, self.frozen = self.holdings, frozen
        self.lower, self.upper = (np.where(frozen, held, b) for b in (self.lower, self.upper))
        if self.signed or lowest(held) < 0:
            self.max_short = max(self.max_short or 0.0, short_weight(held[frozen]))
            self.invested = float(held.sum()) if all_of(frozen) else self.invested
        else:
            stuck = float(self.lower.sum())
            self.invested = stuck if all_of(frozen) else max(1.0, stuck)

    @property
    def signed(self) -> bool:
        """Whether weights may be negative, or add up to more than 1."""
        return self.max_short is not None

    @property
    def is_discrete(self) -> bool:
        return self.max_holdings is not None or self.min_weight > 0

    def bounds_admit(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether weights within these bounds can add up to the invested share."""
        fits = lower.sum() - DUST <= self.invested <= upper.sum() + DUST
        return bool(fits and all_of(lower <= upper + DUST))

    def group_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``groups`` as a matrix and its two limits."""
        members, least, most = (np.array([group[at] for group in self.groups]) for at in range(3))
        return members.reshape(len(least), len(self.lower)), least, most

    def snapped(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The weights, put on the holdings and bounds that sums have missed by a rounding."""
        kinks = [self.holdings, np.zeros(len(x))] if self.signed else [self.holdings]
        return np.minimum(np.maximum(snapped(x, [*kinks, upper, lower]), lower), upper)

    def sold(self, x: np.ndarray) -> float:
        return float(np.maximum(self.holdings - x, 0).sum())

    def rows_admit(self, x: np.ndarray) -> bool:
        """Whether these weights meet the limits on groups, turnover and short positions."""
        near = DUST / 1000
        if self.max_short is not None and short_weight(x) > self.max_short + near:
            return False
        within = all(low - near <= members @ x <= high + near for members, low, high in self.groups)
        return within and (self.max_sold is None or self.sold(x) <= self.max_sold + near)


@dataclass
class Problem:
    """Minimise γ/2 · xᵀΣᵘx − meanᵀx + penalty(x) + buy · (x − h)⁺ + sell · (h − x)⁺.

    A short position also pays its ``short_costs``, and meets Σˡ where it hedges a long one.
    With a ``cash_rate``, find the highest Sharpe ratio instead, and with a ``target``, the least
    variance that earns it. Both are per bar, and a year has ``periods`` bars.
    """

    box: Box
    mean: np.ndarray
    risk_aversion: float
    region: Region
    buy: float = 0.0
    sell: float = 0.0
    minimum: float = 0.0
    """The least that a trade costs. The solvers ignore it, since it is not convex."""
    cash_rate: float | None = None
    target: float | None = None
    periods: float = 1.0
    dated: bool = False
    """Whether ``periods`` is known."""
    objective: Any = None
    """An objective that states itself in cvxpy, in place of all the above."""
    spread: np.ndarray | None = None
    """How far each mean may lie above ``mean``, where that can harm a short position."""

    @property
    def short_costs(self) -> np.ndarray:
        """What a unit sold short costs per bar beyond ``mean``: the spread, and the fee."""
        costs = np.zeros(len(self.mean)) if self.spread is None else self.spread
        fees = self.region.borrow_fees
        return costs if fees is None else costs + fees / self.periods

    def has_only(self, served: frozenset[str]) -> bool:
        """Whether ``served`` names every optional field in use, and any shape for the means."""
        parts: list[Any] = [self, self.region, self.box]
        for part in parts:
            for name, default in _other_fields(part.__class__, served):
                if getattr(part, name) is not default:
                    return False
        return self.box.means is None or type(self.box.means).__name__ in served

    def trading_cost(self, x: np.ndarray) -> float:
        """The cost per bar of trading to these weights, and of borrowing the shorts."""
        fees = self.region.borrow_fees
        cost = 0.0 if fees is None else float(fees @ np.maximum(-x, 0)) / self.periods
        if not (self.buy or self.sell):
            return cost
        change = x - self.region.holdings
        return cost + float(np.maximum(self.buy * change, -self.sell * change).sum())

    def surcharges(self, x: np.ndarray) -> np.ndarray:
        """What the minimum adds to the cost of each stock's trade."""
        change = x - self.region.holdings
        paid = np.maximum(self.buy * change, -self.sell * change)
        return np.maximum(self.minimum - paid, 0) * (np.abs(change) > DUST)

    def worst_mean(self, x: np.ndarray) -> float:
        means = self.box.means
        mean = self.mean if self.spread is None else self.mean + self.spread * (x < 0)
        return float(mean @ x - (0.0 if means is None else means.penalty(x)))

    def net_mean(self, x: np.ndarray) -> float:
        """The worst mean after trading costs, and over the cash rate if there is one."""
        idle = (self.cash_rate or 0.0) * self.region.invested
        return self.worst_mean(x) - self.trading_cost(x) - idle

    def score(self, variance: float, net_mean: float) -> float:
        """What is minimised."""
        if self.cash_rate is None and self.target is None:
            return self.risk_aversion / 2 * variance - net_mean
        if self.cash_rate is not None and net_mean > 0:
            return -net_mean / math.sqrt(max(variance, RISKLESS))
        return variance

    def scale(self, variances: np.ndarray) -> float:
        """The usual size of the objective's slopes."""
        return (
            float((self.risk_aversion * variances + np.abs(self.mean)).sum()) / len(variances)
            or 1.0
        )

    def ranking(self, variances: np.ndarray) -> np.ndarray:
        """The stocks, from the most attractive on its own to the least."""
        return (self.risk_aversion * variances / 4 - self.mean).argsort(kind="stable")

    def point(self, x: np.ndarray, variance: float, proven: bool) -> "Point":
        """Price a portfolio on the true objective, given its worst-case variance."""
        return Point(x, self.score(variance, self.net_mean(x)), variance, proven)

    def true_cost(self, point: "Point") -> float:
        """A portfolio's objective with the minimum fees."""
        if not self.minimum:
            return point.objective
        surcharge = float(self.surcharges(point.weights).sum())
        if self.objective is not None:
            return point.objective + surcharge
        return self.score(point.variance, self.net_mean(point.weights) - surcharge)


@cache
def _other_fields(kind: Any, served: frozenset[str]) -> list[tuple[str, Any]]:
    optional = [each for each in fields(kind) if each.default is not each.default_factory]
    return [(each.name, each.default) for each in optional if each.name not in served]


class Point(NamedTuple):
    """A portfolio that meets the optimality conditions, and whether it is proven the best."""

    weights: np.ndarray
    objective: float
    variance: float
    proven: bool
