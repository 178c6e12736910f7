"""Building the set and solving, against the baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import baseline
from benchmarks.harness import Row, against, banks, factor_returns, peak_gb, race
from bt_robust import Ball, Bootstrap, MovingWindow, RobustOptimizer, Solution
from bt_robust.uncertainty.bootstrap import row_counts

RISK_AVERSION = 50
SETS = {
    "moving window": (MovingWindow(90), baseline.window_bounds),
    "bootstrap": (Bootstrap(1000), baseline.bootstrap_bounds),
}
TARGETS = {45: (8, 15), 450: (60, 80)}
LARGE_SOLVE = """
from benchmarks.harness import factor_returns
from bt_robust import Bootstrap, RobustOptimizer
RobustOptimizer(Bootstrap(1000), 50).optimize(factor_returns(4500))
"""
LARGE_BALL = """
from benchmarks.harness import factor_returns
from bt_robust import Ball, RobustOptimizer
RobustOptimizer(Ball()).optimize(factor_returns(4500), forecasts="residual-momentum")
"""


def ours(name: str, returns: pd.DataFrame) -> Solution:
    row_counts.cache_clear()  # a backtest reuses the draws; one solve cannot
    return RobustOptimizer(SETS[name][0], RISK_AVERSION).optimize(returns)


def run() -> Iterator[Row]:
    market, kind = banks()
    seeded = [factor_returns(45, seed=seed) for seed in range(5)]
    cases = [("45 seeded", seeded), ("450 seeded", [factor_returns(450)])]
    if kind == "banks":
        cases.insert(1, ("45 banks", [market.returns.loc[:"2023-03-24"].iloc[-246:]]))
    for label, tables in cases:
        for name, least in zip(SETS, TARGETS[tables[0].shape[1]], strict=True):
            yield from _against_baseline(f"{name}, {label}", name, tables, least)

    small, large = (partial(ours, "bootstrap", factor_returns(size)) for size in (450, 4500))
    at_450, at_4500 = race(small, large)
    yield Row(
        "bootstrap, time at 4,500 over 450", at_4500 / at_450, against(at_4500, at_450), most=15
    )
    yield Row("bootstrap at 4,500, the process's peak in GB", peak_gb(LARGE_SOLVE), most=1)
    yield from ball()


def ball() -> Iterator[Row]:
    solve = partial(RobustOptimizer(Ball()).optimize, forecasts="residual-momentum")
    at_450, at_4500 = race(*(partial(solve, factor_returns(size)) for size in (450, 4500)))
    yield Row("ball, time at 4,500 over 450", at_4500 / at_450, against(at_4500, at_450), most=15)
    yield Row("ball at 4,500, the process's peak in GB", peak_gb(LARGE_BALL), most=1)


def _against_baseline(
    label: str, name: str, tables: list[pd.DataFrame], least: float
) -> Iterator[Row]:
    answers: dict[int, tuple[float, bool]] = {}

    def theirs(at: int) -> None:
        answers[at] = baseline.solve(SETS[name][1](tables[at].to_numpy()), RISK_AVERSION)

    rounds = 15 if tables[0].shape[1] < 100 else 3
    solutions = [ours(name, returns) for returns in tables]
    pairs = [(partial(ours, name, each), partial(theirs, at)) for at, each in enumerate(tables)]
    fast, slow = np.mean([race(*pair, rounds=rounds) for pair in pairs], axis=0)
    yield Row(f"{label}: times the baseline's speed", slow / fast, against(fast, slow), least)
    # Where the baseline had to clip eigenvalues, ours may be lower, but never higher.
    gaps = [
        (found.objective - answers[at][0], answers[at][1]) for at, found in enumerate(solutions)
    ]
    worst = max(abs(gap) if convex else gap for gap, convex in gaps)
    proven = sum(found.status == "optimal" for found in solutions)
    detail = f"{sum(convex for _, convex in gaps)} of {len(gaps)} convex, {proven} proven"
    yield Row("  our objective less the baseline's, at worst", worst, detail, most=1e-8)
