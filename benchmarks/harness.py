"""Timing, seeded prices, and the rows that the benchmarks print."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import Market, load_market

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"

HEADING = "| Measure | Result | Target | Detail |\n|---|--:|--:|---|"

PRINT_PEAK = """
import resource
try:  # ru_maxrss would count the process that started this one
    print(next(int(x.split()[1]) * 1024 for x in open("/proc/self/status") if "VmHWM" in x))
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@dataclass(frozen=True)
class Row:
    """A measured ``value`` against a target: at least ``least``, or at most ``most``."""

    name: str
    value: float
    detail: str = ""
    least: float | None = None
    most: float | None = None
    unit: str = ""

    @property
    def met(self) -> bool:
        too_low = self.least is not None and not self.value >= self.least
        return not too_low and (self.most is None or self.value <= self.most)

    def __str__(self) -> str:
        """A line of the Markdown table that starts with ``HEADING``."""
        target = "" if self.least is None else f"≥ {self.least:g}"
        target = target if self.most is None else f"≤ {self.most:g}"
        target += "" if self.met else ", **missed**"
        cells = self.name.strip(), figure(self.value) + self.unit, target, self.detail
        return f"| {' | '.join(cells)} |"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1e3)} ms"


def against(ours: float, theirs: float) -> str:
    return f"{duration(ours)} against {duration(theirs)}"


def speed_up(name: str, ours: float, theirs: float, least: float | None = None) -> Row:
    return Row(name, theirs / ours, against(ours, theirs), least, unit="×")


def time_ratio(name: str, ours: float, theirs: float, most: float | None = None) -> Row:
    return Row(name, ours / theirs, against(ours, theirs), most=most, unit="×")


class Seconds(float):
    """What a contestant returns if it ran in another process, and timed itself there."""


def cpu_time() -> float:
    """The processor's seconds in this process and in its finished children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def race(
    *contestants: Callable[[], Any], rounds: int = 5, clock: Callable[[], float] = cpu_time
) -> list[float]:
    """Each one's median seconds. They take turns, so a busy moment slows all of them alike."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(rounds):
        for spent, contestant in zip(times, contestants, strict=True):
            started = clock()
            result = contestant()
            spent.append(result if isinstance(result, Seconds) else clock() - started)
    return [statistics.median(spent) for spent in times]


def in_new_process(code: str) -> list[float]:
    """The numbers that ``code`` prints in a new Python process, and then its peak memory in GB."""
    command = [sys.executable, "-c", code + PRINT_PEAK]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        raise SystemExit(done.stderr)
    *printed, peak = map(float, done.stdout.split())
    return [*printed, peak / 1e9]


def peak_gb(code: str) -> float:
    """The most memory that a new Python process takes to run ``code``, imports included."""
    return in_new_process(code)[-1]


def factor_returns(stocks: int, rows: int = 246, seed: int = 0) -> pd.DataFrame:
    """Daily returns from a market factor, four sector factors and fat-tailed noise."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.normal(1, 0.3, stocks), rng.normal(0, 0.4, (stocks, 4))]
    factors = rng.normal(0, 0.009, (rows, 5))
    noise = rng.standard_t(5, (rows, stocks)) * rng.uniform(0.006, 0.02, stocks)
    values = 3e-4 + factors @ loadings.T + noise
    tickers = [f"S{number:04d}" for number in range(stocks)]
    return pd.DataFrame(values, pd.bdate_range("2019-01-01", periods=rows), tickers)


def banks() -> tuple[Market, str]:
    """The 45 banks where the shared data is present, or else seeded prices of that size."""
    if (SHARED / "idx-banks").is_dir():
        return load_market(SHARED / "idx-banks"), "banks"
    return load_market(1000 * (1 + factor_returns(45, 1350)).cumprod()), "seeded"


def us_large() -> tuple[Market, str]:
    """74 US stocks over 24 years where the shared data is present, or else seeded prices."""
    if (path := SHARED / "markets" / "us-large.csv.gz").exists():
        return load_market(path), "us-large"
    return load_market(100 * (1 + factor_returns(74, 6191)).cumprod()), "74 seeded"
