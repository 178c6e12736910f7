"""Jobs that are easily slow, each at two sizes a factor of ten apart, for time and memory.

A corner writes its input files in this process. Its job then runs in a new one, so that the peak
memory is the job's own. The time of a job leaves out the import of ``bt_robust``.
"""

import contextlib
import io
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bt_robust as br
from benchmarks.harness import Row, banks, duration, factor_returns, figure, in_new_process, race
from bt_robust.cli import main
from bt_robust.market.writing import write_prices
from bt_robust.rebalancing.universe import Universe

GROWTH = 12
"""How many times the time and the memory may grow for ten times the size."""

Step = Callable[[Path, int], Any]
"""Called with a folder and a size."""


@dataclass(frozen=True)
class Corner:
    """A ``job`` at ``size`` and at ten times that. ``name`` has a place for the size.

    A ``yardstick`` is a label, a step that the job cannot do without, and the most that the job
    may take as a multiple of that step, at the larger size.
    """

    name: str
    size: int
    job: Step
    prepare: Step = lambda folder, size: None
    rounds: int = 1
    yardstick: tuple[str, Step, float] | None = None

    def __call__(self) -> Iterator[Row]:
        times, peaks = [], []
        for size in (self.size, 10 * self.size):
            with tempfile.TemporaryDirectory() as folder:
                self.prepare(Path(folder), size)
                seconds, peak = self._measured(self.job, folder, size)
                if self.yardstick and times:
                    plain, _ = self._measured(self.yardstick[1], folder, size)
            times.append(seconds)
            peaks.append(peak)
        name = self.name.format(f"{10 * self.size:,}")
        yield Row(name, times[1], f"{duration(times[0])} for {self.size:,}", unit=" s")
        if self.yardstick:
            label, _, most = self.yardstick
            yield Row(f"… over {label}", times[1] / plain, duration(plain), most=most, unit="×")
        yield Row(f"… time over that for {self.size:,}", times[1] / times[0], most=GROWTH, unit="×")
        detail = f"{figure(peaks[1])} GB against {figure(peaks[0])} GB"
        yield Row("… peak memory, likewise", peaks[1] / peaks[0], detail, most=GROWTH, unit="×")

    def _measured(self, step: Step, folder: str, size: int) -> list[float]:
        call = f"corners.{step.__name__}, {folder!r}, {size}, {self.rounds}"
        return in_new_process(f"from benchmarks import corners; print(corners.timed({call}))")


def timed(step: Step, folder: str, size: int, rounds: int) -> float:
    return race(lambda: step(Path(folder), size), rounds=rounds)[0]


def command(*words: object) -> None:
    sys.argv = ["bt-robust", *map(str, words)]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            main()
    except SystemExit as ended:
        if ended.code:
            raise


def solve_with_turnover(folder: Path, stocks: int) -> None:
    returns = factor_returns(stocks)
    held = pd.Series(1 / stocks, returns.columns)
    optimizer = br.RobustOptimizer(br.Bootstrap(), 50, [br.Turnover(0.2)], quiet=True)
    if (optimizer.optimize(returns, held).weights - held).abs().sum() > 0.4 + 1e-6:
        raise SystemExit("the turnover limit is broken")


def solve_with_tracking_error(folder: Path, stocks: int) -> None:
    returns = factor_returns(stocks)
    limit = br.TrackingError(dict.fromkeys(returns.columns, 1 / stocks), 0.05)
    br.RobustOptimizer(br.MovingWindow(), 5, [limit], quiet=True).optimize(returns)


def write_closes(folder: Path, stocks: int, days: int = 6191) -> None:
    close = 100 * (1 + factor_returns(stocks, days)).cumprod()
    close.to_csv(folder / "prices.csv", float_format="%.6g")


def optimize(folder: Path, stocks: int) -> None:
    command("optimize", folder / "prices.csv", "--strategy", "recommended")


def open_account(folder: Path, stocks: int) -> None:
    """An account of ten years, which lacks only the last bar of its prices."""
    write_closes(folder, stocks, 2610)
    dates = factor_returns(1, 2610).index
    account = br.PaperAccount.create(
        folder / "saved", folder / "prices.csv", "equal-weight", start=dates[252], cash=1e8
    )
    account.run(dates[-2])
    for copy in range(3):
        shutil.copy(account.path, folder / f"account-{copy}")


def paper_run(folder: Path, stocks: int) -> None:
    path = next(folder.glob("account-*")).replace(folder / "today")
    if len(br.PaperAccount(path).run(factor_returns(1, 2610).index[-1]).new.days) != 1:
        raise SystemExit("a timed run must take in one bar")


def load_prices(folder: Path, stocks: int) -> None:
    br.load_market(folder / "prices.csv")


def write_universe(folder: Path, stocks: int) -> None:
    """A row for each member on each of 5,000 dates. A stock misses a tenth of the quarters."""
    member = (np.random.default_rng(0).random((80, stocks)) > 0.1).repeat(63, axis=0)
    tickers = np.array([f"S{number:04d}" for number in range(stocks)])
    with (folder / "members.csv").open("w") as file:
        file.write("date,ticker\n")
        for date, row in zip(pd.bdate_range("2000-01-03", periods=5000), member, strict=False):
            start = f"{date.date()},"
            file.write(start + f"\n{start}".join(tickers[row].tolist()) + "\n")


def read_universe(folder: Path, stocks: int) -> None:
    if len({spell[0] for spell in Universe.read(folder / "members.csv").spells}) != stocks:
        raise SystemExit("the universe has lost members")


def read_csv(folder: Path, stocks: int) -> None:
    pd.read_csv(folder / "members.csv")


def write_halts(folder: Path, stocks: int) -> None:
    """Three years in which one price in a hundred is missing."""
    close = 100 * (1 + factor_returns(stocks, 756)).cumprod()
    close.iloc[:, 1:] = close.iloc[:, 1:].mask(
        np.random.default_rng(0).random((756, stocks - 1)) < 0.01
    )
    close.to_parquet(folder / "prices.parquet")


def rebalance_daily(folder: Path, stocks: int) -> None:
    options = {"rebalance": "daily", "commission": 0.001, "cash": 1e9}
    br.backtest(folder / "prices.parquet", "equal-weight", **options).to_dict(records=False)


def write_banks(folder: Path, draws: int) -> None:
    write_prices(banks()[0], folder / "prices.csv")


def compare(folder: Path, draws: int) -> None:
    options = "--draws", draws, "--market", "idx", "--workers", 1, "--no-resume"
    command("compare", folder / "prices.csv", *options)


CORNERS = {
    "turnover": Corner("A turnover limit on {} equal holdings", 45, solve_with_turnover, rounds=3),
    "tracking": Corner("`TrackingError` on {} stocks", 74, solve_with_tracking_error, rounds=3),
    "optimize": Corner("`optimize` on 24 years of {} stocks", 74, optimize, write_closes),
    "account": Corner(
        "A day's paper run after ten years of {} stocks",
        50,
        paper_run,
        open_account,
        rounds=3,
        yardstick=("`load_market` of its prices", load_prices, 2),
    ),
    "universe": Corner(
        "A long universe file of 5,000 dates by {} tickers",
        300,
        read_universe,
        write_universe,
        rounds=3,
        yardstick=("`pandas.read_csv`", read_csv, 3),
    ),
    "halts": Corner("Daily equal weight on {} stocks with halts", 50, rebalance_daily, write_halts),
    "draws": Corner("`compare` with {} draws of the banks on one worker", 20, compare, write_banks),
}
