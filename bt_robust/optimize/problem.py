"""One rebalance as plain arrays, which every solver here works on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bt_robust.uncertainty.box import Box

DUST = 1e-9
"""Weights and changes of weight below this are rounding."""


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

    @property
    def is_discrete(self) -> bool:
        return self.max_holdings is not None or self.min_weight > 0

    def bounds_admit(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether weights within these bounds can add up to the invested share."""
        fits = lower.sum() - DUST <= self.invested <= upper.sum() + DUST
        return bool(fits and (lower <= upper + DUST).all())


@dataclass
class Problem:
    """Minimise γ/2 · xᵀΣᵘx − meanᵀx + penalty(x) + buy · (x − h)⁺ + sell · (h − x)⁺."""

    box: Box
    mean: np.ndarray
    risk_aversion: float
    region: Region
    buy: float = 0.0
    sell: float = 0.0
    minimum: float = 0.0
    """The least that a trade costs. The solvers ignore it, since it is not convex."""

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

    def point(self, x: np.ndarray, variance: float, proven: bool) -> "Point":
        """Price a portfolio on the true objective, given its worst-case variance."""
        objective = self.risk_aversion / 2 * variance - self.worst_mean(x) + self.trading_cost(x)
        return Point(x, objective, variance, proven)


class Point(NamedTuple):
    """A portfolio that meets the optimality conditions, and whether it is proven the best."""

    weights: np.ndarray
    objective: float
    variance: float
    proven: bool
