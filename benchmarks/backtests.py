"""Loading, whole backtests, sweeps, paper runs and the command line."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import backtrader as bt
import pandas as pd

import bt_robust
from benchmarks.harness import SHARED, Row, against, banks, factor_returns, race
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
    yield Row(f"load_market over read_csv, {path.name}", fast / plain, against(fast, plain), most=3)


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
    for rebalance, time, most in zip(("monthly", "daily"), times, (0.6, 2), strict=True):
        name = f"{rebalance} backtest over an empty strategy, 45 {kind}"
        yield Row(name, time / plain, against(time, plain), most=most)


def sweeps() -> Iterator[Row]:
    market, kind = banks()
    grid = {"risk_aversion": [5, 20, 50, 100], "window": [60, 90, 120], "radius": [0.5, 1]}
    ledgers = []

    def run(workers: int) -> None:
        found = bt_robust.sweep(market, "moving-window", grid, workers=workers, market="idx")
        ledgers.append([result.ledger for result in found.results.values()])

    serial, parallel = race(partial(run, 1), partial(run, 2), rounds=3)
    if any(each != ledgers[0] for each in ledgers):
        raise SystemExit("the sweeps disagree")
    name = f"24-run sweep, 45 {kind}: two processes' speed over one's"
    yield Row(name, serial / parallel, against(parallel, serial), 1.6)


def markets() -> Iterator[Row]:
    """The shared markets by seven strategies, as whole commands. Nothing without those prices."""
    if not (SHARED / "markets").is_dir():
        return
    command = [sys.executable, "-m", "bt_robust", "compare", "--config", "benchmarks/markets.toml"]
    command += ["--strategy", "recommended,moving-window,bootstrap,risk-parity", "--no-twins"]
    command += ["--no-resume", "--json", "--workers"]
    printed = set()

    def run(workers: str) -> None:
        root = Path(__file__).parents[1]
        done = subprocess.run([*command, workers], cwd=root, check=True, capture_output=True)
        printed.add(done.stdout)

    serial, parallel = race(partial(run, "1"), partial(run, "2"), rounds=1)
    if len(printed) > 1:
        raise SystemExit("the comparisons disagree")
    name = "9 markets by 7 strategies on two processes, seconds"
    yield Row(name, parallel, f"{serial / parallel:.2f} times the speed of one", most=60)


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
    yield Row(
        "a daily paper run, fifth year over first", fifth / first, against(fifth, first), most=1.3
    )


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bt_robust"]
        start = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        (helped,) = race(partial(start, [*command, "--help"]))
        (demo,) = race(partial(start, [*command, "demo"]), rounds=1)
    yield Row("bt-robust --help, seconds", helped)
    yield Row("bt-robust demo, seconds", demo, most=30)
