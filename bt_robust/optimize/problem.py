"""One rebalance as plain arrays, which every solver here works on."""

import math
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bt_robust.uncertainty.box import Box

DUST = 1e-9
"""Weights and changes of weight below this are rounding."""
SNAP = 1e-10
"""A weight this near a bound is on it. On linear problems DAQP misses by a tenth of it."""
RISKLESS = 1e-18
"""The least variance that a Sharpe ratio is worked out with."""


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

    @property
    def is_discrete(self) -> bool:
        return self.max_holdings is not None or self.min_weight > 0

    def bounds_admit(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether weights within these bounds can add up to the invested share."""
        fits = lower.sum() - DUST <= self.invested <= upper.sum() + DUST
        return bool(fits and (lower <= upper + DUST).all())

    def group_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``groups`` as a matrix and its two limits."""
        members, least, most = (np.array([group[at] for group in self.groups]) for at in range(3))
        return members.reshape(len(least), len(self.tickers)), least, most

    def snapped(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The weights, put on the holdings and bounds that sums have missed by a rounding."""
        for mark in (self.holdings, upper, lower):
            x = np.where(np.abs(x - mark) < SNAP, mark, x)
        return np.minimum(np.maximum(x, lower), upper)

    def sold(self, x: np.ndarray) -> float:
        return float(np.maximum(self.holdings - x, 0).sum())

    def rows_admit(self, x: np.ndarray) -> bool:
        """Whether these weights meet the limits on groups and turnover."""
        near = DUST / 1000
        within = all(low - near <= members @ x <= high + near for members, low, high in self.groups)
        return within and (self.max_sold is None or self.sold(x) <= self.max_sold + near)


@dataclass
class Problem:
    """Minimise γ/2 · xᵀΣᵘx − meanᵀx + penalty(x) + buy · (x − h)⁺ + sell · (h − x)⁺.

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

    def has_only(self, served: frozenset[str]) -> bool:
        """Whether ``served`` names every optional field in use, and any shape for the means."""
        parts: list[Any] = [self, self.region, self.box]
        for part in parts:
            for name, default in _other_fields(part.__class__, served):
                if getattr(part, name) is not default:
                    return False
        return self.box.means is None or type(self.box.means).__name__ in served

    def trading_cost(self, x: np.ndarray) -> float:
        if not (self.buy or self.sell):
            return 0.0
        change = x - self.region.holdings
        return float(np.maximum(self.buy * change, -self.sell * change).sum())

    def surcharges(self, x: np.ndarray) -> np.ndarray:
        """What the minimum adds to the cost of each stock's trade."""
        change = x - self.region.holdings
        paid = np.maximum(self.buy * change, -self.sell * change)
        return np.maximum(self.minimum - paid, 0) * (np.abs(change) > DUST)

    def worst_mean(self, x: np.ndarray) -> float:
        means = self.box.means
        return float(self.mean @ x - (0.0 if means is None else means.penalty(x)))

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
