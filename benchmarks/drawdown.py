"""How often a limit on drawdown holds, and what it costs beside fixed cash.

``python -m benchmarks.drawdown markets`` and ``holdout`` need the shared prices. ``crashes`` uses
simulated ones, which had no part in choosing the rule.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

import bt_robust
from benchmarks.evidence import markets_of, table
from benchmarks.loss_limit import YEAR, with_fixed_cash
from bt_robust import BacktestResult, Market

LIMIT, STRATEGY = 0.15, bt_robust.RobustMomentumStrategy
CRASHES = {"in one day": 1, "in a week": 5, "in a month": 21, "in six months": 126}
FALL, SEEDS = 0.4, 20


def drawdown(run: BacktestResult, month_ends: bool) -> float:
    """The largest fall from the past year's highest value, at month ends or at every close."""
    values = (
        run.equity.groupby(run.equity.index.to_period("M")).tail(1) if month_ends else run.equity
    )
    return float((1 - values / values.rolling("366D").max()).max())


def three_runs(market: Market, options: dict) -> tuple[float, list[BacktestResult]]:
    """The share invested, and the runs with the limit, with that fixed share, and with neither."""
    limited = bt_robust.backtest(market, STRATEGY, drawdown_limit=LIMIT, **options)
    invested = limited.weights.sum(axis=1).mean()
    fixed = bt_robust.backtest(market, with_fixed_cash(STRATEGY), invested=invested, **options)
    return invested, [limited, fixed, bt_robust.backtest(market, STRATEGY, **options)]


def on_markets(name: str) -> str:
    figures: dict[str, tuple[Callable[[BacktestResult], float], str]] = {
        "Drawdown at month ends, %": (lambda run: 100 * drawdown(run, True), ".1f"),
        "At any close, %": (lambda run: 100 * drawdown(run, False), ".1f"),
        "Annual return, %": (lambda run: 100 * run.annual_return, ".1f"),
        "Sharpe ratio": (lambda run: run.sharpe, ".2f"),
    }
    rows = {}
    for market, (path, own) in markets_of(name).items():
        terms = YEAR | {name: value for name, value in own.items() if name != "window"}
        invested, runs = three_runs(bt_robust.load_market(path), terms)
        rows[market] = [invested, *(of(run) for of, _ in figures.values() for run in runs)]
    found = pd.DataFrame(rows).T
    found.loc["Mean"] = found.mean()

    def cells(row: np.ndarray) -> list[str]:
        parts = zip(row[1:].reshape(-1, 3), figures.values(), strict=True)
        texts = (" / ".join(format(x, form) for x in three) for three, (_, form) in parts)
        return [f"{row[0]:.0%}", *(text.replace("-", "−") for text in texts)]

    lines = ([market, *cells(row.to_numpy())] for market, row in found.iterrows())
    return table(["Market", "Invested", *figures], lines)


def crashing(bars: int, seed: int) -> Market:
    """Eight calm stocks for three years. In the third, all lose ``FALL`` over this many bars."""
    rng = np.random.default_rng(seed)
    steps = 0.0004 + 0.007 * rng.normal(size=(756, 1)) + 0.01 * rng.normal(size=(756, 8))
    steps[(start := 520 + seed) : start + bars] += np.log(1 - FALL) / bars
    closes = {"close": 100 * np.exp(steps.cumsum(axis=0))}
    return Market.from_arrays(pd.bdate_range("2000-01-03", periods=756), "ABCDEFGH", closes)


def on_crashes() -> str:
    rows = []
    for name, bars in CRASHES.items():
        runs = [three_runs(crashing(bars, seed), YEAR)[1] for seed in range(SEEDS)]
        falls = np.array([[drawdown(run, False) for run in three] for three in runs])
        held = " / ".join(map(str, (falls <= LIMIT).sum(axis=0)))
        rows.append([name, held, " / ".join(f"{x:.0f}" for x in 100 * np.median(falls, axis=0))])
    return table([f"A fall of {FALL:.0%}", f"Held, of {SEEDS} seeds", "Median drawdown, %"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:]:
        print(on_crashes() if part == "crashes" else on_markets(part))
