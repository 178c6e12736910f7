"""Speed and answers against Riskfolio-Lib and PyPortfolioOpt."""

import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, against, factor_returns, race
from benchmarks.optimiser import RISK_AVERSION, ours
from bt_robust import (
    ActiveWeights,
    Bootstrap,
    Bounds,
    GroupLimit,
    MaxReturn,
    MaxSharpe,
    MaxVolatility,
    MinRisk,
    Nominal,
    RobustOptimizer,
    TrackingError,
    allocate,
)


def run(python: str) -> Iterator[Row]:
    returns = factor_returns(45)
    box = Bootstrap().estimate(returns)
    if np.linalg.eigvalsh(box.cov_upper)[0] < 0:
        raise SystemExit("the bounds given to the peers must be convex")
    rng = np.random.default_rng(0)
    cases = [
        (rng.dirichlet(np.ones(size)), rng.uniform(5, 500, size).round(2), float(capital))
        for size in (3, 8, 15)
        for capital in (2_000, 10_000, 100_000)
        for _ in range(4)
    ]
    bounds = box.mean_lower, box.mean_upper, box.cov_lower, box.cov_upper
    asked = {
        "returns": returns.to_numpy(),
        "risk_aversion": RISK_AVERSION,
        "bounds": [bound.to_numpy() for bound in bounds],
        "allocations": cases,
        "objectives": (mandates := [_mandate(seed) for seed in range(10)]),
    }
    text = json.dumps(asked, default=np.ndarray.tolist)
    command = [python, str(Path(__file__).with_name("peer_side.py"))]
    done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True)
    peers = json.loads(done.stdout)

    (fast,), slow = race(partial(ours, "bootstrap", returns), rounds=31), peers["seconds"]
    yield Row(
        "bootstrap, 45 seeded: times Riskfolio-Lib's speed",
        slow / fast,
        against(fast, slow),
        200,
        unit="×",
    )
    weights = RobustOptimizer(box, RISK_AVERSION).solve(box).weights
    for name, version in peers["versions"].items():
        gap = (weights - peers[name]).abs().max()
        yield Row(f"  weights differ from {name} {version} by", gap, most=1e-4)
    gaps = pd.DataFrame(map(_objective_gaps, mandates, peers["objectives"]))
    for name, gap in gaps.max().items():
        yield Row(f"  {name}: weights differ from PyPortfolioOpt by", gap, most=1e-4)
    excess = []
    for number, (target, prices, capital) in enumerate(cases):
        exact = allocate(pd.Series(target), pd.Series(prices), capital, method="exact").shares
        values = np.array([exact, *peers["allocations"][2 * number : 2 * number + 2]]) * prices
        distance = np.abs(values - target * capital).sum(axis=1) + capital - values.sum(axis=1)
        excess.append((distance[0] - distance[1:].min()) / capital)
    closer = f"closer in {sum(gap < -1e-12 for gap in excess)} of {len(cases)} cases"
    yield Row(
        '"exact" distance less DiscreteAllocation\'s, at worst', max(excess), closer, most=1e-12
    )


def _mandate(seed: int) -> dict:
    returns = factor_returns(15, seed=seed) + 1e-3
    even = returns.mean(axis=1)
    return {
        "returns": returns.to_numpy(),
        "index": np.random.default_rng(seed).dirichlet(np.tile([5, 10, 10], 5)),
        "volatility": even.std() * 250**0.5,
        "target": even.mean() * 250 + 0.15,
    }


def _objective_gaps(asked: dict, theirs: dict[str, list[float]]) -> dict[str, float]:
    """With no uncertainty, under a cap on each stock and on a group."""
    returns, index = pd.DataFrame(asked["returns"]), dict(enumerate(asked["index"]))
    shared = [Bounds(upper=0.3), GroupLimit("g", returns.columns[::3], upper=0.25)]
    cases = {
        "MaxSharpe": (MaxSharpe(0.03), []),
        "MaxVolatility": (MaxReturn(), [MaxVolatility(asked["volatility"])]),
        "MinRisk": (MinRisk(asked["target"]), []),
        "TrackingError": (None, [TrackingError(index, 0.05)]),
        "ActiveWeights": (None, [ActiveWeights(index, 0.04)]),
    }
    gaps = {}
    for name, (aim, more) in cases.items():
        solver = RobustOptimizer(Nominal(), 5, shared + more, objective=aim, periods_per_year=250)
        gaps[name] = (solver.optimize(returns).weights - theirs[name]).abs().max()
    return gaps
