"""Whole backtests beside bt's and skfolio's, beside our own through Cerebro, and at scale."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import SHARED, Row, against, factor_returns, peak_gb, race
from bt_robust import Market, RobustOptimizer, ShrunkCovariance, backtest, load_market

COMMISSION = 0.002
TARGETS = {
    "equal-weight": ("bt", 5),
    "min-variance": ("skfolio", 8),
    "recommended": ("skfolio", 1.2),
}


def us_large() -> tuple[Market, str]:
    """74 US stocks over 24 years where the shared data is present, or else seeded prices."""
    if (path := SHARED / "markets" / "us-large.csv.gz").exists():
        return load_market(path), "us-large"
    return load_market(100 * (1 + factor_returns(74, 6191)).cumprod()), "74 seeded"


def ours(market: Market, strategy: str, **options: Any) -> dict[str, Any]:
    return backtest(market, strategy, commission=COMMISSION, **options).summary


def against_peers(python: str) -> Iterator[Row]:
    market, kind = us_large()
    answers: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        market.close.to_csv(path := Path(folder) / "prices.csv")
        command = [python, Path(__file__).with_name("backtester_side.py"), path, str(COMMISSION)]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as side:
            versions = json.loads(side.stdout.readline())

            def theirs(peer: str) -> None:
                print(peer, file=side.stdin, flush=True)
                answers[peer] = json.loads(side.stdout.readline())

            runs = {peer: partial(theirs, peer) for peer in versions}
            runs |= {name: partial(ours, market, name) for name in TARGETS}
            times = dict(zip(runs, race(*runs.values()), strict=True))
    for name, (peer, least) in TARGETS.items():
        label = f"{name}, {kind}: times {peer} {versions[peer]}'s speed"
        yield Row(label, times[peer] / times[name], against(times[name], times[peer]), least)

    value = ours(market, "equal-weight", fill="close")["final_value"]
    gap = abs(value / answers["bt"] - 1)
    yield Row("  final value, filling at the close, differs from bt's by", gap, most=0.01)
    optimizer, returns = RobustOptimizer(ShrunkCovariance()), market.returns
    gaps = [
        np.abs(optimizer.optimize(returns.iloc[21 * fold :].head(252)).weights - weights).max()
        for fold, weights in enumerate(answers["skfolio"])
    ]
    yield Row("  weights on skfolio's folds differ from its by", max(gaps), most=0.01)


def drivers() -> Iterator[Row]:
    market, kind = us_large()
    found = {}

    def run(name: str, engine: str) -> None:
        found[engine] = ours(market, name, engine=engine)

    for name in ("equal-weight", "min-variance"):
        arrays, cerebro = race(*(partial(run, name, e) for e in ("arrays", "backtrader")), rounds=3)
        if found["arrays"] != found["backtrader"]:
            raise SystemExit("the drivers disagree")
        label = f"{name}, {kind}: arrays' speed over Cerebro's"
        yield Row(label, cerebro / arrays, against(arrays, cerebro))


def seeded(stocks: int) -> Market:
    return load_market(100 * (1 + factor_returns(stocks, 5000)).cumprod())


def scale() -> Iterator[Row]:
    small, large = (partial(ours, seeded(stocks), "moving-window") for stocks in (300, 3000))
    at_300, at_3000 = race(small, large, rounds=3)
    label = "5,000 days, time at 3,000 stocks over 300"
    yield Row(label, at_3000 / at_300, against(at_3000, at_300), most=12)
    del small, large
    code = """
from benchmarks.backtesters import backtest, seeded
backtest(seeded(3000), "moving-window", commission=0.002).to_dict()
"""
    yield Row("5,000 days of 3,000 stocks, the process's peak in GB", peak_gb(code), most=2)
