"""Whole backtests on us-large, beside the same rules in other backtesters."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from benchmarks import backtester_side as side
from benchmarks.harness import Row, Seconds, factor_returns, race, speed_up, us_large
from bt_robust import Market, RobustOptimizer, ShrunkCovariance, backtest, load_market

OUR_PROCESS = """
import sys, bt_robust
bt_robust.backtest(sys.argv[1], "equal-weight", commission=float(sys.argv[2])).summary
"""


class Peer:
    """Another backtester in a process of its own. A call runs it once, and keeps its ``answer``."""

    def __init__(self, name: str, process: subprocess.Popen[str]) -> None:
        self.name, self._process = name, process

    def __call__(self) -> Seconds:
        print(file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"{self.name} failed; does its environment match benchmarks/*.txt?")
        self.version, seconds, self.answer = json.loads(line)
        return Seconds(seconds)

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


@contextmanager
def saved(market: Market) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        market.close.to_csv(path := Path(folder) / "prices.csv")
        yield path


@contextmanager
def peer(name: str, python: str, market: Market) -> Iterator[Peer]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with saved(market) as path, subprocess.Popen([python, side.__file__, name, path], **pipes) as p:
        yield Peer(name, p)


def ours(market: Market, strategy: str, **options: Any) -> dict[str, Any]:
    return backtest(market, strategy, **{"commission": side.COMMISSION} | options).summary


def agreement(summary: dict[str, Any], theirs: float, most: float) -> Row:
    """The gap between the final values, which may be ``most`` percent."""
    gap = 100 * abs(summary["final_value"] / theirs - 1)
    return Row("… difference in final value", gap, most=most, unit="%")


def against_vectorbt(python: str) -> Iterator[Row]:
    """At two sizes, since vectorbt's time grows far more with the stocks than ours does."""
    wide = load_market((1 + factor_returns(740, 6191) / 4).cumprod())
    names = "`equal-weight` against {}, compiled", "… on 740 seeded stocks"
    for market, name in zip((us_large()[0], wide), names, strict=True):
        with peer("vectorbt", python, market) as theirs:
            theirs()  # compiles it
            times = race(partial(ours, market, "equal-weight"), theirs, rounds=9)
        yield speed_up(name.format(theirs), *times, 1)
        yield agreement(ours(market, "equal-weight", fill="close"), theirs.answer, 0.5)


def as_processes(python: str) -> Iterator[Row]:
    """From a file to the final value, with the imports, and with Numba's cache or without."""
    with saved(us_large()[0]) as path:
        run = partial(subprocess.run, input=b"\n", check=True, capture_output=True)
        mine = partial(run, [sys.executable, "-c", OUR_PROCESS, path, str(side.COMMISSION)])
        cache = os.environ | {"NUMBA_CACHE_DIR": str(path.parent / "numba")}
        theirs = partial(run, [python, side.__file__, "vectorbt", path], env=cache)
        (first,) = race(theirs, rounds=1)
        fast, later = race(mine, theirs, rounds=2)
    yield speed_up("`equal-weight` against vectorbt, as whole processes", fast, later)
    yield speed_up("… on vectorbt's first run, which compiles", fast, first)


def against_bt(python: str) -> Iterator[Row]:
    market, _ = us_large()
    with peer("bt", python, market) as theirs:
        times = race(partial(ours, market, "equal-weight"), theirs, rounds=3)
    yield speed_up(f"`equal-weight` against {theirs}", *times, 5)
    yield agreement(ours(market, "equal-weight", fill="close"), theirs.answer, 0.5)


def against_skfolio(python: str) -> Iterator[Row]:
    market, _ = us_large()
    targets = {"min-variance": 20, "robust-momentum": 12, "recommended": 1.2}
    with peer("skfolio", python, market) as theirs:
        slow, *times = race(theirs, *(partial(ours, market, name) for name in targets), rounds=3)
    for (name, least), fast in zip(targets.items(), times, strict=True):
        yield speed_up(f"`{name}` against {theirs}", fast, slow, least)
    optimizer, returns = RobustOptimizer(ShrunkCovariance()), market.returns
    gaps = [
        np.abs(optimizer.optimize(returns.iloc[21 * fold :].head(252)).weights - weights).max()
        for fold, weights in enumerate(theirs.answer)
    ]
    yield Row("… largest difference in a minimum-variance weight", max(gaps), most=0.01)


def against_cvxportfolio(python: str) -> Iterator[Row]:
    market, _ = us_large()
    market = market.between(market.dates[-1 - side.DAYS - side.LOOKBACK], None)
    options = {"leverage": side.LEVERAGE, "net": 1.0, "risk_aversion": side.RISK_AVERSION}
    options |= {"commission": side.DAILY_COMMISSION, "cost_aware": True}
    mine = partial(ours, market, "mean-variance", rebalance="daily", fill="close", **options)
    summary = mine()
    with peer("cvxportfolio", python, market) as theirs:
        times = race(mine, theirs, rounds=3)
    yield speed_up(f"A day of a 130/30 against {theirs}", *np.divide(times, side.DAYS), 8)
    yield agreement(summary, theirs.answer, 0.5)


class PlainEqualWeight(bt.Strategy):
    """Monthly equal weight as a Backtrader user writes it, with the sales first."""

    month = None

    def next(self) -> None:
        month = self.datetime.date().month
        if len(self) > side.LOOKBACK and month != self.month:
            self.month, share = month, (1 - side.COMMISSION) / len(self.datas)
            for data in sorted(self.datas, key=lambda data: -self.broker.getvalue([data])):
                self.order_target_percent(data, share)


def against_backtrader() -> Iterator[Row]:
    market, _ = us_large()
    prices = ("open", "high", "low", "close")
    frames = [pd.DataFrame(dict.fromkeys(prices, close)) for _, close in market.close.items()]
    found = {}

    def plain() -> None:
        cerebro = bt.Cerebro(stdstats=False)
        for frame in frames:
            cerebro.adddata(bt.feeds.PandasData(dataname=frame))
        cerebro.broker.setcash(side.CASH)
        cerebro.broker.setcommission(side.COMMISSION)
        cerebro.addstrategy(PlainEqualWeight)
        cerebro.run()
        found["plain"] = cerebro.broker.getvalue()

    def run(engine: str) -> None:
        found[engine] = ours(market, "equal-weight", engine=engine)

    cerebro, arrays = (partial(run, engine) for engine in ("backtrader", "arrays"))
    before, fastest, slow, after = race(cerebro, arrays, plain, cerebro, rounds=1)
    if found["arrays"] != found["backtrader"]:
        raise SystemExit("the drivers disagree")
    fast = (before + after) / 2
    yield speed_up("`equal-weight` through Cerebro against plain Backtrader", fast, slow, 8)
    yield agreement(found["backtrader"], found["plain"], 2)
    yield speed_up("The array engine against Cerebro, with identical figures", fastest, fast)
