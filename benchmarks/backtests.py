"""Loading, whole backtests, sweeps, paper runs and the command line."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import backtrader as bt
import pandas as pd

import bt_robust
from benchmarks.harness import (
    ROOT,
    SHARED,
    Row,
    banks,
    factor_returns,
    peak_gb,
    race,
    speed_up,
    time_ratio,
)
from bt_robust.market.writing import write_prices


def loading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = SHARED / "idx-500.csv.gz"
        if not path.exists():
            close = (1000 * (1 + factor_returns(500, 1350)).cumprod()).round(2)
            write_prices(bt_robust.load_market(close), path := Path(folder) / "seeded.csv")
        fast, plain = race(
            partial(bt_robust.load_market, path), partial(pd.read_csv, path), rounds=9
        )
    yield time_ratio(f"Loading `{path.name}`, over `pandas.read_csv`", fast, plain, 3)


def whole_runs() -> Iterator[Row]:
    market, kind = banks()
    names = ("open", "high", "low", "close", "volume")
    frames = [
        pd.DataFrame({name: getattr(market, name)[ticker] for name in names}).dropna(subset="close")
        for ticker in market.tickers
    ]

    def empty() -> None:
        cerebro = bt.Cerebro(stdstats=False)
        for frame in frames:
            cerebro.adddata(bt.feeds.PandasData(dataname=frame))
        cerebro.addstrategy(bt.Strategy)
        cerebro.run()

    def ours(rebalance: str) -> None:
        summary = bt_robust.backtest(market, market="idx", rebalance=rebalance).summary
        gain = summary["capital_gain"] + summary["dividends"] - summary["fees"]
        if abs(summary["final_value"] - summary["initial_cash"] - gain) > 0.01:
            raise SystemExit("the ledger does not add up")

    plain, *times = race(empty, partial(ours, "monthly"), partial(ours, "daily"), rounds=3)
    for rebalance, spent, most in zip(("monthly", "daily"), times, (0.6, 2), strict=True):
        name = f"A {rebalance} backtest of 45 {kind}, over an empty Backtrader strategy"
        yield time_ratio(name, spent, plain, most)


def seeded(stocks: int) -> bt_robust.Market:
    return bt_robust.load_market(100 * (1 + factor_returns(stocks, 5000)).cumprod())


def scale() -> Iterator[Row]:
    def run(market: bt_robust.Market) -> object:
        return bt_robust.backtest(market, commission=0.002).summary

    times = race(*(partial(run, seeded(stocks)) for stocks in (3000, 300)), rounds=1)
    yield time_ratio("A monthly backtest of 5,000 days, 3,000 seeded stocks over 300", *times, 12)
    code = """
from benchmarks.backtests import bt_robust, seeded
bt_robust.backtest(seeded(3000), commission=0.002).to_dict()
"""
    yield Row("… peak memory of the process", peak_gb(code), most=2, unit=" GB")


def sweeps() -> Iterator[Row]:
    market, kind = banks()
    grid = {"risk_aversion": [5, 20, 50, 100], "window": [60, 90, 120], "radius": [0.5, 1]}
    ledgers = []

    def run(workers: int) -> None:
        found = bt_robust.sweep(market, "moving-window", grid, workers=workers, market="idx")
        ledgers.append([result.ledger for result in found.results.values()])

    serial, parallel = race(partial(run, 1), partial(run, 2), rounds=3, clock=time.perf_counter)
    if any(each != ledgers[0] for each in ledgers):
        raise SystemExit("the sweeps disagree")
    name = f"A 24-run sweep of 45 {kind}: two processes against one, with identical ledgers"
    yield speed_up(name, parallel, serial, 1.6)


def markets() -> Iterator[Row]:
    """The shared markets by seven strategies, as a whole command. Nothing without those prices."""
    if not (SHARED / "markets").is_dir():
        return
    command = [sys.executable, "-m", "bt_robust", "compare", "--config", "benchmarks/markets.toml"]
    command += ["--strategy", "recommended,moving-window,bootstrap,risk-parity", "--no-twins"]
    command += ["--no-resume", "--json", "--workers", "2"]
    run = partial(subprocess.run, command, cwd=ROOT, check=True, capture_output=True)
    (spent,) = race(run, rounds=1, clock=time.perf_counter)
    yield Row("`compare` of 7 strategies on 9 markets, on two processes", spent, most=60, unit=" s")


def paper() -> Iterator[Row]:
    close = (100 * (1 + factor_returns(45, 6 * 261)).cumprod()).round(2)
    market, dates = bt_robust.load_market(close), close.index
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        close.to_csv(folder / "prices.csv")

        def one_day(saved: Path, day: pd.Timestamp) -> None:
            account = bt_robust.PaperAccount(shutil.copy(saved, folder / "today"))
            if len(account.run(day, prices=market).new.days) != 1:
                raise SystemExit("a timed run must take in one bar")

        account = bt_robust.PaperAccount.create(
            folder / "a", folder / "prices.csv", start=dates[252]
        )
        runs = []
        for bar in (252 + 130, 252 + 4 * 261 + 130):
            account.run(dates[bar])
            saved = Path(shutil.copy(account.path, folder / f"{bar}"))
            runs.append(partial(one_day, saved, dates[bar + 1]))
        first, fifth = race(*runs, rounds=9)
    yield time_ratio("A day's paper run of 45 stocks, fifth year over first", fifth, first, 1.3)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bt_robust"]
        start = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        (helped,) = race(partial(start, [*command, "--help"]), clock=time.perf_counter)
        (demo,) = race(partial(start, [*command, "demo"]), rounds=1, clock=time.perf_counter)
    yield Row("`bt-robust --help`", helped, unit=" s")
    yield Row("`bt-robust demo`", demo, most=30, unit=" s")
