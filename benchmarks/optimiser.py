"""Building the set and solving, against the baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import baseline
from benchmarks.harness import Row, banks, factor_returns, peak_gb, race, speed_up, time_ratio
from bt_robust import Ball, Bootstrap, MovingWindow, RobustOptimizer, Solution
from bt_robust.uncertainty.bootstrap import row_counts

RISK_AVERSION = 50
SETS = {
    "moving window": (MovingWindow(90), baseline.window_bounds),
    "bootstrap": (Bootstrap(1000), baseline.bootstrap_bounds),
}
TARGETS = {"45 seeded": (8, 15), "45 banks": (12, 15), "450 seeded": (60, 80)}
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
        for name, least in zip(SETS, TARGETS[label], strict=True):
            yield from _against_baseline(f"{name.capitalize()}, {label}", name, tables, least)


def thousands() -> Iterator[Row]:
    ball = partial(RobustOptimizer(Ball()).optimize, forecasts="residual-momentum")
    cases = {"Bootstrap": (partial(ours, "bootstrap"), LARGE_SOLVE), "Ball": (ball, LARGE_BALL)}
    for name, (solve, code) in cases.items():
        times = race(*(partial(solve, factor_returns(size)) for size in (4500, 450)))
        yield time_ratio(f"{name}, time for 4,500 seeded stocks over 450", *times, 15)
        yield Row("… peak memory of the process", peak_gb(code), most=1, unit=" GB")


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
    yield speed_up(label, fast, slow, least)
    # Where the baseline had to clip eigenvalues, ours may be lower, but never higher.
    gaps = [
        (found.objective - answers[at][0], answers[at][1]) for at, found in enumerate(solutions)
    ]
    worst = max(abs(gap) if convex else gap for gap, convex in gaps)
    proven = sum(found.status == "optimal" for found in solutions)
    detail = f"{sum(convex for _, convex in gaps)} of {len(gaps)} convex, {proven} proven"
    yield Row("… our objective less the baseline's", worst, detail, most=1e-8)
