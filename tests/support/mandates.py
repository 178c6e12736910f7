"""Random mandates, each as the optimiser's parts and as a plain cvxpy model."""

import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from bt_robust import (
    ActiveWeights,
    Bounds,
    Box,
    Budgeted,
    CashShare,
    Ellipsoid,
    GroupLimit,
    MaxReturn,
    MaxSharpe,
    MaxVolatility,
    MinRisk,
    RobustOptimizer,
    TrackingError,
    TradingCosts,
    Turnover,
)
from tests.support.markets import factor_returns

YEAR = 250
SHAPES = ("box", "budget", "ellipsoid", "diagonal")
AIMS = ("utility", "sharpe", "return", "risk")


@dataclass
class Mandate:
    """The plain side is in yearly figures, and takes ``one`` as the scale of the weights."""

    seed: int
    size: int
    shape: str = "box"
    aim: str = "utility"
    limits: tuple = ()
    bend: float = 0.0
    """How far the upper covariance is from convex."""

    def __post_init__(self):
        rng, size = np.random.default_rng(self.seed), self.size
        self.returns = returns = factor_returns(size, 120, self.seed) + 1e-3
        self.mean, self.sample = YEAR * returns.mean().to_numpy(), YEAR * returns.cov().to_numpy()
        self.fall = rng.uniform(0, 0.3, size)
        spread, noise = np.sqrt(self.sample.diagonal()), rng.random((size, size)) ** 3
        self.width = np.outer(spread, spread) * (0.1 + self.bend * (noise + noise.T))
        self.held = rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.6)
        self.held *= rng.choice([1, 1, 0.9]) / (self.held.sum() or 1)
        self.gamma = rng.choice([0, 0.5, 5, 50, 1000] if not self.bend else [5, 50, 500])
        self.budget, self.kappa = rng.choice([0, 0.5, 2, 5, 100]), rng.choice([0.3, 1, 3])
        self.cap, self.sold = min(rng.uniform(1.5, 4) / size, 1), rng.choice([0, 0.05, 0.3])
        self.groups = [(np.arange(size) % 3 == at, rng.choice([0, 0.25]), 0.4) for at in range(3)]
        self.groups.append((np.arange(size) < size / 2, 0.3, rng.choice([0.3, 0.5])))
        self.rate = rng.choice([0.001, 0.01]) * ("costs" in self.limits)
        self.invested = 0.9 if "cash" in self.limits else 1.0
        self.index = rng.dirichlet(np.full(size, 3.0))
        self.volatility = np.sqrt(self.variance(self.index)) * rng.uniform(0.9, 1.5)
        self.target = self.mean.mean() - rng.uniform(-0.1, 0.3)

    def optimizer(self, **more):
        names, cov = self.returns.columns, (self.sample - self.width, self.sample + self.width)
        means = (pd.Series((self.mean + side * self.fall) / YEAR, names) for side in (-1, 1))
        box = Box(*means, *(pd.DataFrame(each / YEAR, names, names) for each in cov))
        sets = {
            "box": box,
            "budget": Budgeted(box, self.budget),
            "ellipsoid": Ellipsoid(box, self.kappa),
            "diagonal": Ellipsoid(box, self.kappa, diagonal=True),
        }
        index = dict(zip(names, self.index, strict=True))
        parts = {
            "cap": [Bounds(upper=self.cap)],
            "groups": [GroupLimit("g", names[inside], *ends) for inside, *ends in self.groups],
            "turnover": [Turnover(self.sold)],
            "cash": [CashShare(0.1)],
            "active": [ActiveWeights(index, 0.08)],
            "tracking": [TrackingError(index, 0.06)],
            "volatility": [MaxVolatility(self.volatility)],
            "costs": [],
        }
        aims = {"sharpe": MaxSharpe(0.03), "return": MaxReturn(), "risk": MinRisk(self.target)}
        return RobustOptimizer(
            sets[self.shape],
            self.gamma,
            [part for name in self.limits for part in parts[name]] + more.pop("constraints", []),
            TradingCosts(self.rate, 2 * self.rate, 25),
            objective=aims.get(self.aim),
            periods_per_year=YEAR,
            quiet=True,
            **more,
        )

    def solve(self, **more):
        return self.optimizer(**more).optimize(
            self.returns, pd.Series(self.held, self.returns.columns)
        )

    def variance(self, x):
        return x @ self.sample @ x + np.abs(x) @ self.width @ np.abs(x)

    def net(self, x, one=1):
        errors = self.kappa * np.sqrt(YEAR / len(self.returns))
        whole, part = divmod(min(self.budget, self.size), 1)
        losses = cp.multiply(self.fall, x)
        tops = [
            cp.sum_largest(losses, k) if 0 < k < self.size else cp.sum(losses) * (k > 0)
            for k in (int(whole), int(whole) + 1)
        ]
        penalty = {
            "box": lambda: self.fall @ x,
            "budget": lambda: (1 - part) * tops[0] + part * tops[1],
            "ellipsoid": lambda: errors * cp.norm(_root(self.sample) @ x),
            "diagonal": lambda: errors * cp.norm(cp.multiply(self.sample.diagonal() ** 0.5, x)),
        }[self.shape]()
        change = x - one * self.held
        costs = self.rate * YEAR / 25 * cp.sum(cp.pos(change) + 2 * cp.neg(change))
        return self.mean @ x - penalty - costs

    def rows(self, x, one=1):
        rows, gap = [x >= 0, cp.sum(x) == one * self.invested], x - one * self.index
        if "cap" in self.limits:
            rows.append(x <= one * self.cap)
        for inside, low, high in self.groups * ("groups" in self.limits):
            rows += [inside @ x >= one * low, inside @ x <= one * high]
        if "turnover" in self.limits:
            rows.append(cp.sum(cp.pos(one * self.held - x)) <= one * self.sold)
        if "active" in self.limits:
            rows.append(cp.abs(gap) <= one * 0.08)
        if "tracking" in self.limits:  # unbent, the width has rank one
            beyond = cp.pos(self.width.diagonal() ** 0.5 @ cp.abs(gap))
            both = cp.hstack([cp.norm(_root(self.sample) @ gap), beyond])
            rows.append(cp.norm(both) <= one * 0.06)
        if "volatility" in self.limits:
            rows.append(cp.norm(_root(self.sample + self.width) @ x) <= one * self.volatility)
        if self.aim == "risk":
            rows.append(self.net(x) >= self.target)
        return rows

    def score(self, x):
        """What the mandate minimises, at these weights."""
        net, variance = self.net(cp.Constant(x)).value, self.variance(x)
        excess = net - 0.03 * self.invested
        if self.aim == "sharpe" and excess > 0:
            return -excess / np.sqrt(variance)
        return {"utility": self.gamma / 2 * variance - net, "return": -net}.get(self.aim, variance)

    def optimum(self):
        """The weights of the plain model, or None if it has none. It must be convex."""
        x, one = cp.Variable(self.size), cp.Variable(nonneg=True)
        variance = cp.sum_squares(_root(self.sample + self.width) @ x)
        aims = {"utility": self.gamma / 2 * variance - self.net(x), "return": -self.net(x)}
        if (best := _least(aims.get(self.aim, variance), self.rows(x), x)) is None:
            return None
        if self.aim != "sharpe":
            return best
        excess = self.net(x, one) - 0.03 * self.invested * one
        scaled = _least(variance, [*self.rows(x, one), excess >= 1], x)
        return best if scaled is None else scaled / one.value

    def enumerated(self):
        """The least utility among the stationary points of every face. It need not be convex.

        For a box, with any of groups, a cap and cash.
        """
        size, hessian = self.size, self.gamma * (self.sample + self.width)
        cap = self.cap if "cap" in self.limits else None
        sides = [(row, [None, 0] + [cap] * bool(cap)) for row in np.eye(size)]
        groups = self.groups * ("groups" in self.limits)
        sides += [(1.0 * inside, [None, *{low, high} - {0}]) for inside, low, high in groups]
        best = np.inf
        for ends in itertools.product(*(ends for _, ends in sides)):
            on = [(row, end) for (row, _), end in zip(sides, ends, strict=True) if end is not None]
            if len(on) >= size:
                continue
            rows = np.array([np.ones(size), *(row for row, _ in on)])
            system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            if np.linalg.matrix_rank(rows) < len(rows):
                continue
            x = np.linalg.solve(
                system, [*self.mean - self.fall, self.invested, *(end for _, end in on)]
            )[:size]
            within = all(low - 1e-9 <= inside @ x <= high + 1e-9 for inside, low, high in groups)
            if within and -1e-9 <= x.min() <= x.max() <= (cap or 1) + 1e-9:
                best = min(best, x @ hessian @ x / 2 - (self.mean - self.fall) @ x)
        return best


def _root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(0) ** 0.5).T


def _least(objective, rows, x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(objective), rows)
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            problem.solve(solver=cp.SCS, eps=1e-9)
    return x.value
